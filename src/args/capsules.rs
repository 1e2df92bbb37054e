//! The commands about capsules.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Subcommand};
use narthex_capsules::{Prefix, Role};

use super::Switch;

#[derive(Subcommand)]
pub(crate) enum CapsuleCommand {
    /// Make a capsule
    Add {
        name: String,
        /// Its first owner [default: you]
        #[arg(long, value_name = "USER")]
        owner: Option<String>,
        #[command(flatten)]
        settings: CapsuleSettings,
    },
    /// List the capsules
    List,
    /// Show a capsule's settings and members
    Show { name: String },
    /// Change a capsule's settings
    Set {
        name: String,
        #[command(flatten)]
        settings: CapsuleSettings,
    },
    /// Give a user, or one agent, a role in a capsule
    #[command(group = ArgGroup::new("member").required(true))]
    Grant {
        name: String,
        /// A user, with all of their agents
        #[arg(long, group = "member")]
        user: Option<String>,
        /// One agent, by its id in `grant list`
        #[arg(long, value_name = "GRANT", group = "member")]
        agent: Option<String>,
        #[arg(long, value_parser = role())]
        role: Role,
        /// Only URIs under this, such as docs://api/; repeat for more
        #[arg(long, value_name = "PREFIX", value_parser = Prefix::parse)]
        allow: Vec<Prefix>,
        /// No URI that begins with this, whatever is allowed
        #[arg(long, value_name = "PREFIX", value_parser = Prefix::parse)]
        deny: Vec<Prefix>,
    },
    /// Take a member out of a capsule
    #[command(group = ArgGroup::new("member").required(true))]
    Revoke {
        name: String,
        /// A user, with all the agents that act for them
        #[arg(long, group = "member")]
        user: Option<String>,
        /// One agent, by its id in `capsule show`
        #[arg(long, value_name = "GRANT", group = "member")]
        agent: Option<String>,
    },
    /// Write a folder's files into a capsule
    Import { name: String, folder: PathBuf },
    /// Write a capsule's entries into a folder
    Export { name: String, folder: PathBuf },
    /// Show who has done what in a capsule, latest first
    Activity {
        name: String,
        /// How many records, up to 1000
        #[arg(long, value_name = "N", default_value_t = 50)]
        limit: u32,
        /// Only those before this sequence number
        #[arg(long, value_name = "SEQ")]
        before: Option<u64>,
    },
    /// Drop the old versions of every entry, to free the quota
    Prune { name: String },
    /// Delete a capsule with all that is in it
    Remove { name: String },
}

#[derive(clap::Args)]
pub(crate) struct CapsuleSettings {
    /// What it is for, in one line
    #[arg(long, value_name = "TEXT")]
    pub(crate) description: Option<String>,
    /// Add a scheme beside docs, notes, guidance, config and skills; with no value, drop all that were added
    #[arg(long, value_name = "NAME", num_args = 0..=1, value_delimiter = ',')]
    pub(crate) scheme: Option<Vec<String>>,
    /// A quota below the config's, such as 10MiB; 0 leaves it to the config
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub(crate) quota: Option<u64>,
    /// The most that any agent is here [default: writer]
    #[arg(long, value_name = "ROLE", value_parser = role())]
    pub(crate) agents: Option<Role>,
    /// Keep URIs that begin with this from every agent too; with no value, hide nothing
    #[arg(long, value_name = "PREFIX", num_args = 0..=1, value_parser = Prefix::parse)]
    pub(crate) hide: Option<Vec<Prefix>>,
    /// Whether requests to join reach its owners [default: on]
    #[arg(long, value_enum)]
    pub(crate) requests: Option<Switch>,
    /// Approve enrolments up to this role without asking
    #[arg(long, value_name = "ROLE", value_parser = role(), requires = "from")]
    pub(crate) auto_approve: Option<Role>,
    /// Where those may come from, such as 10.0.0.0/8; repeat for more
    #[arg(long, value_name = "NETWORK", value_delimiter = ',', requires = "auto_approve")]
    pub(crate) from: Vec<String>,
    /// Ask a person about every enrolment again
    #[arg(long, conflicts_with = "auto_approve")]
    pub(crate) no_auto_approve: bool,
}

fn role() -> impl TypedValueParser<Value = Role> {
    PossibleValuesParser::new(Role::ALL.map(Role::name)).try_map(|name| Role::parse(&name).ok_or("that is no role"))
}

fn size(text: &str) -> Result<u64, &'static str> {
    narthex_config::parse_size(text)
        .or(text.parse().ok())
        .map(|bytes| bytes as u64)
        .ok_or("write it as bytes, or like 64KiB or 10MiB")
}
