//! The servers in `tests/peers`.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{Era, Home, Process, Value, json};

/// For tests of other things than flow rules and pinning, whose tools then need no labels.
pub(crate) const UNCONTAINED: &str = "flow = 'off'\npin = false\n";

/// The fixture over HTTP.
pub(crate) struct Remote {
    pub(crate) url: String,
    _process: Process,
}

pub(crate) fn node() -> String {
    std::env::var("NARTHEX_TEST_NODE").expect("run the tests with scripts/test")
}

pub(crate) fn python() -> String {
    std::env::var("NARTHEX_TEST_PYTHON").expect("run the tests with scripts/test")
}

/// A Python that needs nothing beside its own installation.
pub(crate) fn plain_python() -> String {
    std::fs::canonicalize(python()).unwrap().to_str().unwrap().into()
}

/// Whether any process has this among its arguments.
pub(crate) fn is_running(marker: &str) -> bool {
    let command_lines =
        std::fs::read_dir("/proc").unwrap().filter_map(|entry| std::fs::read(entry.ok()?.path().join("cmdline")).ok());
    command_lines.into_iter().any(|line| line.split(|byte| *byte == 0).any(|arg| arg == marker.as_bytes()))
}

pub(crate) fn peers(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/peers").join(relative)
}

/// The config of the fixture as a child. More of its keys may follow. It journals to `NAME.jsonl`.
pub(crate) fn child(name: &str, era: Era, more_args: &[&str]) -> String {
    let (script, journal) = (peers("fixture/main.mjs"), format!("{name}.jsonl"));
    let args =
        [script.to_str().unwrap(), "--era", era.name(), "--transport", "stdio", "--name", name, "--journal", &journal];
    let args = [&args, more_args].concat();
    format!("\n[servers.{name}]\ncommand = {}\nargs = {}\n{UNCONTAINED}", json!(node()), json!(args))
}

/// The config of a server named `s` that says what `s.json` holds. More of its keys may follow.
pub(crate) fn scripted(home: &Home, script: Value) -> String {
    let args = json!([peers("scripted.mjs"), home.write("s.json", script.to_string()), home.path("s.jsonl")]);
    format!("\n[servers.s]\ncommand = {}\nargs = {args}\n", json!(node()))
}

/// It journals to `sink.jsonl`, and fails while the file `down` exists.
pub(crate) fn sink(home: &Home) -> Remote {
    Remote::announced_by(home.program(node()).arg(peers("sink.mjs")).args([home.path("sink.jsonl"), home.path("down")]))
}

/// How many tool calls have reached the server of that name.
pub(crate) fn calls_seen(home: &Home, name: &str) -> usize {
    journal(home, name).iter().filter(|entry| entry["message"]["method"] == "tools/call").count()
}

/// Every entry that the fixture of that name has written.
pub(crate) fn journal(home: &Home, name: &str) -> Vec<Value> {
    let text = std::fs::read_to_string(home.path(&format!("{name}.jsonl"))).unwrap_or_default();
    text.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
}

/// Runs a script of `tests/peers` to its end, and returns what it printed.
#[track_caller]
pub(crate) fn run_peer(home: &Home, script: &str, args: &[&str]) -> String {
    let mut command = home.program(if script.ends_with(".py") { python() } else { node() });
    let passed_on = ["NARTHEX_TEST_NODE", "NARTHEX_TEST_CHROMIUM", "SCREENSHOTS"];
    command.envs(std::env::vars().filter(|(name, _)| passed_on.contains(&&**name))).env("PASSWORD", super::PASSWORD);
    super::home::Ran::of(command.arg(peers(script)).args(args), b"").ok().trim().into()
}

impl Remote {
    pub(crate) fn start(era: Era, transport: &str, more_args: &[&str]) -> Self {
        let mut command = Command::new(node());
        command.arg(peers("fixture/main.mjs")).args(["--era", era.name(), "--transport", transport]).args(more_args);
        Self::announced_by(&mut command)
    }

    /// Any program that prints its URL, and ends when its stdin does.
    pub(crate) fn announced_by(command: &mut Command) -> Self {
        let mut process = Process(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        Self { url: process.first_line(), _process: process }
    }

    /// More of its keys may follow.
    pub(crate) fn config(&self, name: &str) -> String {
        format!("\n[servers.{name}]\nurl = \"{}\"\nprivate_network = true\n{UNCONTAINED}", self.url)
    }
}
