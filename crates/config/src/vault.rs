//! `[vault]` and `[delivery]`.

use std::time::Duration;

use narthex_gate::PathPolicy;
use serde::Deserialize;

use crate::scalars::duration;

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Vault {
    /// A program and its arguments. What it prints opens the slot `command`.
    pub unseal_command: Vec<String>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Delivery {
    #[serde(deserialize_with = "duration")]
    pub grant_ttl: Duration,
    #[serde(deserialize_with = "duration")]
    pub token_ttl: Duration,
    daemon_hashes: Option<Vec<String>>,
    pub policies: Vec<PathPolicy>,
}

impl Default for Delivery {
    fn default() -> Self {
        let hour = Duration::from_secs(3600);
        Self { grant_ttl: 30 * 24 * hour, token_ttl: hour, daemon_hashes: None, policies: Vec::new() }
    }
}

impl Delivery {
    pub fn admits_daemon(&self, sha256: &str) -> bool {
        self.daemon_hashes.as_ref().is_none_or(|hashes| hashes.iter().any(|hash| hash.eq_ignore_ascii_case(sha256)))
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        let is_hash = |text: &String| text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let rule = "each of `daemon_hashes` is 64 hex digits, as sha256sum prints them";
        self.daemon_hashes.iter().flatten().all(is_hash).then_some(()).ok_or(rule.into())
    }
}
