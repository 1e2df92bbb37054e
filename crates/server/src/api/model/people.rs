//! Orgs, their people, and those people's grants and clients.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Org {
    pub name: String,
    pub frozen: bool,
    pub static_tokens: bool,
    /// `None` is no plan, and so everything.
    pub features: Option<Vec<String>>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewOrg {
    pub name: String,
    pub features: Option<Vec<String>>,
}

/// `null` must be written out, since it gives the org everything.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Features {
    #[serde(deserialize_with = "Option::deserialize")]
    pub features: Option<Vec<String>>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Switch {
    pub on: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct User {
    pub name: String,
    pub role: String,
    /// Whether their agents may call.
    pub enabled: bool,
    /// `password`, `oidc` or `none`.
    pub sign_in: String,
    pub totp: bool,
    /// Whether they may use tools that hold personal data.
    pub pii: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewUser {
    pub name: String,
    pub role: String,
    pub password: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Role {
    pub role: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Password {
    pub password: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Invitation {
    /// It works once, for three days.
    pub url: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Me {
    pub org: String,
    #[serde(flatten)]
    pub user: User,
    /// `person`, `admin`, `owner` or `operator`.
    pub rank: String,
    pub passkeys: usize,
    pub mcp_url: String,
    /// For a browser that is signed in.
    pub csrf_token: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Grant {
    pub id: String,
    pub user: String,
    pub client: String,
    pub client_id: Option<String>,
    /// `oauth`, `token`, `agent` or `stdio`.
    pub kind: String,
    /// `active`, `paused`, `expired` or `revoked`.
    pub state: String,
    pub scopes: Vec<String>,
    pub ceiling: u8,
    pub capsules: narthex_capsules::Confines,
    pub calls_per_hour: Option<u64>,
    pub paused_by: Option<String>,
    /// The worst that it has read: `public`, `private` or `secret`.
    pub has_read: String,
    pub created_at: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GrantLimit {
    pub calls_per_hour: Option<u64>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Client {
    pub id: String,
    /// The same, under its OAuth name.
    pub client_id: String,
    /// Only when it has just been added.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret: Option<String>,
    pub name: String,
    /// `added`, `registered`, `document` or `pinned`.
    pub kind: String,
    /// `pending`, `approved` or `revoked`.
    pub state: String,
    /// Who asked for it, or decided it.
    pub by: Option<String>,
    pub redirect_uris: Vec<String>,
    pub created_at: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewClient {
    /// With `document`, the URL that is its id.
    pub name: String,
    #[serde(default)]
    pub redirect_uris: Vec<String>,
    #[serde(default)]
    pub confidential: bool,
    /// The text of a client-ID metadata document, to be used in place of fetching it.
    pub document: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Raise {
    /// `None` is the whole org.
    pub user: Option<String>,
    /// 0 is no limit.
    pub calls_per_hour: u64,
    pub until: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewRaise {
    pub user: Option<String>,
    pub calls_per_hour: u64,
    pub ttl_seconds: u64,
}
