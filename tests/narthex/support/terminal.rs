//! Runs a command as a person at a terminal would.

use super::home::Ran;
use super::{Home, json, peers, python};

/// Waits for each prompt and types its answer. Returns all that the terminal showed.
#[track_caller]
pub(crate) fn on_terminal(home: &Home, args: &[&str], dialogue: &[(&str, &str)]) -> String {
    drive(home, &[&[env!("CARGO_BIN_EXE_narthex")], args].concat(), dialogue)
}

/// The same in an interactive bash, whose prompt is `ready>`, and which has the binary as `$N`.
#[track_caller]
pub(crate) fn in_a_shell(home: &Home, dialogue: &[(&str, &str)]) -> String {
    let binary = format!("N={}", env!("CARGO_BIN_EXE_narthex"));
    drive(home, &["/usr/bin/env", "PS1=ready>", &binary, "bash", "--norc", "--noediting", "-i"], dialogue)
}

#[track_caller]
fn drive(home: &Home, line: &[&str], dialogue: &[(&str, &str)]) -> String {
    Ran::of(home.program(python()).arg(peers("terminal_driver.py")).arg(json!(dialogue).to_string()).args(line), b"")
        .ok()
}
