//! What `import` did, for a person or as JSON. It names secrets, and never holds one.

use std::collections::BTreeSet;
use std::path::PathBuf;

use narthex_clients::{Client, Definition, Server, ServerName};
use serde::Serialize;

use crate::output::count;

#[derive(Serialize)]
pub(super) struct FileReport {
    pub(super) file: PathBuf,
    pub(super) client: Option<Client>,
    pub(super) servers: Vec<Line>,
}

#[derive(Serialize)]
pub(super) struct Line {
    /// The client's name for it.
    pub(super) entry: String,
    #[serde(flatten)]
    pub(super) fate: Fate,
}

#[derive(Serialize)]
#[serde(tag = "outcome", rename_all = "snake_case")]
pub(super) enum Fate {
    Imported(Moved),
    Unchanged(Moved),
    WouldImport(Moved),
    Stays { reason: String },
}

#[derive(Serialize)]
pub(super) struct Moved {
    server: String,
    tools: Option<usize>,
    definition: Box<Definition>,
    secrets: Vec<MovedSecret>,
    /// A value for `sandbox`, in TOML. It is not applied, since only the user knows all that a server needs.
    proposed_sandbox: Option<String>,
}

#[derive(Serialize)]
struct MovedSecret {
    path: String,
    found_in: String,
    /// The variables that still hold it. With none, the file does.
    variables: Vec<String>,
}

impl Fate {
    pub(super) fn stays(reason: impl ToString) -> Self {
        Self::Stays { reason: reason.to_string() }
    }

    fn moved(&self) -> Option<&Moved> {
        match self {
            Self::Imported(moved) | Self::Unchanged(moved) | Self::WouldImport(moved) => Some(moved),
            Self::Stays { .. } => None,
        }
    }
}

impl Moved {
    pub(super) fn new(name: &ServerName, Server { definition, secrets }: Server, tools: Option<usize>) -> Self {
        let moved = |secret: narthex_clients::Secret| MovedSecret {
            path: secret.path,
            found_in: secret.found_in,
            variables: secret.variables,
        };
        Self {
            server: name.to_string(),
            tools,
            proposed_sandbox: propose_sandbox(&definition),
            definition: definition.into(),
            secrets: secrets.into_iter().map(moved).collect(),
        }
    }
}

fn propose_sandbox(definition: &Definition) -> Option<String> {
    let preset = definition.command.as_deref()?.rsplit('/').next().filter(|name| ["npx", "uvx"].contains(name))?;
    let mut table = toml::Table::from_iter([("preset".into(), preset.into())]);
    let is_directory = |arg: &&String| arg.starts_with('/') && std::path::Path::new(arg).is_dir();
    let directories: Vec<_> = definition.args.iter().filter(is_directory).cloned().collect();
    table.extend((!directories.is_empty()).then(|| ("write".into(), directories.into())));
    Some(toml::Value::from(table).to_string())
}

pub(super) fn describe(reports: &[FileReport], dry_run: bool) -> String {
    let mut text = String::new();
    for FileReport { file, client, servers } in reports {
        text += &format!(
            "{}{}\n",
            client.map(|client| format!("{}: ", client.title())).unwrap_or_default(),
            file.display()
        );
        text.extend(servers.iter().map(describe_line));
        text += if servers.is_empty() { "  no servers to import\n\n" } else { "\n" };
    }
    if dry_run {
        return text + "This was a dry run: nothing was changed, and no server was tried.";
    }
    text.extend(reports.iter().flat_map(plain_copies));
    let with_news = reports.iter().filter(|report| report.servers.iter().any(|line| line.fate.moved().is_some()));
    for client in with_news.map(|report| report.client).collect::<BTreeSet<_>>() {
        text += &match client {
            Some(client) => format!(
                "Next: `narthex install {client}` points {} at Narthex, and takes those servers out of its file.\n",
                client.title()
            ),
            None => "Next: `narthex install CLIENT` points a client at Narthex. It will not change this file.\n".into(),
        };
    }
    text
}

fn describe_line(Line { entry, fate }: &Line) -> String {
    let mut text = match fate {
        Fate::Imported(moved) => {
            format!("  {entry}: imported as `{}`, with {}\n", moved.server, count(moved.tools.unwrap_or(0), "tool"))
        }
        Fate::Unchanged(moved) => return format!("  {entry}: imported before, as `{}`\n", moved.server),
        Fate::WouldImport(moved) => {
            let table = toml::to_string(&moved.definition).unwrap_or_default();
            let table: String =
                table.lines().filter(|line| !line.is_empty()).map(|line| format!("      {line}\n")).collect();
            format!("  {entry}: would be imported as `{}`\n{table}", moved.server)
        }
        Fate::Stays { reason } => {
            format!("  {entry}: stays in the client's config, as {}\n", reason.replace('\n', "\n    "))
        }
    };
    let secrets = fate.moved().into_iter().flat_map(|moved| &moved.secrets);
    text.extend(secrets.map(|secret| format!("    secret {}, from {}\n", secret.path, secret.found_in)));
    if let Some(Moved { server, proposed_sandbox: Some(sandbox), .. }) = fate.moved() {
        text += &format!("    to confine it, add to [servers.{server}]: sandbox = {sandbox}\n");
    }
    text
}

fn plain_copies(report: &FileReport) -> Vec<String> {
    let secrets = || report.servers.iter().filter_map(|line| line.fate.moved()).flat_map(|moved| &moved.secrets);
    let in_file = secrets().filter(|secret| secret.variables.is_empty()).count();
    let in_file = (in_file > 0)
        .then(|| format!("A plain-text copy of {} remains in {}.\n", count(in_file, "secret"), report.file.display()));
    let variables: BTreeSet<_> = secrets().flat_map(|secret| &secret.variables).collect();
    let in_variables = variables
        .into_iter()
        .map(|name| format!("A plain-text copy of a secret remains in ${name}, and wherever your shell sets it.\n"));
    in_file.into_iter().chain(in_variables).collect()
}
