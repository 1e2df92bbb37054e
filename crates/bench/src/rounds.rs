//! Puts load through several proxies by turns, so that a noisy spell on the machine falls on all of them.

use std::time::Duration;

use crate::client::Target;
use crate::database::Database;
use crate::echo::Echo;
use crate::load::Load;
use crate::proxies::Proxy;
use crate::report::median;
use crate::{Result, machine};

/// Read calls are audited after the reply; waiting charges that work to the round that caused it.
pub(crate) const SETTLE: Duration = Duration::from_millis(500);

/// One proxy carrying one kind of call.
pub(crate) struct Leg<'a> {
    pub(crate) name: &'static str,
    pub(crate) proxy: &'a Proxy,
    pub(crate) target: Target,
    pub(crate) load: Load,
    pub(crate) database: Option<&'a Database>,
}

/// For each call. Times are in microseconds.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    pub(crate) cpu: f64,
    pub(crate) latency: f64,
    pub(crate) statements: f64,
    pub(crate) database_cpu: f64,
}

pub(crate) struct Costs(Vec<(&'static str, Cost)>);

pub(crate) async fn alternate(legs: &[Leg<'_>], echo: &Echo, rounds: u32) -> Result<Costs> {
    for leg in legs {
        eprintln!("warming up {} (pid {})", leg.name, leg.proxy.pid());
        leg.sample(echo, Load { calls: leg.load.calls.div_ceil(8), ..leg.load }).await?;
    }
    let mut samples = Vec::new();
    for round in 1..=rounds {
        for leg in legs {
            let cost = leg.sample(echo, leg.load).await?;
            eprintln!("round {round}: {:<24} {:>9.1} µs", leg.name, cost.cpu);
            samples.push((leg.name, cost));
        }
    }
    Ok(Costs(samples))
}

impl Costs {
    /// The medians. `None` if no leg has that name.
    pub(crate) fn of(&self, name: &str) -> Option<Cost> {
        let rounds = || self.0.iter().filter(|(leg, _)| *leg == name).map(|(_, cost)| cost);
        let middle = |figure: fn(&Cost) -> f64| median(rounds().map(figure)).ok();
        Some(Cost {
            cpu: middle(|cost| cost.cpu)?,
            latency: middle(|cost| cost.latency)?,
            statements: middle(|cost| cost.statements)?,
            database_cpu: middle(|cost| cost.database_cpu)?,
        })
    }
}

impl<'a> Leg<'a> {
    pub(crate) fn new(name: &'static str, proxy: &'a Proxy, target: Target, load: Load) -> Self {
        Self { name, proxy, target, load, database: None }
    }

    async fn sample(&self, echo: &Echo, load: Load) -> Result<Cost> {
        let (echoed_before, calls) = (echo.calls(), f64::from(load.calls));
        let work_before = match self.database {
            Some(database) => Some((database, database.work().await?)),
            None => None,
        };
        let cpu_before = machine::cpu_time(self.proxy.pid())?;
        let latencies = load.run(&self.target).await.map_err(|error| self.proxy.blame(error))?;
        tokio::time::sleep(SETTLE).await;
        let cpu = machine::cpu_time(self.proxy.pid())?.saturating_sub(cpu_before);

        let echoed = echo.calls() - echoed_before;
        if echoed != u64::from(load.calls) {
            return Err(self.proxy.blame(format!("the echo server saw {echoed} calls of {calls}")));
        }
        let micros = |time: Duration| time.as_secs_f64() * 1e6;
        let latency = median(latencies.into_iter().map(micros))?;
        let mut cost = Cost { cpu: micros(cpu) / calls, latency, ..Cost::default() };
        if let Some((database, before)) = work_before {
            let after = database.work().await?;
            cost.statements = (after.statements - before.statements) as f64 / calls;
            cost.database_cpu = micros(after.cpu.saturating_sub(before.cpu)) / calls;
        }
        Ok(cost)
    }
}
