//! Results go to stdout and everything else to stderr. Servers and agents wrote much of it, so no
//! control character gets through.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use narthex_audit::printable;
use serde::Serialize;

use crate::args::Options;
use crate::failure::Failure;

const MAX_PADDING: usize = 80;

static IS_LOGGED: AtomicBool = AtomicBool::new(false);

impl Options {
    /// Prints the result as JSON, or else as the given text.
    pub(crate) fn show(&self, result: &impl Serialize, text: impl Display) -> Result<(), Failure> {
        if self.json { print(serde_json::to_string_pretty(result)?) } else { print(text) }
    }

    /// For a result that a person needs no more of than a remark.
    pub(crate) fn confirm_done(&self, result: &impl Serialize, remark: impl Display) -> Result<(), Failure> {
        if self.json {
            return self.show(result, "");
        }
        say(remark);
        Ok(())
    }

    /// `if_empty` says what to do about an empty list.
    pub(crate) fn show_list<T: Serialize, const N: usize>(
        &self,
        items: &[T],
        if_empty: &str,
        headings: [&str; N],
        row: impl Fn(&T) -> [String; N],
    ) -> Result<(), Failure> {
        match items {
            [] => self.confirm_done(&items, if_empty),
            _ => self.show(&items, table(headings, items.iter().map(row))),
        }
    }
}

pub(crate) fn print(text: impl Display) -> Result<(), Failure> {
    print_bytes(tame(text).as_bytes())
}

pub(crate) fn print_bytes(bytes: &[u8]) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    stdout.write_all(bytes).and_then(|()| stdout.flush()).map_err(|error| match error.kind() {
        ErrorKind::BrokenPipe => Failure::OutputClosed,
        _ => error.into(),
    })
}

/// For a server whose stderr is read by a program.
pub(crate) fn say_through_the_log() {
    IS_LOGGED.store(true, Ordering::Relaxed);
}

pub(crate) fn say(text: impl Display) {
    if IS_LOGGED.load(Ordering::Relaxed) {
        return match tame(text).trim() {
            failure if failure.starts_with("error") => tracing::error!("{failure}"),
            remark => tracing::info!("{remark}"),
        };
    }
    let _nowhere_to_report_it = io::stderr().write_all(tame(text).as_bytes());
}

pub(crate) fn table<const N: usize>(headings: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let cells = rows.into_iter().map(|row| row.map(|cell| printable(&cell).into_owned()));
    let rows: Vec<_> = [headings.map(String::from)].into_iter().chain(cells).collect();
    let widest = |column| rows.iter().filter_map(|row| row.get(column)).map(|cell: &String| cell.chars().count()).max();
    let widths: [usize; N] = std::array::from_fn(|column| widest(column).unwrap_or(0).min(MAX_PADDING));
    let line = |row: &[String; N]| {
        let padded: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        padded.trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// The first line, cut to fit a table.
pub(crate) fn brief(text: &str, width: usize) -> String {
    let line = text.trim().lines().next().unwrap_or_default();
    match line.chars().count() > width {
        true => line.chars().take(width - 1).chain(['…']).collect(),
        false => line.into(),
    }
}

pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Keeps line breaks and tabs, and ends the last line.
fn tame(text: impl Display) -> String {
    let tame_line = |line: &str| line.split('\t').map(printable).collect::<Vec<_>>().join("\t") + "\n";
    text.to_string().lines().map(tame_line).collect()
}
