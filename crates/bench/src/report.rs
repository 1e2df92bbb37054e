//! The table, and the targets that decide the exit status.

use std::fmt;

use crate::Result;

#[derive(Default)]
pub(crate) struct Report(Vec<Line>);

pub(crate) struct Line {
    label: String,
    figure: f64,
    unit: &'static str,
    /// To the figure that is named.
    ratio: Option<(f64, &'static str)>,
    /// For the ratio, if there is one.
    limit: Option<f64>,
}

impl Report {
    pub(crate) fn add(&mut self, line: Line) {
        eprintln!("{line}");
        self.0.push(line);
    }

    pub(crate) fn check_targets(&self) -> Result<()> {
        let missed: Vec<_> = self.0.iter().filter(|line| line.is_missed()).map(|line| &*line.label).collect();
        if missed.is_empty() { Ok(()) } else { Err(format!("targets missed: {}", missed.join("; ")).into()) }
    }
}

impl Line {
    pub(crate) fn new(label: impl Into<String>, figure: f64, unit: &'static str) -> Self {
        Self { label: label.into(), figure, unit, ratio: None, limit: None }
    }

    /// Where the other figure was not measured, there is no ratio to hold to the limit.
    pub(crate) fn beside(self, name: &'static str, other: Option<f64>, limit: Option<f64>) -> Self {
        Self { ratio: other.map(|other| (self.figure / other, name)), limit: other.and(limit), ..self }
    }

    pub(crate) fn at_most(self, limit: f64) -> Self {
        Self { limit: Some(limit), ..self }
    }

    fn is_missed(&self) -> bool {
        self.limit.is_some_and(|limit| self.ratio.map_or(self.figure, |(ratio, _)| ratio) > limit)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|line| write!(formatter, "\n{line}"))
    }
}

impl fmt::Display for Line {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ratio = self.ratio.map(|(ratio, name)| format!("{ratio:.2} × {name}")).unwrap_or_default();
        let verdict = if self.is_missed() { "MISSED" } else { "met" };
        let target = self.limit.map(|limit| format!("{verdict}: at most {limit}")).unwrap_or_default();
        let line = format!("{:40} {:>9.2} {:10} {ratio:24} {target}", self.label, self.figure, self.unit);
        formatter.write_str(line.trim_end())
    }
}

pub(crate) fn median(figures: impl IntoIterator<Item = f64>) -> Result<f64> {
    let mut figures: Vec<_> = figures.into_iter().collect();
    figures.sort_by(f64::total_cmp);
    let middle = |length: usize| figures.get(length / 2).copied().ok_or("nothing was measured");
    Ok(middle(figures.len().saturating_sub(1))?.midpoint(middle(figures.len())?))
}
