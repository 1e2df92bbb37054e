//! Where a secret may be sent, if processes are to get a placeholder for it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Each list is text as a person wrote it. The gate gives it meaning.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Bound {
    pub hosts: Vec<String>,
    /// With none, any.
    pub methods: Vec<String>,
    /// With none, any.
    pub paths: Vec<String>,
    /// Where in a request the value goes. With none, in `Authorization`.
    pub positions: Vec<String>,
    pub effects: Vec<String>,
    /// Whether outsiders cannot read what is sent to the hosts.
    pub private: bool,
    pub private_network: bool,
}
