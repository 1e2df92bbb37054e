//! The commands about agents, projects and running things with secrets.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Subcommand, value_parser};

#[derive(clap::Args)]
pub(crate) struct Run {
    #[arg(long, short, value_name = "NAME")]
    pub(crate) project: String,
    /// The file that names the variables [default: .env.example, or .env]
    #[arg(long, value_name = "FILE")]
    pub(crate) env_file: Option<PathBuf>,
    #[arg(required = true, trailing_var_arg = true)]
    pub(crate) command: Vec<OsString>,
}

#[derive(Subcommand)]
pub(crate) enum ProjectCommand {
    /// Add a project
    Add {
        name: String,
        /// The namespace of its secrets [default: default]
        #[arg(long, value_name = "NAME")]
        namespace: Option<String>,
        /// An agent that it belongs to; repeat for more [default: local, the server's own machine]
        #[arg(long, value_name = "NAME")]
        agent: Option<Vec<String>>,
        /// A command that it may run, such as "npm run *"; repeat for more [default: any]
        #[arg(long, value_name = "PATTERN")]
        command: Option<Vec<String>>,
        /// A host that the proxy lets it reach, beside those that its secrets are bound to; repeat for more
        #[arg(long, value_name = "HOST", value_delimiter = ',')]
        allow_host: Option<Vec<String>>,
    },
    /// Replace a project's list of agents, commands or hosts
    Set {
        name: String,
        #[arg(long, value_name = "NAME")]
        agent: Option<Vec<String>>,
        #[arg(long, value_name = "PATTERN")]
        command: Option<Vec<String>>,
        /// Let it run anything
        #[arg(long, conflicts_with = "command")]
        any_command: bool,
        /// A host that the proxy lets it reach, beside those that its secrets are bound to; repeat for more
        #[arg(long, value_name = "HOST", value_delimiter = ',')]
        allow_host: Option<Vec<String>>,
        /// Take all such hosts away
        #[arg(long, conflicts_with = "allow_host")]
        no_hosts: bool,
    },
    /// Give a project a secret
    Grant {
        name: String,
        path: String,
        /// The variable [default: from the path]
        #[arg(long = "as", value_name = "VAR")]
        variable: Option<String>,
        /// Put the value in a file in memory, and its name in the variable
        #[arg(long)]
        file: bool,
        /// How long, such as 30d [default: until revoked]
        #[arg(long = "for", value_name = "TIME", value_parser = humantime::parse_duration)]
        lasts: Option<Duration>,
    },
    /// List the projects and their grants
    List,
    /// List the project tokens in force. `narthex token revoke ID` ends one
    Tokens,
    /// Revoke a project, or one of its secrets. What runs with them is ended
    Revoke {
        name: String,
        #[arg(value_name = "VAR|PATH")]
        grant: Option<String>,
    },
}

#[derive(clap::Args)]
pub(crate) struct Login {
    pub(crate) url: String,
    /// What to call this machine [default: its host name]
    #[arg(long)]
    pub(crate) name: Option<String>,
    /// Also let this machine manage the server as the person who approves it
    #[arg(long)]
    pub(crate) admin: bool,
}

#[derive(clap::Args)]
pub(crate) struct Daemon {
    #[command(subcommand)]
    pub(crate) command: Option<DaemonCommand>,
    #[arg(long, hide = true)]
    pub(crate) background: bool,
}

#[derive(Subcommand)]
pub(crate) enum DaemonCommand {
    /// Show whether it runs, and as which agent
    Status,
    /// Stop it, and what it has started
    Stop,
}

#[derive(Subcommand)]
pub(crate) enum AgentCommand {
    /// Make this machine's private key, unless it has one, and print the public key
    Keygen,
    /// Add an agent by its public key
    Add {
        name: String,
        /// In base64, hex, PEM or OpenSSH's format [default: from stdin]
        #[arg(value_name = "PUBLIC_KEY")]
        key: Option<String>,
        #[arg(long, alias = "key", hide = true, conflicts_with = "key", allow_hyphen_values = true)]
        public_key: Option<String>,
        /// Whom it acts for [default: you]
        #[arg(long)]
        user: Option<String>,
        #[command(flatten)]
        terms: Terms,
    },
    /// List the agents, devices included
    List,
    /// Revoke an agent for good, with all of its tokens
    Revoke { name: String },
}

#[derive(Subcommand)]
pub(crate) enum DeviceCommand {
    /// Enrol the machine that shows this code, to act for you
    Approve {
        code: String,
        #[command(flatten)]
        terms: Terms,
    },
    /// Refuse the machine that shows this code
    Deny { code: String },
    /// List the machines that have logged in
    List,
    /// Revoke a machine for good, with all of its tokens
    Revoke { name: String },
}

#[derive(clap::Args)]
pub(crate) struct Terms {
    /// The one namespace whose secrets it can be granted [default: default]
    #[arg(long, value_name = "NAME")]
    pub(crate) namespace: Option<String>,
    /// Limit it to a scope; repeat for more. Secrets need content:read [default: all that the user's role allows]
    #[arg(long, value_delimiter = ',')]
    pub(crate) scope: Option<Vec<String>>,
    /// The highest tier that it may call [default: 3]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(0..=3))]
    pub(crate) ceiling: Option<u8>,
}
