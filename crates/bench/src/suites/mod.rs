//! What is measured. Each suite starts its own proxies, in new directories.

mod calls;
mod memory;
mod start_up;

use std::path::PathBuf;

use tempfile::TempDir;

use crate::echo::Echo;
use crate::report::Report;
use crate::{Options, Result, Row, machine};

pub(crate) struct Bench<'a> {
    pub(crate) options: &'a Options,
    /// For the proxy under test.
    pub(crate) core: usize,
    pub(crate) echo: Echo,
    scratch: TempDir,
}

pub(crate) async fn run(options: &Options) -> Result<Report> {
    let (core, scratch) = (machine::set_aside_core()?, tempfile::Builder::new().prefix("narthex-bench-").tempdir()?);
    let (bench, mut report) = (Bench { options, core, echo: Echo::start().await?, scratch }, Report::default());
    calls::small(&bench, &mut report).await?;
    for row in &options.only {
        match row {
            Row::Nginx | Row::Read | Row::Write | Row::PgRead | Row::PgWrite => {}
            Row::Large => calls::large(&bench, &mut report).await?,
            Row::Latency => calls::latency(&bench, &mut report).await?,
            Row::Scale => calls::at_scale(&bench, &mut report).await?,
            Row::Results => memory::large_results(&bench, &mut report).await?,
            Row::Streams => memory::open_streams(&bench, &mut report).await?,
            Row::Stdio => start_up::first_list(&bench, &mut report).await?,
        }
    }
    if let Some(installed) = &options.peers {
        calls::of_peers(&bench, installed, &mut report).await?;
    }
    Ok(report)
}

impl Bench<'_> {
    pub(crate) fn new_directory(&self) -> Result<PathBuf> {
        Ok(tempfile::tempdir_in(&self.scratch)?.keep())
    }
}
