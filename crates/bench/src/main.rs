//! Measures Narthex beside nginx, and on request other gateways, in the same run.
//!
//! The proxy under test has one core. This process, both load generator and upstream, has another.

#![expect(clippy::print_stdout, clippy::print_stderr, reason = "a command-line report")]
#![expect(clippy::disallowed_methods, reason = "it starts what it measures")]

mod client;
mod database;
mod echo;
mod load;
mod machine;
mod proxies;
mod report;
mod rounds;
mod suites;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, ValueEnum, value_parser};
use tokio::signal::unix::{SignalKind, signal};

/// Every failure ends the run and is only ever shown, so a sentence is enough.
type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Measures Narthex beside nginx as a plain keep-alive proxy.
#[derive(Parser)]
struct Options {
    /// Measure only these; a ratio needs both of its rows
    #[arg(
        long,
        value_name = "ROWS",
        value_delimiter = ',',
        default_value = "nginx,read,write,pg-read,pg-write,large,latency,scale,results,streams,stdio"
    )]
    only: Vec<Row>,
    /// Also measure fastmcp's proxy and ContextForge, which are installed in this directory
    #[arg(long, value_name = "DIRECTORY")]
    peers: Option<PathBuf>,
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
    #[arg(long, value_name = "SECONDS", default_value_t = 1200)]
    timeout: u64,
    /// The binary to measure [default: the narthex beside this program]
    #[arg(long, value_name = "PATH")]
    narthex: Option<PathBuf>,
    /// An empty database of a local PostgreSQL that loads pg_stat_statements, for the pg- rows
    #[arg(long, value_name = "URL")]
    database: Option<String>,
    /// The command line of a stdio MCP server from npm, for the stdio row
    #[arg(long, value_name = "WORD", num_args = 1..)]
    npm_server: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Row {
    /// CPU for a small call through nginx
    Nginx,
    /// The same through Narthex
    Read,
    /// The same with a durable intent
    Write,
    /// A read on PostgreSQL
    PgRead,
    /// A write on PostgreSQL
    PgWrite,
    /// CPU with 16 KiB each way
    Large,
    /// Latency on one connection
    Latency,
    /// CPU with ten times the tools, secrets, tokens and policies
    Scale,
    /// Time and memory for results of 1 and 10 MiB
    Results,
    /// Memory with 10,000 open streams
    Streams,
    /// Time to the first tools/list
    Stdio,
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
        report = suites::run(options) => report,
        () = tokio::time::sleep(Duration::from_secs(options.timeout)) => {
            Err(format!("not done in {} s; raise --timeout or lower --calls", options.timeout).into())
        }
        _ = interrupt.recv() => Err("interrupted".into()),
        _ = terminate.recv() => Err("terminated".into()),
        _ = hangup.recv() => Err("hung up".into()),
    }?;
    println!("{}; medians of {} rounds\n{report}", machine::cpu_model(), options.rounds);
    report.check_targets()
}
