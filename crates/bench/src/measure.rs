//! The order of a run: start, check, warm up, alternate the rows, count.

use std::time::{Duration, Instant};

use crate::client::Target;
use crate::echo::Echo;
use crate::narthex::Narthex;
use crate::proxy::Proxy;
use crate::report::{Footprint, Report, Sample};
use crate::{Options, Result, Row, load, machine, nginx};

/// Read calls are audited after the reply; waiting charges that work to the round that caused it.
const SETTLE: Duration = Duration::from_millis(200);
const WARM_UP_CALLS: u32 = 5_000;

struct Leg<'a> {
    row: Row,
    proxy: &'a Proxy,
    target: Target,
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
        legs.push(Leg { row: Row::Nginx, proxy: &nginx, target: nginx::target(&nginx) });
    }
    if !wanted(Row::Read) && !wanted(Row::Write) {
        return Ok(Report { samples: alternate(&legs, &echo, options).await?, narthex: None });
    }

    let narthex = Narthex::start(options.narthex.as_deref(), scratch.path(), core, &echo).await?;
    let proxy = &narthex.proxy;
    let mut records_due = 0;
    // A write is recorded twice: its intent, then its outcome.
    for (row, tool, records) in [(Row::Read, "echo", 1), (Row::Write, "write", 2)] {
        if wanted(row) {
            legs.push(Leg { row, proxy, target: narthex.target(tool) });
            records_due += records * calls_per_row(options);
        }
    }

    load::run(&narthex.target("echo"), 1, 1).await.map_err(|error| proxy.blame(error))?;
    tokio::time::sleep(SETTLE).await;
    let idle_mib = machine::resident_mib(proxy.pid())?;
    narthex.check_protections().await.map_err(|error| proxy.blame(error))?;
    tokio::time::sleep(SETTLE).await;
    let records_before = narthex.audit_records().await?;

    let samples = alternate(&legs, &echo, options).await?;

    let loaded_mib = machine::resident_mib(proxy.pid())?;
    let records = narthex.audit_records().await?.saturating_sub(records_before);
    // More is no fault: the log also holds events that are not calls.
    if records < records_due {
        return Err(proxy.blame(format!("audited {records} records of {records_due}")));
    }
    Ok(Report { samples, narthex: Some(Footprint { idle_mib, loaded_mib, records, records_due }) })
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
            eprintln!("round {round}: {:<13} {:>7.1} µs", leg.row, sample.cpu_micros);
            samples.push(sample);
        }
    }
    Ok(samples)
}

async fn sample(leg: &Leg<'_>, echo: &Echo, calls: u32, connections: u32) -> Result<Sample> {
    let echoed_before = echo.calls();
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
    Ok(Sample {
        row: leg.row,
        cpu_micros: cpu.as_secs_f64() * 1e6 / f64::from(calls),
        calls_per_second: f64::from(calls) / elapsed.as_secs_f64(),
    })
}
