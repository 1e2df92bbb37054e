//! A user's machine in a temporary directory, and the `narthex` command on it.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use super::{Agent, Era, Value};

pub(crate) struct Home {
    root: TempDir,
    pub(crate) variables: Vec<(&'static str, String)>,
}

pub(crate) struct Ran {
    pub(crate) code: i32,
    pub(crate) stdout: Vec<u8>,
    pub(crate) stderr: String,
}

/// Killed when dropped.
pub(crate) struct Process(pub(crate) Child);

/// A home that `serve --http` is serving, and a token for it.
pub(crate) struct Gateway {
    pub(crate) home: Home,
    pub(crate) server: Process,
    pub(crate) url: String,
    pub(crate) token: String,
}

impl Home {
    pub(crate) fn new() -> Self {
        if std::env::var_os("NARTHEX_TEST_ON_POSTGRES").is_some() { Self::on_postgres() } else { Self::on_sqlite() }
    }

    pub(crate) fn on_postgres() -> Self {
        Self::on_sqlite().with(super::DATABASE, super::new_postgres())
    }

    pub(crate) fn on_sqlite() -> Self {
        let home = Self { root: tempfile::tempdir().unwrap(), variables: Vec::new() };
        fs::create_dir(home.path("project")).unwrap();
        home
    }

    pub(crate) fn configured(config: &str) -> Self {
        let home = Self::new();
        home.configure(config);
        home
    }

    pub(crate) fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.variables.retain(|(other, _)| *other != name);
        self.variables.push((name, value.to_string()));
        self
    }

    pub(crate) fn configure(&self, config: &str) {
        self.write(".narthex/narthex.toml", config);
    }

    /// From the user's home directory.
    pub(crate) fn path(&self, relative: &str) -> PathBuf {
        self.root.path().join(relative)
    }

    pub(crate) fn write(&self, relative: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(relative);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    pub(crate) fn read(&self, relative: &str) -> String {
        fs::read_to_string(self.path(relative)).unwrap()
    }

    /// Every byte that Narthex has written in its home, and its log.
    pub(crate) fn on_disk(&self) -> String {
        let files = fs::read_dir(self.path(".narthex")).unwrap().map(|entry| entry.unwrap().path());
        let contents = files.chain([self.path("serve.log")]).filter_map(|path| fs::read(path).ok());
        contents.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).collect()
    }

    /// Nothing of the developer's own environment gets in.
    pub(crate) fn program(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command.env_clear().env("PATH", std::env::var_os("PATH").unwrap()).env("HOME", self.root.path());
        command.envs(self.variables.clone()).current_dir(self.path("project"));
        command
    }

    pub(crate) fn command(&self, args: &[&str]) -> Command {
        let mut command = self.program(env!("CARGO_BIN_EXE_narthex"));
        command.args(args);
        command
    }

    pub(crate) fn run(&self, args: &[&str]) -> Ran {
        self.feed(args, "")
    }

    pub(crate) fn feed(&self, args: &[&str], input: impl AsRef<[u8]>) -> Ran {
        Ran::of(&mut self.command(args), input.as_ref())
    }

    /// With further variables, for this command alone.
    pub(crate) fn run_with(&self, variables: &[(&str, &str)], args: &[&str]) -> Ran {
        Ran::of(self.command(args).envs(variables.iter().copied()), b"")
    }

    #[track_caller]
    pub(crate) fn ok(&self, args: &[&str]) -> String {
        self.run(args).ok()
    }

    #[track_caller]
    pub(crate) fn json(&self, args: &[&str]) -> Value {
        serde_json::from_str(&self.ok(&[&["--json"], args].concat())).unwrap()
    }

    #[track_caller]
    pub(crate) fn set_secret(&self, path: &str, value: &str) {
        self.feed(&["secret", "set", path], value).ok();
    }

    #[track_caller]
    pub(crate) fn new_token(&self, args: &[&str]) -> String {
        self.ok(&[&["token", "create"], args].concat()).trim().into()
    }

    /// With [`PASSWORD`](super::PASSWORD).
    #[track_caller]
    pub(crate) fn add_user(&self, org: &str, name: &str, role: &str) {
        let command: &[&str] =
            if name == "owner" { &["password", name] } else { &["add", name, "--role", role, "--password-stdin"] };
        self.feed(&[&["--org", org, "user"], command].concat(), format!("{}\n", super::PASSWORD)).ok();
    }

    /// The records of one action, such as `tools/call`.
    pub(crate) fn audit(&self, action: &str) -> Vec<Value> {
        let records = self.json(&["audit", "list"]);
        records.as_array().unwrap().iter().filter(|record| record["action"] == action).cloned().collect()
    }

    pub(crate) fn server_status(&self, name: &str) -> Value {
        self.json(&["status"])["servers"]
            .as_array()
            .unwrap()
            .iter()
            .find(|server| server["name"] == name)
            .unwrap()
            .clone()
    }

    /// Returns once it listens, with what it said of itself. It logs to `serve.log`.
    pub(crate) fn serve(&self, args: &[&str]) -> (Process, Value) {
        let log = File::options().append(true).create(true).open(self.path("serve.log")).unwrap();
        let mut command = self.command(&[&["serve", "--json"], args].concat());
        let mut server = Process(command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(log).spawn().unwrap());
        let line = server.first_line();
        (server, serde_json::from_str(&line).unwrap_or_else(|_| panic!("it did not start: {}", self.read("serve.log"))))
    }

    pub(crate) fn gateway(self) -> Gateway {
        let (server, started) = self.serve(&["--http", "127.0.0.1:0"]);
        Gateway { server, url: started["url"].as_str().unwrap().into(), token: self.new_token(&[]), home: self }
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        self.variables.retain(|(name, _)| *name != "NARTHEX_URL");
        self.run(&["stop"]);
    }
}

impl Ran {
    pub(crate) fn of(command: &mut Command, input: &[u8]) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let _it_may_not_read = child.stdin.take().unwrap().write_all(input);
        let output = child.wait_with_output().unwrap();
        Self {
            code: output.status.code().unwrap_or(-1),
            stdout: output.stdout,
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into()
    }

    #[track_caller]
    pub(crate) fn ok(&self) -> String {
        assert_eq!(self.code, 0, "{}{}", self.text(), self.stderr);
        self.text()
    }

    #[track_caller]
    pub(crate) fn fails(&self, code: i32, saying: &str) {
        let said = self.text() + &self.stderr;
        assert_eq!(self.code, code, "{said}");
        super::assert_has(said, saying);
    }
}

impl Process {
    pub(crate) fn first_line(&mut self) -> String {
        let mut line = String::new();
        BufReader::new(self.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        line.trim().into()
    }

    /// For a script that repeats each line of its input once it has done what that says.
    #[track_caller]
    pub(crate) fn order(&mut self, what: &str) {
        writeln!(self.0.stdin.as_mut().unwrap(), "{what}").unwrap();
        assert_eq!(self.first_line(), what);
    }

    /// With SIGTERM.
    pub(crate) fn terminate(&mut self) {
        super::signal(self.pid(), rustix::process::Signal::TERM);
        assert!(self.0.wait().unwrap().success());
    }

    pub(crate) fn pid(&self) -> u64 {
        self.0.id().into()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Gateway {
    pub(crate) fn new(config: &str) -> Self {
        Home::configured(config).gateway()
    }

    /// With a [scripted](super::scripted) server. Its table comes first, and other tables may follow its keys.
    pub(crate) fn scripted(script: Value, more: &str) -> Self {
        let (home, at_once) = (Home::new(), if more.contains("[approvals]") { "" } else { "approvals.wait = '0s'" });
        home.configure(&format!("{at_once}{}{more}", super::scripted(&home, script)));
        home.gateway()
    }

    pub(crate) fn agent(&self, era: Era) -> Agent {
        self.agent_at("/mcp", era, &self.token)
    }

    /// With a grant of its own.
    pub(crate) fn agent_with(&self, era: Era, token_args: &[&str]) -> Agent {
        self.agent_at("/mcp", era, &self.new_token(token_args))
    }

    pub(crate) fn agent_at(&self, path: &str, era: Era, token: &str) -> Agent {
        Agent::connect(format!("{}{path}", self.url), era, token)
    }

    /// The command line of someone who manages from another machine.
    pub(crate) fn remote(&self, org: &str, user: &str) -> Home {
        Home::new()
            .with("NARTHEX_URL", &self.url)
            .with("NARTHEX_TOKEN", self.new_token(&["--admin", "--org", org, "--user", user]))
    }

    /// On the same port.
    pub(crate) fn restart(&mut self) {
        self.ok(&["stop"]);
        self.start_again();
    }

    pub(crate) fn start_again(&mut self) {
        self.server = self.serve(&["--http", self.url.rsplit('/').next().unwrap()]).0;
    }
}

impl Deref for Gateway {
    type Target = Home;

    fn deref(&self) -> &Home {
        &self.home
    }
}
