//! Accounts at upstream servers.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Where `server login` listens.
pub const LOOPBACK_PATH: &str = "/narthex/callback";

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Link {
    pub server: String,
    /// Whether it is the whole org's.
    pub shared: bool,
    /// `None` while it is not linked.
    pub linked_at: Option<String>,
    pub issuer: Option<String>,
    pub scopes: Vec<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewLink {
    /// On 127.0.0.1 of the browser's machine.
    pub port: u16,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct LinkBegun {
    pub url: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LinkAnswer {
    /// What the browser came back with.
    pub query: String,
}
