//! The `narthex` command. `serve` is the server; every other command is a client of it.

mod args;
mod background;
mod bridge;
mod commands;
mod control;
mod daemon;
mod endpoint;
mod environment;
mod failure;
mod membership;
mod output;
mod prompt;
mod run;

use std::process::ExitCode;

use clap::Parser;
use narthex_upstream::attended;
use tokio::runtime::Builder;

use self::args::{Args, Command};
use self::failure::Failure;

fn main() -> ExitCode {
    match std::env::args_os().nth(1).as_ref().and_then(|first| first.to_str()) {
        Some(narthex_upstream::CONFINE_COMMAND) => return narthex_upstream::confine(std::env::args_os().skip(2)),
        Some(attended::ATTEND_COMMAND) => return attended::attend(),
        _ => {}
    }
    let Args { options, command } = Args::parse();
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mut builder = match command {
        Command::Serve(_) if cores > 1 => Builder::new_multi_thread(),
        _ => Builder::new_current_thread(),
    };
    let finished = builder.enable_all().build().map_err(Failure::from).and_then(|runtime| {
        let finished = runtime.block_on(commands::run(&options, command));
        // A thread that is reading stdin cannot be interrupted, and must not hold up the exit.
        runtime.shutdown_background();
        finished
    });
    finished.map_or_else(|failure| failure.report(options.json), |()| ExitCode::SUCCESS)
}
