//! What a record holds. Its canonical encoding is the compact JSON that these types serialise to.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::SystemTime;

use aws_lc_rs::digest::{SHA256, digest};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::tree::Hash;

/// An event that has its place in the chain.
#[derive(Serialize)]
pub struct Record<'a> {
    pub seq: u64,
    #[serde(flatten)]
    pub event: &'a Event,
    /// Its leaf in its org's tree, from 0.
    pub index: u64,
    /// Says which record was changed, when a root no longer matches.
    pub prev: &'a str,
    /// Keeps a record from being guessed from its hash, which others' proofs hold.
    pub salt: &'a str,
}

/// Where an org's next record goes.
#[derive(Clone, Copy, Default)]
pub struct Place {
    pub index: u64,
    pub last_leaf: Hash,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Event {
    pub time: String,
    pub org: Arc<str>,
    pub user: Option<Arc<str>>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub external_actor: bool,
    pub grant: Option<Arc<str>>,
    pub client: Option<Arc<str>>,
    pub transport: String,
    /// Ours, and the same in a call's intent and its outcome.
    pub request_id: String,
    pub source: Option<String>,
    /// The MCP method, or an administrative action such as `token.create`.
    pub action: String,
    /// What was acted on: `server__tool`, a prompt or a resource; otherwise the action again.
    pub tool: String,
    /// Redacted, and cut if long.
    pub arguments: Option<Box<RawValue>>,
    pub decision: Decision,
    /// The request for a person's yes that it waits for, or ran under.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub approval: Option<Arc<str>>,
    pub kind: Kind,
    pub duration_ms: u64,
    pub error: Option<Failure>,
    pub result: Option<Digest>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub capsule: Option<Box<Touch>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub grounds: Option<Grounds>,
    /// From the request's W3C trace context.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trace_id: Option<String>,
    /// It waited in a file while the vault was sealed, where no key protected it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub spooled: bool,
    /// On PostgreSQL, its place in the chain of the node that made it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<Origin>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Origin {
    pub id: Arc<str>,
    pub seq: u64,
}

/// What the flow rules had to go on.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Grounds {
    pub effect: Cow<'static, str>,
    pub flow: Cow<'static, str>,
    /// The worst that its grant had read before.
    pub has_read: Cow<'static, str>,
}

/// What an action did in a capsule, or was meant to.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct Touch {
    pub name: String,
    pub uri: Option<String>,
    pub version: Option<u64>,
    pub size: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Decision {
    Permit,
    /// It waits for a person.
    Ask,
    Refuse,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// Written before an action with an effect runs. Its outcome follows.
    Intent,
    Success,
    ToolError,
    InternalError,
    Refused,
    Security,
}

impl Decision {
    pub fn name(self) -> &'static str {
        match self {
            Self::Permit => "permit",
            Self::Ask => "ask",
            Self::Refuse => "refuse",
        }
    }
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Intent => "intent",
            Self::Success => "success",
            Self::ToolError => "tool_error",
            Self::InternalError => "internal_error",
            Self::Refused => "refused",
            Self::Security => "security",
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Failure {
    pub class: String,
    pub message: String,
}

/// Stands in for a body that the log does not keep.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Digest {
    pub size: usize,
    pub sha256: String,
}

impl Digest {
    pub fn of(body: &str) -> Self {
        Self::of_bytes(body.as_bytes())
    }

    pub fn of_bytes(body: &[u8]) -> Self {
        Self { size: body.len(), sha256: hex::encode(digest(&SHA256, body)) }
    }
}

/// RFC 3339, in UTC, to the millisecond.
pub fn timestamp(time: SystemTime) -> String {
    humantime::format_rfc3339_millis(time).to_string()
}
