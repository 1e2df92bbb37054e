//! Narthex in a new home, set up through its command line as a user would.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use hyper::StatusCode;
use serde::Deserialize;
use tokio::io::AsyncWriteExt;

use crate::Result;
use crate::client::{Connection, Target};
use crate::echo::{Echo, SECRET};
use crate::proxy::{self, Proxy};
use crate::sign_in::{CALLBACK, PASSWORD, access_token};

pub(crate) struct Narthex {
    pub(crate) proxy: Proxy,
    cli: Cli,
    token: String,
}

impl Narthex {
    pub(crate) async fn start(
        binary: Option<&Path>,
        database: Option<&str>,
        scratch: &Path,
        core: usize,
        echo: &Echo,
    ) -> Result<Self> {
        #[derive(Deserialize)]
        struct Added {
            client_id: String,
        }

        let binary = match binary {
            Some(binary) => binary.to_owned(),
            None => env::current_exe()?.with_file_name("narthex"),
        };
        let home = scratch.join(if database.is_some() { "postgres" } else { "sqlite" });
        fs::create_dir(&home)?;
        let cli = Cli { binary, home };
        fs::write(cli.home.join("narthex.toml"), config(echo.address))?;

        let address = proxy::free_address()?;
        let mut serve = cli.in_home(proxy::pinned(&cli.binary, core));
        serve.args(["serve", "--http", &address.to_string()]);
        serve.envs(database.map(|url| ("NARTHEX_DATABASE_URL", url)));
        let proxy = Proxy::start("narthex", serve, address, &cli.home).await?;

        cli.run(&["secret", "set", "echo/token"], SECRET).await?;
        cli.run(&["user", "password", "owner"], PASSWORD).await?;
        let added = cli.run(&["client", "add", "bench", "--redirect-uri", CALLBACK, "--json"], "").await?;
        let token = access_token(address, &serde_json::from_str::<Added>(&added)?.client_id).await?;
        Ok(Self { proxy, cli, token })
    }

    pub(crate) fn target(&self, tool: &'static str) -> Target {
        Target { address: self.proxy.address, token: Some(self.token.clone()), tool }
    }

    /// A figure taken with authentication or scrubbing off would flatter us.
    pub(crate) async fn check_protections(&self) -> Result<()> {
        let target = self.target("echo");
        let anonymous = Target { token: None, ..target.clone() };
        let reply = Connection::open(target.address).await?.call(&anonymous, 0, "hello").await?;
        if reply.status != StatusCode::UNAUTHORIZED {
            return Err(format!("a call without a token should get 401, but got {reply}").into());
        }
        let reply = Connection::open(target.address).await?.call(&target, 0, SECRET).await?;
        reply.check(0, "[REDACTED]")
    }

    /// The length of the audit chain, which must verify.
    pub(crate) async fn audit_records(&self) -> Result<u64> {
        #[derive(Deserialize)]
        struct Verdict {
            ok: bool,
            records: u64,
        }

        let verdict = self.cli.run(&["audit", "verify", "--json"], "").await?;
        match serde_json::from_str(&verdict) {
            Ok(Verdict { ok: true, records }) => Ok(records),
            _ => Err(format!("the audit log does not verify: {verdict}").into()),
        }
    }
}

struct Cli {
    binary: PathBuf,
    home: PathBuf,
}

impl Cli {
    async fn run(&self, args: &[&str], input: &str) -> Result<String> {
        let mut child = tokio::process::Command::from(self.in_home(Command::new(&self.binary)))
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

    fn in_home(&self, mut command: Command) -> Command {
        // An inherited NARTHEX_URL or NARTHEX_DATABASE_URL would aim us at a real installation.
        for (name, _) in env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"NARTHEX_") {
                command.env_remove(name);
            }
        }
        command.env("NARTHEX_HOME", &self.home);
        command.env("NARTHEX_PASSPHRASE", "a passphrase for a throwaway home");
        command
    }
}

fn config(upstream: SocketAddr) -> String {
    format!(
        r#"# Counted, and never reached.
[roles.owner]
calls_per_hour = 1_000_000_000
org_calls_per_hour = 1_000_000_000

[servers.echo]
url = "http://{upstream}/mcp"
private_network = true
headers = {{ Authorization = "Bearer ${{secret:echo/token}}" }}
effect = "read"

[servers.echo.tools.write]
effect = "write"
"#
    )
}
