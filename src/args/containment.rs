//! The commands about labels, approvals and policy.

use std::time::Duration;

use clap::Subcommand;

use super::effects;

#[derive(Subcommand)]
pub(crate) enum ToolsCommand {
    /// Start the servers, and list their tools with their labels
    List {
        /// Only this server's
        #[arg(long, value_name = "NAME")]
        server: Option<String>,
    },
    /// Label the tools that have no label, with suggestions. --yes takes them all
    Review(Selection),
    /// Label one tool, or change the label that a review gave it
    Label {
        /// Its name as `tools list` shows it
        tool: String,
        #[arg(value_parser = effects())]
        effect: String,
    },
    /// Show how definitions have changed since they were pinned, and accept them
    Accept(Selection),
}

#[derive(clap::Args)]
pub(crate) struct Selection {
    /// Servers, or tools as `tools list` names them [default: all]
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    #[arg(long, value_name = "NAME", hide = true)]
    server: Vec<String>,
}

impl Selection {
    pub(crate) fn into_names(self) -> Vec<String> {
        [self.names, self.server].concat()
    }
}

#[derive(Subcommand)]
pub(crate) enum ApprovalsCommand {
    /// List what waits
    List,
    /// Show a call's exact arguments, and why it asks
    Show { id: String },
    /// Let a call run once, give a project its secrets, serve a note, or let an agent join a capsule
    Approve {
        id: String,
        /// Do not ask again for this tool and destination for so long, such as 1h
        #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
        remember: Option<Duration>,
        /// Label its tool too, if it has no label
        #[arg(long, value_name = "EFFECT", value_parser = effects())]
        label: Option<String>,
        /// Grant a project only these variables, and deny the rest
        #[arg(long, value_name = "VAR", value_delimiter = ',')]
        only: Option<Vec<String>>,
        /// Give a variable another secret than the one proposed
        #[arg(long, value_name = "VAR=PATH", value_parser = pair)]
        map: Vec<(String, String)>,
    },
    /// Refuse it
    Deny { id: String },
}

#[derive(Subcommand)]
pub(crate) enum PolicyCommand {
    /// Validate policies/*.cedar
    Check,
    /// Show each step of the decision on a call, without making it
    Explain {
        /// Its name as `tools list` shows it
        tool: String,
        /// Its arguments as a JSON object
        #[arg(value_name = "JSON")]
        arguments: Option<String>,
        /// For a new grant of this user's, over HTTP [default: your stdio clients]
        #[arg(long)]
        user: Option<String>,
        /// For this grant, with what it has read
        #[arg(long, value_name = "ID", conflicts_with = "user")]
        grant: Option<String>,
        /// With --user, as if over stdio
        #[arg(long, requires = "user")]
        stdio: bool,
    },
}

#[derive(Subcommand)]
pub(crate) enum AllowCommand {
    /// Let a configured command take more arguments for a while
    Add {
        /// The command's name and its arguments' pattern, such as "git diff *"
        pattern: String,
        /// How long, such as 1h [default: 7d]
        #[arg(long = "for", value_name = "TIME", value_parser = humantime::parse_duration)]
        lasts: Option<Duration>,
        /// What it does [default: the command's effect]
        #[arg(long, value_parser = effects())]
        effect: Option<String>,
    },
    /// List the entries that are in force
    List,
    /// Take an entry away
    Remove {
        /// Its id, or its pattern
        entry: String,
    },
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(variable, path)| (variable.into(), path.into())).ok_or("write it as VAR=PATH")
}
