//! The table, and the limits that decide the exit status.

use crate::{Options, Result, Row, machine};

const MAX_READ_RATIO: f64 = 4.0;
const IDLE_LIMIT_MIB: f64 = 30.0;

pub(crate) struct Report {
    pub(crate) samples: Vec<Sample>,
    pub(crate) narthex: Option<Footprint>,
}

/// One round of one row.
pub(crate) struct Sample {
    pub(crate) row: Row,
    pub(crate) cpu_micros: f64,
    pub(crate) calls_per_second: f64,
}

/// What Narthex held in memory and wrote to its audit log.
pub(crate) struct Footprint {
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
        println!("{:<13} {:>12} {:>8} {:>9}", "", "CPU µs/call", "× nginx", "calls/s");
        for row in [Row::Nginx, Row::Read, Row::Write] {
            let Some(cpu) = self.cpu_micros(row) else { continue };
            let Some(rate) = self.median(row, |sample| sample.calls_per_second) else { continue };
            let ratio = self.ratio(row).map_or("-".to_owned(), |ratio| format!("{ratio:.2}"));
            println!("{row:<13} {cpu:>12.1} {ratio:>8} {rate:>9.0}");
        }
        if let Some(Footprint { idle_mib, loaded_mib, records, records_due }) = &self.narthex {
            println!("\nNarthex memory: {idle_mib:.1} MiB idle, {loaded_mib:.1} MiB after load");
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
        if let Some(Footprint { idle_mib, .. }) = self.narthex
            && idle_mib >= IDLE_LIMIT_MIB
        {
            missed.push(format!("idle memory is {idle_mib:.1} MiB, not under {IDLE_LIMIT_MIB}"));
        }
        if missed.is_empty() { Ok(()) } else { Err(missed.join("; ").into()) }
    }

    fn ratio(&self, row: Row) -> Option<f64> {
        Some(self.cpu_micros(row)? / self.cpu_micros(Row::Nginx)?)
    }

    fn cpu_micros(&self, row: Row) -> Option<f64> {
        self.median(row, |sample| sample.cpu_micros)
    }

    fn median(&self, row: Row, figure: fn(&Sample) -> f64) -> Option<f64> {
        let mut figures: Vec<_> = self.samples.iter().filter(|sample| sample.row == row).map(figure).collect();
        figures.sort_by(f64::total_cmp);
        let lower = figures.get(figures.len().checked_sub(1)? / 2)?;
        Some(lower.midpoint(*figures.get(figures.len() / 2)?))
    }
}
