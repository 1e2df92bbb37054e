//! What a capsule's owners have decided about it.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::uri::is_scheme;
use crate::{Prefix, Prefixes, Result, Role, ensure};

pub const SCHEMES: [&str; 5] = ["docs", "notes", "guidance", "config", "skills"];
/// Clients, or Narthex, give these a meaning of their own.
const RESERVED: [&str; 14] = [
    "blob",
    "capsule",
    "data",
    "file",
    "ftp",
    "git",
    "http",
    "https",
    "javascript",
    "narthex",
    "ssh",
    "ui",
    "ws",
    "wss",
];
const MAX_LISTED: usize = 32;
const MAX_DESCRIPTION: usize = 500;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Policy {
    pub description: String,
    /// Beside the built-in ones.
    pub schemes: Vec<String>,
    /// In bytes. It can only lower the config's.
    pub quota: Option<u64>,
    /// The most that any agent is here.
    pub agents: Role,
    /// Denied to every agent.
    pub hidden: Vec<Prefix>,
    /// Whether requests to join reach anyone.
    pub requests: bool,
    pub auto_approval: Option<AutoApproval>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AutoApproval {
    /// The highest that is given.
    pub role: Role,
    #[schemars(with = "Vec<String>")]
    pub networks: Vec<IpNet>,
    /// Who set it, and whom the agents act for.
    pub sponsor: Arc<str>,
}

impl Default for Policy {
    fn default() -> Self {
        let (description, schemes, quota, hidden, auto_approval) = Default::default();
        Self { description, schemes, quota, agents: Role::Writer, hidden, requests: true, auto_approval }
    }
}

impl Policy {
    pub fn all_schemes(&self) -> impl Iterator<Item = &str> {
        SCHEMES.into_iter().chain(self.schemes.iter().map(String::as_str))
    }

    pub(crate) fn prefixes(&self) -> Prefixes {
        Prefixes { allow: Vec::new(), deny: self.hidden.clone() }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let is_line = self.description.len() <= MAX_DESCRIPTION && !self.description.contains(char::is_control);
        ensure(is_line, "a description is one line of at most 500 bytes")?;
        let is_free = |name: &String| is_scheme(name) && !RESERVED.contains(&&**name) && !SCHEMES.contains(&&**name);
        ensure(
            self.schemes.len() <= MAX_LISTED && self.schemes.iter().all(is_free),
            "a capsule adds up to 32 schemes, each of lower-case letters, digits and `-`, and none that has a meaning already, such as docs or https",
        )?;
        let is_sound = |auto: &AutoApproval| auto.role < Role::Owner && (1..=MAX_LISTED).contains(&auto.networks.len());
        ensure(
            self.auto_approval.as_ref().is_none_or(is_sound),
            "automatic approval needs a role below owner, and 1 to 32 networks",
        )?;
        self.prefixes().check_schemes(self)?;
        self.prefixes().check()
    }
}

impl AutoApproval {
    pub fn covers(&self, role: Role, source: IpAddr) -> bool {
        role <= self.role && self.networks.iter().any(|network| network.contains(&source))
    }
}
