//! The order of a run: start, check, warm up, alternate the rows, count.

use std::time::{Duration, Instant};

use crate::client::Target;
use crate::database::Database;
use crate::echo::Echo;
use crate::narthex::Narthex;
use crate::proxy::Proxy;
use crate::report::{Demand, Footprint, Report, Sample};
use crate::{Options, Result, Row, load, machine, nginx};

/// Read calls are audited after the reply; waiting charges that work to the round that caused it.
const SETTLE: Duration = Duration::from_millis(500);
const WARM_UP_CALLS: u32 = 5_000;

struct Leg<'a> {
    row: Row,
    proxy: &'a Proxy,
    target: Target,
    database: Option<&'a Database>,
}

/// Narthex on one kind of database.
struct Subject {
    narthex: Narthex,
    database: Option<Database>,
    /// Each with its tool, and how many records a call of it makes.
    rows: Vec<(Row, &'static str, u64)>,
    idle_mib: f64,
    records_before: u64,
}

pub(crate) async fn run(options: &Options) -> Result<Report> {
    let core = machine::set_aside_core()?;
    let scratch = tempfile::Builder::new().prefix("narthex-bench-").tempdir()?;
    let echo = Echo::start().await?;
    let wanted = |row| options.only.contains(&row);

    let mut legs = Vec::new();
    let nginx;
    if wanted(Row::Nginx) {
        nginx = nginx::start(scratch.path(), core, &echo).await?;
        legs.push(Leg { row: Row::Nginx, proxy: &nginx, target: nginx::target(&nginx), database: None });
    }
    let mut subjects = Vec::new();
    for (read, write) in [(Row::Read, Row::Write), (Row::PgRead, Row::PgWrite)] {
        // A write is recorded twice: its intent, then its outcome.
        let rows: Vec<_> =
            [(read, "echo", 1), (write, "write", 2)].into_iter().filter(|(row, ..)| wanted(*row)).collect();
        if rows.is_empty() {
            continue;
        }
        let url = (read == Row::PgRead)
            .then(|| options.database.as_deref().ok_or("the pg- rows need --database"))
            .transpose()?;
        let narthex = Narthex::start(options.narthex.as_deref(), url, scratch.path(), core, &echo).await?;
        subjects.push(Subject::check(narthex, url, rows).await?);
    }
    legs.extend(subjects.iter().flat_map(Subject::legs));

    let samples = alternate(&legs, &echo, options).await?;

    let mut footprints = Vec::new();
    for subject in &subjects {
        footprints.push(subject.footprint(calls_per_row(options)).await?);
    }
    Ok(Report { samples, footprints })
}

impl Subject {
    async fn check(narthex: Narthex, url: Option<&str>, rows: Vec<(Row, &'static str, u64)>) -> Result<Self> {
        let proxy = &narthex.proxy;
        load::run(&narthex.target("echo"), 1, 1).await.map_err(|error| proxy.blame(error))?;
        tokio::time::sleep(SETTLE).await;
        let idle_mib = machine::resident_mib(proxy.pid())?;
        narthex.check_protections().await.map_err(|error| proxy.blame(error))?;
        tokio::time::sleep(SETTLE).await;
        let database = match url {
            Some(url) => Some(Database::open(url).await?),
            None => None,
        };
        Ok(Self { records_before: narthex.audit_records().await?, narthex, database, rows, idle_mib })
    }

    fn legs(&self) -> impl Iterator<Item = Leg<'_>> {
        let (proxy, database) = (&self.narthex.proxy, self.database.as_ref());
        self.rows.iter().map(move |&(row, tool, _)| Leg { row, proxy, target: self.narthex.target(tool), database })
    }

    async fn footprint(&self, calls_per_row: u64) -> Result<Footprint> {
        let loaded_mib = machine::resident_mib(self.narthex.proxy.pid())?;
        let records = self.narthex.audit_records().await?.saturating_sub(self.records_before);
        let records_due = self.rows.iter().map(|(.., each)| each * calls_per_row).sum();
        // More is no fault: the log also holds events that are not calls.
        if records < records_due {
            return Err(self.narthex.proxy.blame(format!("audited {records} records of {records_due}")));
        }
        Ok(Footprint {
            is_on_sqlite: self.database.is_none(),
            idle_mib: self.idle_mib,
            loaded_mib,
            records,
            records_due,
        })
    }
}

fn calls_per_row(options: &Options) -> u64 {
    u64::from(WARM_UP_CALLS) + u64::from(options.rounds) * u64::from(options.calls)
}

/// Rows take turns, so that a noisy spell on the machine falls on all of them.
async fn alternate(legs: &[Leg<'_>], echo: &Echo, options: &Options) -> Result<Vec<Sample>> {
    for leg in legs {
        eprintln!("warming up {} (pid {})", leg.row, leg.proxy.pid());
        sample(leg, echo, WARM_UP_CALLS, options.connections).await?;
    }
    let mut samples = Vec::new();
    for round in 1..=options.rounds {
        for leg in legs {
            let sample = sample(leg, echo, options.calls, options.connections).await?;
            eprintln!("round {round}: {:<17} {:>7.1} µs", leg.row, sample.cpu_micros);
            samples.push(sample);
        }
    }
    Ok(samples)
}

async fn sample(leg: &Leg<'_>, echo: &Echo, calls: u32, connections: u32) -> Result<Sample> {
    let echoed_before = echo.calls();
    let work_before = match leg.database {
        Some(database) => Some((database, database.work().await?)),
        None => None,
    };
    let cpu_before = machine::cpu_time(leg.proxy.pid())?;
    let started = Instant::now();
    load::run(&leg.target, calls, connections).await.map_err(|error| leg.proxy.blame(error))?;
    let elapsed = started.elapsed();
    tokio::time::sleep(SETTLE).await;
    let cpu = machine::cpu_time(leg.proxy.pid())?.saturating_sub(cpu_before);

    let echoed = echo.calls() - echoed_before;
    if echoed != u64::from(calls) {
        return Err(leg.proxy.blame(format!("the echo server saw {echoed} calls of {calls}")));
    }
    let micros_each = |cpu: Duration| cpu.as_secs_f64() * 1e6 / f64::from(calls);
    let mut database = None;
    if let Some((source, before)) = work_before {
        let after = source.work().await?;
        let statements = (after.statements - before.statements) as f64 / f64::from(calls);
        database = Some(Demand { statements, cpu_micros: micros_each(after.cpu.saturating_sub(before.cpu)) });
    }
    Ok(Sample {
        row: leg.row,
        database,
        cpu_micros: micros_each(cpu),
        calls_per_second: f64::from(calls) / elapsed.as_secs_f64(),
    })
}
