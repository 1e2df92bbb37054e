//! `[approvals]` and `[moderation]`.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;

use crate::Template;
use crate::scalars::{duration, duration_or_zero};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Approvals {
    #[serde(deserialize_with = "duration_or_zero")]
    pub wait: Duration,
    #[serde(deserialize_with = "duration")]
    pub ttl: Duration,
    /// For each grant.
    pub max_open: usize,
    pub notify: bool,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Moderation {
    /// With none, there is no moderation.
    pub url: Option<Template>,
    pub headers: BTreeMap<String, Template>,
    pub private_network: bool,
    #[serde(deserialize_with = "duration")]
    pub timeout: Duration,
}

impl Default for Approvals {
    fn default() -> Self {
        Self { wait: Duration::from_secs(25), ttl: Duration::from_secs(600), max_open: 20, notify: true }
    }
}

impl Default for Moderation {
    fn default() -> Self {
        Self { url: None, headers: BTreeMap::new(), private_network: false, timeout: Duration::from_secs(10) }
    }
}

impl Moderation {
    pub(crate) fn check(&self) -> Result<(), String> {
        match &self.url {
            Some(url) => crate::server::check_url(url, &self.headers),
            None => (*self == Self::default()).then_some(()).ok_or("it needs a `url`".into()),
        }
    }
}
