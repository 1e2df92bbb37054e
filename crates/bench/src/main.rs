//! Measures CPU per `tools/call` through Narthex and through nginx, in the same run.
//!
//! The proxy under test has one core. This process, both load generator and upstream, has another.

#![expect(clippy::print_stdout, clippy::print_stderr, reason = "a command-line report")]
#![expect(clippy::disallowed_methods, reason = "it starts what it measures")]

mod client;
mod database;
mod echo;
mod load;
mod machine;
mod measure;
mod narthex;
mod nginx;
mod proxy;
mod report;
mod sign_in;

use std::fmt;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, ValueEnum, value_parser};
use tokio::signal::unix::{SignalKind, signal};

/// Every failure ends the run and is only ever shown, so a sentence is enough.
type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Measures CPU per tools/call through Narthex, beside nginx as a plain keep-alive proxy.
#[derive(Parser)]
struct Options {
    /// Measure only these rows; ratios need nginx among them
    #[arg(long, value_name = "ROWS", value_delimiter = ',', default_value = "nginx,read,write,pg-read,pg-write")]
    only: Vec<Row>,
    /// Rounds for each row; the median is reported
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u32).range(1..))]
    rounds: u32,
    /// Calls in each round; the kernel reports CPU time in steps of 10 ms, so few are imprecise
    #[arg(long, default_value_t = 40_000, value_parser = value_parser!(u32).range(1_000..))]
    calls: u32,
    /// Keep-alive connections, each with one call in flight
    #[arg(long, default_value_t = 32, value_parser = value_parser!(u32).range(1..=256))]
    connections: u32,
    /// Give up if the whole run takes longer than this
    #[arg(long, value_name = "SECONDS", default_value_t = 600)]
    timeout: u64,
    /// The binary to measure [default: the narthex beside this program]
    #[arg(long, value_name = "PATH")]
    narthex: Option<PathBuf>,
    /// An empty database of a local PostgreSQL that loads pg_stat_statements, for the pg- rows
    #[arg(long, value_name = "URL")]
    database: Option<String>,
}

/// A line of the report: one proxy carrying one kind of call.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Row {
    Nginx,
    Read,
    Write,
    PgRead,
    PgWrite,
}

impl fmt::Display for Row {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Nginx => "nginx",
            Self::Read => "read, SQLite",
            Self::Write => "write, SQLite",
            Self::PgRead => "read, PostgreSQL",
            Self::PgWrite => "write, PostgreSQL",
        })
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    match run(&Options::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("bench: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run(options: &Options) -> Result<()> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut hangup = signal(SignalKind::hangup())?;
    // Leaving early drops the measurement, which stops its proxies and removes their files.
    let report = tokio::select! {
        report = measure::run(options) => report,
        () = tokio::time::sleep(Duration::from_secs(options.timeout)) => {
            Err(format!("not done in {} s; raise --timeout or lower --calls", options.timeout).into())
        }
        _ = interrupt.recv() => Err("interrupted".into()),
        _ = terminate.recv() => Err("terminated".into()),
        _ = hangup.recv() => Err("hung up".into()),
    }?;
    report.print(options);
    report.check_limits()
}
