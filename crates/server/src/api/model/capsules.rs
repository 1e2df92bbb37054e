//! Capsules, their members, their entries and their activity.

use narthex_capsules::layout::Facts;
use narthex_capsules::{Policy, Prefix, Role};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How many entries go into one import, and the most that one page of an export has.
pub const ENTRY_PAGE: usize = 500;
/// A page is closed once its entries hold so many bytes.
pub const ENTRY_PAGE_BYTES: usize = 2 << 20;

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Capsule {
    pub name: String,
    pub description: String,
    /// The caller's.
    pub role: Role,
    pub schemes: Vec<String>,
    /// Those that the caller may read.
    pub entries: u64,
    pub max_entry_size: usize,
    pub created_at: String,
    /// For an owner.
    #[serde(flatten)]
    pub management: Option<CapsuleManagement>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct CapsuleManagement {
    pub used: u64,
    pub quota: u64,
    pub policy: Policy,
    pub members: Vec<Member>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewCapsule {
    pub name: String,
    /// Its first owner. With none, the caller.
    pub owner: Option<String>,
    #[serde(default)]
    pub settings: CapsuleSettings,
}

/// What is absent stays as it is.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct CapsuleSettings {
    pub description: Option<String>,
    pub schemes: Option<Vec<String>>,
    /// 0 leaves it to the config.
    pub quota: Option<u64>,
    pub agents: Option<Role>,
    pub hidden: Option<Vec<Prefix>>,
    pub requests: Option<bool>,
    pub auto_approve: Option<AutoApprove>,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AutoApprove {
    /// With none, it is off.
    pub role: Option<Role>,
    /// Addresses, or ranges such as `10.0.0.0/8`.
    #[serde(default)]
    pub networks: Vec<String>,
}

/// To add one, give `user` or `grant_id`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewMember {
    pub user: Option<String>,
    pub grant_id: Option<String>,
    pub role: Role,
    #[serde(default)]
    pub allow: Vec<Prefix>,
    #[serde(default)]
    pub deny: Vec<Prefix>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Member {
    pub user: String,
    /// For one agent.
    pub grant_id: Option<String>,
    pub client: Option<String>,
    pub role: Role,
    pub allow: Vec<Prefix>,
    pub deny: Vec<Prefix>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Entry {
    #[serde(flatten)]
    pub facts: Facts,
    pub imported_as: Option<String>,
    /// In base64.
    pub content: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Imported {
    pub uri: String,
    /// `written`, `unchanged` or `refused`.
    pub outcome: String,
    pub version: Option<u64>,
    pub reason: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Activity {
    /// Its record in the audit log.
    pub seq: i64,
    pub time: String,
    pub user: Option<String>,
    pub client: Option<String>,
    pub action: String,
    pub uri: Option<String>,
    pub version: Option<u64>,
    pub size: Option<u64>,
    pub grant_id: Option<String>,
    pub request_id: String,
    /// `success`, or the class of its error.
    pub outcome: String,
}

#[derive(Serialize, JsonSchema)]
pub struct EntryVersion {
    pub uri: String,
    pub version: u64,
    pub size: u64,
    pub deleted: bool,
    pub mime_type: String,
    pub risk: narthex_capsules::Risk,
    pub risk_reasons: Vec<String>,
    pub writer: String,
    pub client: String,
    pub by_agent: bool,
    pub reviewed_by: Option<String>,
    pub commit: Option<String>,
    pub files: Vec<String>,
    pub time: String,
    /// In a search.
    pub snippet: Option<String>,
    /// Where one entry is asked for, and it is text.
    pub content: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewEntry {
    pub uri: narthex_capsules::Uri,
    pub content: String,
    /// 0 if there must be no such entry.
    pub if_version: Option<u64>,
}
