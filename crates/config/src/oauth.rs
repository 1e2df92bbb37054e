//! `[oauth]`: Narthex as an authorization server.

use std::time::Duration;

use serde::Deserialize;

use crate::scalars::{duration, duration_or_zero};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct OAuth {
    pub auto_approve_clients: bool,
    #[serde(deserialize_with = "duration")]
    pub access_token_ttl: Duration,
    #[serde(deserialize_with = "duration")]
    pub refresh_token_ttl: Duration,
    #[serde(deserialize_with = "duration_or_zero")]
    pub refresh_grace: Duration,
    pub revoke_access_on_refresh: bool,
    #[serde(deserialize_with = "duration")]
    pub elevation_ttl: Duration,
    /// How long a sign-in counts as fresh proof of its user.
    #[serde(deserialize_with = "duration")]
    pub fresh_for: Duration,
    /// Whether a client's metadata document and keys may be on a private network.
    pub private_network: bool,
}

impl Default for OAuth {
    fn default() -> Self {
        Self {
            auto_approve_clients: false,
            access_token_ttl: Duration::from_secs(3600),
            refresh_token_ttl: Duration::from_secs(30 * 24 * 3600),
            refresh_grace: Duration::from_secs(60),
            revoke_access_on_refresh: false,
            elevation_ttl: Duration::from_secs(300),
            fresh_for: Duration::from_secs(300),
            private_network: false,
        }
    }
}
