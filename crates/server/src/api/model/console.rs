//! What a person's own console needs: their passkeys, what waits for them, and what the config files say.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Applicant, Approval, Change, Client};

#[derive(Serialize, JsonSchema)]
pub struct Passkey {
    pub id: String,
    pub name: String,
    pub created_at: String,
    pub last_used_at: Option<String>,
}

#[derive(Serialize, JsonSchema)]
pub struct Inbox {
    pub approvals: Vec<Approval>,
    pub clients: Vec<Client>,
    pub changes: Vec<Change>,
    /// For an operator, since a machine has no org yet. Its code is only ever on that machine.
    pub devices: Vec<Applicant>,
}

#[derive(Serialize, JsonSchema)]
pub struct Settings {
    pub production: bool,
    pub flow: String,
    pub roles: Vec<RoleSettings>,
    pub scopes: Vec<ScopeMeaning>,
    /// One line for each.
    pub commands: Vec<String>,
    pub path_policies: Vec<String>,
    pub providers: Vec<Provider>,
}

#[derive(Serialize, JsonSchema)]
pub struct RoleSettings {
    pub name: String,
    /// `on`, `off` or `never`.
    pub agent_access: String,
    pub manages: bool,
    pub ceiling: u8,
    pub calls_per_hour: u64,
    pub org_calls_per_hour: u64,
}

#[derive(Serialize, JsonSchema)]
pub struct ScopeMeaning {
    pub name: String,
    pub meaning: String,
}

#[derive(Serialize, JsonSchema)]
pub struct Provider {
    pub name: String,
    pub label: Option<String>,
    pub issuer: String,
    pub client_id: String,
    pub redirect_uri: String,
    pub default_role: Option<String>,
    pub roles: Vec<GroupRole>,
}

/// What is absent stays as it is.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewProvider {
    pub issuer: String,
    pub client_id: String,
    /// It goes into the vault.
    pub client_secret: Option<String>,
    pub label: Option<String>,
    pub default_role: Option<String>,
    pub roles: Option<Vec<GroupRole>>,
    pub private_network: Option<bool>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GroupRole {
    pub group: String,
    pub role: String,
}
