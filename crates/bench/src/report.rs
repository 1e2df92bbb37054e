//! The table, and the limits that decide the exit status.

use crate::{Options, Result, Row, machine};

const MAX_READ_RATIO: f64 = 4.0;
const MAX_POSTGRES_RATIO: f64 = 2.0;
const IDLE_LIMIT_MIB: f64 = 30.0;

pub(crate) struct Report {
    pub(crate) samples: Vec<Sample>,
    pub(crate) footprints: Vec<Footprint>,
}

/// One round of one row.
pub(crate) struct Sample {
    pub(crate) row: Row,
    pub(crate) cpu_micros: f64,
    pub(crate) calls_per_second: f64,
    pub(crate) database: Option<Demand>,
}

/// What one call asks of PostgreSQL.
#[derive(Clone, Copy)]
pub(crate) struct Demand {
    pub(crate) statements: f64,
    pub(crate) cpu_micros: f64,
}

/// What Narthex held in memory and wrote to its audit log.
pub(crate) struct Footprint {
    pub(crate) is_on_sqlite: bool,
    pub(crate) idle_mib: f64,
    pub(crate) loaded_mib: f64,
    pub(crate) records: u64,
    pub(crate) records_due: u64,
}

impl Report {
    pub(crate) fn print(&self, options: &Options) {
        let Options { rounds, calls, connections, .. } = options;
        println!("CPU: {}", machine::cpu_model());
        println!("Medians of {rounds} rounds of {calls} calls on {connections} connections\n");
        println!("{:17} CPU µs/call  × nginx  calls/s  × SQLite  statements/call  database µs/call", "");
        for row in [Row::Nginx, Row::Read, Row::Write, Row::PgRead, Row::PgWrite] {
            let Some(cpu) = self.cpu_micros(row) else { continue };
            let shown = |figure: Option<f64>, places| figure.map_or("-".into(), |figure| format!("{figure:.places$}"));
            println!(
                "{row:<17} {cpu:>11.1} {:>8} {:>8} {:>9} {:>16} {:>17}",
                shown(self.ratio(row), 2),
                shown(self.median(row, |sample| Some(sample.calls_per_second)), 0),
                shown(self.ratio_to_sqlite(row), 2),
                shown(self.median(row, |sample| Some(sample.database?.statements)), 3),
                shown(self.median(row, |sample| Some(sample.database?.cpu_micros)), 1),
            );
        }
        for Footprint { is_on_sqlite, idle_mib, loaded_mib, records, records_due } in &self.footprints {
            let database = if *is_on_sqlite { "SQLite" } else { "PostgreSQL" };
            println!("\nMemory on {database}: {idle_mib:.1} MiB idle, {loaded_mib:.1} MiB after load");
            println!("Audit log: verified, {records} new records ({records_due} due)");
        }
    }

    pub(crate) fn check_limits(&self) -> Result<()> {
        let mut missed = Vec::new();
        if let Some(ratio) = self.ratio(Row::Read)
            && ratio > MAX_READ_RATIO
        {
            missed.push(format!("a read costs {ratio:.2} × nginx, over {MAX_READ_RATIO} ×"));
        }
        for row in [Row::PgRead, Row::PgWrite] {
            if let Some(ratio) = self.ratio_to_sqlite(row).filter(|ratio| *ratio > MAX_POSTGRES_RATIO) {
                missed.push(format!("{row} costs {ratio:.2} × SQLite, over {MAX_POSTGRES_RATIO} ×"));
            }
        }
        if let Some(Footprint { idle_mib, .. }) = self.footprints.iter().find(|footprint| footprint.is_on_sqlite)
            && *idle_mib >= IDLE_LIMIT_MIB
        {
            missed.push(format!("idle memory is {idle_mib:.1} MiB, not under {IDLE_LIMIT_MIB}"));
        }
        if missed.is_empty() { Ok(()) } else { Err(missed.join("; ").into()) }
    }

    fn ratio(&self, row: Row) -> Option<f64> {
        Some(self.cpu_micros(row)? / self.cpu_micros(Row::Nginx)?)
    }

    fn ratio_to_sqlite(&self, row: Row) -> Option<f64> {
        let on_sqlite = match row {
            Row::PgRead => Row::Read,
            Row::PgWrite => Row::Write,
            _ => return None,
        };
        Some(self.cpu_micros(row)? / self.cpu_micros(on_sqlite)?)
    }

    fn cpu_micros(&self, row: Row) -> Option<f64> {
        self.median(row, |sample| Some(sample.cpu_micros))
    }

    fn median(&self, row: Row, figure: fn(&Sample) -> Option<f64>) -> Option<f64> {
        let mut figures: Vec<_> = self.samples.iter().filter(|sample| sample.row == row).filter_map(figure).collect();
        figures.sort_by(f64::total_cmp);
        let lower = figures.get(figures.len().checked_sub(1)? / 2)?;
        Some(lower.midpoint(*figures.get(figures.len() / 2)?))
    }
}
