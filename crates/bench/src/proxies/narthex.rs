//! Narthex in a new home, set up through its command line as a user would.

use std::fs::DirBuilder;
use std::net::SocketAddr;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::atomic::Ordering;
use std::{env, fs};

use hyper::StatusCode;
use serde::Deserialize;
use tokio::io::AsyncWriteExt;

use super::Proxy;
use super::sign_in::{CALLBACK, PASSWORD, access_token};
pub(crate) use super::stock::Stock;
use crate::Result;
use crate::client::{Arguments, Connection, Target};
use crate::echo::SECRET;
use crate::suites::Bench;

pub(crate) struct Narthex {
    pub(crate) proxy: Proxy,
    pub(crate) cli: Cli,
    pub(crate) read: Target,
    pub(crate) write: Target,
    records_before: u64,
}

impl Narthex {
    pub(crate) async fn start(bench: &Bench<'_>, database: Option<&str>, stock: Stock) -> Result<Self> {
        #[derive(Deserialize)]
        struct Added {
            client_id: String,
        }

        let binary = match &bench.options.narthex {
            Some(binary) => binary.clone(),
            None => env::current_exe()?.with_file_name("narthex"),
        };
        let cli = Cli { binary, home: bench.new_directory()?.join(".narthex") };
        DirBuilder::new().recursive(true).mode(0o700).create(cli.home.join("policies"))?;
        fs::write(cli.home.join("policies/bench.cedar"), stock.policies())?;
        fs::write(cli.home.join("narthex.toml"), stock.config(bench.echo.address))?;
        stock.store(&cli).await?;

        let address = super::free_address()?;
        let proxy = cli.serve(bench, address, database).await?;

        cli.run(&["secret", "set", "echo/token"], SECRET).await?;
        cli.run(&["user", "password", "owner"], PASSWORD).await?;
        let added = cli.run(&["client", "add", "bench", "--redirect-uri", CALLBACK, "--json"], "").await?;
        let token = access_token(address, &serde_json::from_str::<Added>(&added)?.client_id).await?;
        let target = |tool| Target { tool, ..Target::new(address, Some(token.clone())) };
        let mut narthex = Self { proxy, cli, read: target("echo"), write: target("write"), records_before: 0 };
        narthex.check_protections().await.map_err(|error| narthex.proxy.blame(error))?;
        narthex.records_before = narthex.cli.verified_records().await?;
        Ok(narthex)
    }

    /// For one on SQLite.
    pub(crate) async fn restarted(self, bench: &Bench<'_>) -> Result<Self> {
        self.cli.run(&["stop"], "").await?;
        Ok(Self { proxy: self.cli.serve(bench, self.proxy.address, None).await?, ..self })
    }

    /// The log must verify, and hold the outcome of every call and the intent of every write.
    pub(crate) async fn check_audit(&self) -> Result<()> {
        let due = self.read.answered.load(Ordering::Relaxed) + 2 * self.write.answered.load(Ordering::Relaxed);
        let records = self.cli.verified_records().await?.saturating_sub(self.records_before);
        // More is no fault: the log also holds events that are not calls.
        if records < due {
            return Err(self.proxy.blame(format!("audited {records} records of {due}")));
        }
        Ok(())
    }

    /// A figure taken with any of these off would flatter us.
    async fn check_protections(&self) -> Result<()> {
        let mut connection = Connection::to(&self.read).await?;
        let mut call = async |target, path, text| connection.call(target, 0, Arguments { path, text, copies: 1 }).await;
        let anonymous = Target { token: None, ..self.read.clone() };
        let forbidden = call(&self.read, "private/a.md", "hello").await?.to_string();
        let leak = call(&self.read, "notes/a.md", SECRET).await?;
        leak.check(0, "[REDACTED]")?;
        let unknown = call(&anonymous, "notes/a.md", "hello").await?;
        let checks = [
            (forbidden.contains("bench.cedar"), "the policy did not refuse a call"),
            (leak.to_string().contains("<user_content "), "a result was not wrapped"),
            (unknown.status == StatusCode::UNAUTHORIZED, "a call without a token did not get 401"),
        ];
        checks.into_iter().try_for_each(|(holds, fault)| holds.then_some(()).ok_or(fault.into()))
    }
}

pub(crate) struct Cli {
    binary: PathBuf,
    pub(super) home: PathBuf,
}

impl Cli {
    pub(crate) fn command(&self) -> Command {
        self.in_home(Command::new(&self.binary))
    }

    pub(crate) async fn run(&self, args: &[&str], input: &str) -> Result<String> {
        let mut child = tokio::process::Command::from(self.command())
            .args(args)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()?;
        if let Some(mut stdin) = child.stdin.take() {
            // If the command ends without reading, its own message says more than a broken pipe.
            let _ = stdin.write_all(input.as_bytes()).await;
        }
        let output = child.wait_with_output().await?;
        let stdout = String::from_utf8_lossy(&output.stdout);
        if !output.status.success() {
            let stderr = String::from_utf8_lossy(&output.stderr);
            return Err(format!("`narthex {}` failed: {stderr}{stdout}", args.join(" ")).into());
        }
        Ok(stdout.into_owned())
    }

    async fn serve(&self, bench: &Bench<'_>, address: SocketAddr, database: Option<&str>) -> Result<Proxy> {
        let mut serve = self.in_home(super::pinned(&self.binary, bench.core));
        serve.args(["serve", "--http", &address.to_string()]);
        serve.envs(database.map(|url| ("NARTHEX_DATABASE_URL", url)));
        Proxy::start("narthex", serve, address, "/readyz", &self.home).await
    }

    async fn verified_records(&self) -> Result<u64> {
        #[derive(Deserialize)]
        struct Verdict {
            ok: bool,
            records: u64,
        }

        let verdict = self.run(&["audit", "verify", "--json"], "").await?;
        match serde_json::from_str(&verdict) {
            Ok(Verdict { ok: true, records }) => Ok(records),
            _ => Err(format!("the audit log does not verify: {verdict}").into()),
        }
    }

    fn in_home(&self, mut command: Command) -> Command {
        // An inherited NARTHEX_URL or NARTHEX_DATABASE_URL would aim us at a real installation.
        for (name, _) in env::vars_os() {
            if ["NARTHEX_", "XDG_"].iter().any(|prefix| name.as_encoded_bytes().starts_with(prefix.as_bytes())) {
                command.env_remove(name);
            }
        }
        // Its key file goes beside it.
        command.env("NARTHEX_HOME", &self.home).env("HOME", self.home.with_file_name(""));
        command
    }
}
