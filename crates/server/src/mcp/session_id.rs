//! A legacy session's id holds all that its handshake said, so the session outlives a restart of
//! ours. The id confers nothing: every request is authenticated by itself.

use std::sync::Arc;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use narthex_audit::Digest;
use narthex_mcp::{ClientCapabilities, Revision};

const MAX_LENGTH: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Introduction {
    pub(super) revision: Revision,
    pub(super) capabilities: ClientCapabilities,
    pub(super) name: Option<Arc<str>>,
}

impl Introduction {
    /// What the specification says to assume of a client that has said nothing.
    pub(super) fn assumed() -> Self {
        Self { revision: Revision::V2025_03_26, capabilities: ClientCapabilities::default(), name: None }
    }

    pub(super) fn to_id(&self, grant: &str, endpoint: &str) -> String {
        let unique = hex::encode(narthex_vault::random::<12>());
        let said = serde_json::json!([self.revision.as_str(), self.capabilities, self.name, unique]);
        let said = BASE64_URL_SAFE_NO_PAD.encode(said.to_string());
        format!("{said}.{}", check(&said, grant, endpoint))
    }

    /// `None` for an id that was damaged, or given to another grant or endpoint.
    pub(super) fn from_id(id: &str, grant: &str, endpoint: &str) -> Option<Self> {
        let (said, _) =
            id.split_once('.').filter(|(said, sum)| id.len() <= MAX_LENGTH && *sum == check(said, grant, endpoint))?;
        let said = BASE64_URL_SAFE_NO_PAD.decode(said).ok()?;
        let (revision, capabilities, name, _): (String, _, Option<String>, String) =
            serde_json::from_slice(&said).ok()?;
        // Whoever knows the format can write an id, so what it says is checked again.
        let revision = Revision::parse(&revision).filter(|revision| !revision.is_modern())?;
        Some(Self { revision, capabilities, name: name.as_deref().and_then(super::client::short_name) })
    }
}

fn check(said: &str, grant: &str, endpoint: &str) -> String {
    Digest::of(&format!("{said} {grant} {endpoint}")).sha256.chars().take(16).collect()
}
