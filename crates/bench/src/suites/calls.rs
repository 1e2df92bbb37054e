//! What a call costs.

use std::path::Path;

use super::Bench;
use crate::database::Database;
use crate::load::Load;
use crate::proxies::narthex::{Narthex, Stock};
use crate::proxies::{nginx, peers};
use crate::report::{Line, Report};
use crate::rounds::{Cost, Leg, SETTLE, alternate};
use crate::{Options, Result, Row, machine};

const CPU: &str = "µs of CPU";
const UNMEASURED: &str = "nothing was measured";

pub(super) async fn small(bench: &Bench<'_>, report: &mut Report) -> Result<()> {
    let Options { only, calls, connections, rounds, database, .. } = bench.options;
    let (load, wants) = (Load::small(*calls, *connections), |rows: &[Row]| rows.iter().any(|row| only.contains(row)));
    let (mut baseline, mut on_sqlite, mut on_postgres, mut legs) = (None, None, None, Vec::new());
    if wants(&[Row::Nginx]) {
        let nginx = baseline.insert(nginx::start(bench).await?);
        legs.push((Row::Nginx, Leg::new("nginx", nginx, nginx::target(nginx), load)));
    }
    if wants(&[Row::Read, Row::Write]) {
        let Narthex { proxy, read, write, .. } = on_sqlite.insert(Narthex::start(bench, None, Stock::default()).await?);
        tokio::time::sleep(SETTLE).await;
        report.add(Line::new("idle memory", machine::resident_mib(proxy.pid())?, "MiB").at_most(30.0));
        legs.push((Row::Read, Leg::new("read", proxy, read.clone(), load)));
        legs.push((Row::Write, Leg::new("write", proxy, write.clone(), load)));
    }
    if wants(&[Row::PgRead, Row::PgWrite]) {
        let url = database.as_deref().ok_or("the pg- rows need --database")?;
        let narthex = Narthex::start(bench, Some(url), Stock::default()).await?;
        let (Narthex { proxy, read, write, .. }, database) =
            &*on_postgres.insert((narthex, Database::open(url).await?));
        for (row, name, target) in [(Row::PgRead, "read, PostgreSQL", read), (Row::PgWrite, "write, PostgreSQL", write)]
        {
            legs.push((row, Leg { database: Some(database), ..Leg::new(name, proxy, target.clone(), load) }));
        }
    }
    let legs: Vec<_> = legs.into_iter().filter(|(row, _)| only.contains(row)).map(|(_, leg)| leg).collect();
    let costs = alternate(&legs, &bench.echo, *rounds).await?;

    let cpu = |name| costs.of(name).map(|cost| cost.cpu);
    cpu("nginx").into_iter().for_each(|figure| report.add(Line::new("nginx", figure, CPU)));
    for (name, limit) in [("read", 2.5), ("write", 4.0)] {
        let line = |figure| Line::new(name, figure, CPU).beside("nginx", cpu("nginx"), Some(limit));
        cpu(name).map(line).into_iter().for_each(|line| report.add(line));
        let label = format!("{name}, PostgreSQL");
        if let Some(Cost { cpu: figure, statements, database_cpu, .. }) = costs.of(&label) {
            report.add(Line::new(&label, figure, CPU).beside("SQLite", cpu(name), Some(2.0)));
            report.add(Line::new("  in the database", database_cpu, CPU));
            report.add(Line::new("  in the database", statements, "statements"));
        }
    }
    if let Some(Narthex { proxy, .. }) = &on_sqlite {
        report.add(Line::new("memory after the load", machine::resident_mib(proxy.pid())?, "MiB"));
    }
    for narthex in on_sqlite.iter().chain(on_postgres.iter().map(|(narthex, _)| narthex)) {
        narthex.check_audit().await?;
    }
    Ok(())
}

pub(super) async fn large(bench: &Bench<'_>, report: &mut Report) -> Result<()> {
    let load = Load { padding: 16 << 10, ..Load::small(bench.options.calls / 4, bench.options.connections) };
    let [nginx, read] = read_beside_nginx(bench, load).await?;
    report.add(Line::new("16 KiB each way, nginx", nginx.cpu, CPU));
    report.add(Line::new("16 KiB each way", read.cpu, CPU).beside("nginx", Some(nginx.cpu), Some(4.0)));
    Ok(())
}

pub(super) async fn latency(bench: &Bench<'_>, report: &mut Report) -> Result<()> {
    let [nginx, read] = read_beside_nginx(bench, Load::small(bench.options.calls / 4, 1)).await?;
    report.add(Line::new("median latency, nginx", nginx.latency, "µs"));
    report.add(Line::new("median latency", read.latency, "µs").beside("nginx", Some(nginx.latency), Some(1.5)));
    Ok(())
}

/// All four grow at once, which bounds what each does alone.
pub(super) async fn at_scale(bench: &Bench<'_>, report: &mut Report) -> Result<()> {
    let few = Narthex::start(bench, None, Stock { tools: 500, secrets: 1_000, tokens: 10_000, policies: 100 }).await?;
    let many = Stock { tools: 5_000, secrets: 10_000, tokens: 100_000, policies: 1_000 };
    let many = Narthex::start(bench, None, many).await?;
    let load = Load::small(bench.options.calls, bench.options.connections);
    let legs = [("few", &few), ("many", &many)].map(|(name, it)| Leg::new(name, &it.proxy, it.read.clone(), load));
    let [usual, tenfold] = compare(bench, legs).await?;
    report.add(Line::new("read in a well-stocked home", usual.cpu, CPU));
    report.add(Line::new("read with ten times the stock", tenfold.cpu, CPU).beside("that", Some(usual.cpu), Some(1.2)));
    few.check_audit().await.and(many.check_audit().await)
}

pub(super) async fn of_peers(bench: &Bench<'_>, installed: &Path, report: &mut Report) -> Result<()> {
    let (fastmcp, forge) = (peers::fastmcp(bench, installed).await?, peers::context_forge(bench, installed).await?);
    let narthex = Narthex::start(bench, None, Stock::default()).await?;
    let load = |share| Load::small(bench.options.calls / share, bench.options.connections);
    let legs = [
        Leg::new("read", &narthex.proxy, narthex.read.clone(), load(1)),
        Leg::new("fastmcp", &fastmcp.0, fastmcp.1, load(40)),
        Leg::new("ContextForge", &forge.0, forge.1, load(80)),
    ];
    let [read, fastmcp, forge] = compare(bench, legs).await?;
    for (name, cost) in [("fastmcp's proxy", fastmcp), ("ContextForge", forge)] {
        report.add(Line::new(name, cost.cpu, CPU).beside("Narthex", Some(read.cpu), None));
    }
    narthex.check_audit().await
}

async fn read_beside_nginx(bench: &Bench<'_>, load: Load) -> Result<[Cost; 2]> {
    let (nginx, narthex) = (nginx::start(bench).await?, Narthex::start(bench, None, Stock::default()).await?);
    let legs = [
        Leg::new("nginx", &nginx, nginx::target(&nginx), load),
        Leg::new("read", &narthex.proxy, narthex.read.clone(), load),
    ];
    let costs = compare(bench, legs).await?;
    narthex.check_audit().await.map(|()| costs)
}

pub(super) async fn compare<const N: usize>(bench: &Bench<'_>, legs: [Leg<'_>; N]) -> Result<[Cost; N]> {
    let costs = alternate(&legs, &bench.echo, bench.options.rounds).await?;
    let found: Vec<_> = legs.iter().filter_map(|leg| costs.of(leg.name)).collect();
    Ok(found.try_into().map_err(|_| UNMEASURED)?)
}
