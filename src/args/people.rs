//! The commands about orgs, people and their clients.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Subcommand, ValueEnum};

#[derive(Subcommand)]
pub(crate) enum OrgCommand {
    /// Add an org, with its user `owner`
    Add {
        name: String,
        /// Limit it to a [features.NAME] of narthex.toml; repeat for more [default: everything]
        #[arg(long, value_name = "NAME", value_delimiter = ',')]
        feature: Vec<String>,
    },
    /// List the orgs
    List,
    /// Set the features that the org has
    #[command(group = clap::ArgGroup::new("plan").required(true))]
    Features {
        /// Names of [features.NAME] tables
        #[arg(group = "plan", value_delimiter = ',')]
        names: Vec<String>,
        /// Everything, as if it were on no plan
        #[arg(long, group = "plan")]
        all: bool,
        /// Nothing
        #[arg(long, group = "plan")]
        none: bool,
    },
    /// Allow or refuse tokens from `token create` while `production = true`
    StaticTokens { switch: Switch },
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Switch {
    On,
    Off,
}

#[derive(Subcommand)]
pub(crate) enum UserCommand {
    /// Add a user
    Add {
        name: String,
        /// owner, admin, manager, editor, member, external, guest, or one from narthex.toml
        #[arg(long)]
        role: String,
        /// Read their password from stdin
        #[arg(long)]
        password_stdin: bool,
    },
    /// List the users
    List,
    /// Turn a user's agent access on
    Enable {
        name: String,
        /// Instead, let them use tools that hold personal data
        #[arg(long)]
        pii: bool,
    },
    /// Turn a user's agent access off
    Disable {
        name: String,
        /// Only for tools that hold personal data
        #[arg(long)]
        pii: bool,
    },
    /// Give a user another role
    Role { name: String, role: String },
    /// Set a user's password, from stdin or a hidden prompt
    Password {
        name: String,
        #[arg(long, hide = true)]
        password_stdin: bool,
    },
    /// Print a one-time link with which a user chooses their password
    Invite { name: String },
    /// Turn off the second factor of a user who has lost it
    ResetTotp { name: String },
    /// Remove a user, with their grants
    Remove { name: String },
}

#[derive(Subcommand)]
pub(crate) enum GrantCommand {
    /// List the grants
    List,
    /// Refuse a grant's requests until it is resumed. Its tokens survive
    Pause { id: String },
    /// Undo `pause`
    Resume { id: String },
    /// Forget what a grant has read and what was remembered for it, once its conversation has ended
    Reset { id: String },
    /// End a grant for good
    Revoke { id: String },
    /// Give a grant a lower limit than its user has
    Limit {
        id: String,
        /// 0 takes its own limit away
        calls_per_hour: u64,
    },
}

#[derive(Subcommand)]
pub(crate) enum ClientCommand {
    /// List the clients, those that wait for approval too
    List,
    /// Register a client and approve it
    Add {
        /// Its name, or with --metadata the URL that is its id
        name: String,
        /// Where it may be sent back to; repeat for more
        #[arg(long, value_name = "URI", required_unless_present = "metadata")]
        redirect_uri: Vec<String>,
        /// Give it a secret, which is shown this once
        #[arg(long)]
        confidential: bool,
        /// A copy of its metadata document, to use in place of fetching it
        #[arg(long, value_name = "FILE", conflicts_with_all = ["redirect_uri", "confidential"])]
        metadata: Option<PathBuf>,
    },
    /// Let the org's people connect a client
    Approve { id: String },
    /// End a client's grants in the org, and refuse new ones
    Revoke { id: String },
}

#[derive(Subcommand)]
pub(crate) enum LimitCommand {
    /// Raise a user's limit, or the org's
    Raise {
        /// 0 is no limit
        calls_per_hour: u64,
        /// Whose [default: the whole org's]
        #[arg(long)]
        user: Option<String>,
        /// For how long, such as 2h or 7d
        #[arg(long = "for", value_name = "TIME", value_parser = humantime::parse_duration)]
        lasts: Duration,
    },
    /// List the limits that are raised
    List,
    /// End a raise early
    Reset {
        /// Whose [default: the whole org's]
        #[arg(long)]
        user: Option<String>,
    },
}
