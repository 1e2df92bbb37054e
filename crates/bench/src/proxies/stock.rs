//! What a benchmark's home holds.

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;

use serde::de::IgnoredAny;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection};

use super::narthex::Cli;
use crate::Result;

const ON_AN_ARGUMENT: &str =
    r#"forbid (principal, action, resource in Server::"echo") unless { context.arguments.path like "notes/*" };"#;

/// Copies of the one static token, each with a grant of its own. One by one they would take minutes to make.
const COPY_TOKEN: [&str; 2] = [
    "WITH RECURSIVE copies(n) AS (SELECT 2 UNION ALL SELECT n + 1 FROM copies WHERE n < $1)
     INSERT INTO grants (org, id, user_name, kind, client, scopes, ceiling, created_at)
     SELECT org, id || n, user_name, kind, client, scopes, ceiling, created_at FROM grants, copies WHERE kind = 'token'",
    "WITH RECURSIVE copies(n) AS (SELECT 2 UNION ALL SELECT n + 1 FROM copies WHERE n < $1)
     INSERT INTO tokens (org, id, grant_id, hash, audience, scopes, created_at, expires_at)
     SELECT org, id || n, grant_id || n, randomblob(32), audience, scopes, created_at, expires_at FROM tokens, copies",
];

/// Beside what the calls themselves need.
#[derive(Clone, Copy, Default)]
pub(crate) struct Stock {
    pub(crate) tools: usize,
    pub(crate) secrets: usize,
    pub(crate) tokens: u32,
    /// Each on another tool.
    pub(crate) policies: usize,
}

impl Stock {
    pub(super) fn config(self, upstream: SocketAddr) -> String {
        format!(
            r#"# Counted, and never reached.
[roles.owner]
calls_per_hour = 1_000_000_000
org_calls_per_hour = 1_000_000_000

[limits]
streams = 20_000

[servers.echo]
url = "http://{upstream}/{}"
private_network = true
headers = {{ Authorization = "Bearer ${{secret:echo/token}}" }}
effect = "read"

[servers.echo.tools.write]
effect = "write"
"#,
            self.tools
        )
    }

    pub(super) fn policies(self) -> String {
        let other = |number| {
            format!(
                r#"forbid (principal, action, resource == Tool::"echo__tool_{number}") when {{ context.arguments.text == "{number}" }};"#
            )
        };
        (0..self.policies).map(other).chain([ON_AN_ARGUMENT.into()]).collect::<Vec<_>>().join("\n")
    }

    /// Puts the secrets and tokens in a home on SQLite, and leaves no server running.
    pub(super) async fn store(self, cli: &Cli) -> Result<()> {
        if self.secrets == 0 && self.tokens == 0 {
            return Ok(());
        }
        let (file, random) = (cli.home.join("stock.env"), RandomState::new());
        let line = |n| format!("KEY_{n}={:016x}{:016x}\n", random.hash_one((n, 0)), random.hash_one((n, 1)));
        std::fs::write(&file, (0..self.secrets).map(line).collect::<String>())?;
        cli.run(&["secret", "import", &file.to_string_lossy()], "").await?;
        cli.run(&["token", "create"], "").await?;
        cli.run(&["stop"], "").await?;

        let mut database = SqliteConnectOptions::new().filename(cli.home.join("narthex.db")).connect().await?;
        for statement in COPY_TOKEN {
            sqlx::query(statement).bind(self.tokens).execute(&mut database).await?;
        }
        database.close().await?;
        let listed = cli.run(&["token", "list", "--json"], "").await;
        cli.run(&["stop"], "").await?;
        match serde_json::from_str::<Vec<IgnoredAny>>(&listed?)?.len() {
            count if count == self.tokens as usize => Ok(()),
            count => Err(format!("the home has {count} tokens, not {}", self.tokens).into()),
        }
    }
}
