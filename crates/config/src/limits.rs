//! `[limits]`: how far a peer can make things grow.

use std::time::Duration;

use serde::Deserialize;

use crate::scalars::{duration, size};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    #[serde(deserialize_with = "size")]
    pub message_size: usize,
    pub json_depth: usize,
    #[serde(deserialize_with = "duration")]
    pub header_timeout: Duration,
    #[serde(deserialize_with = "duration")]
    pub idle_timeout: Duration,
    /// For each grant.
    pub calls_in_flight: usize,
    /// For each grant.
    pub streams: usize,
    pub connections: usize,
    /// For each agent's project, server or command.
    pub proxy_requests_per_minute: usize,
    /// These three are for each source address.
    pub registrations_per_minute: usize,
    pub token_requests_per_minute: usize,
    pub failed_sign_ins_per_minute: usize,
    #[serde(deserialize_with = "size")]
    pub audit_arguments: usize,
    #[serde(deserialize_with = "duration")]
    pub background_idle: Duration,
    /// How long calls under way get after SIGTERM.
    #[serde(deserialize_with = "duration")]
    pub drain: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            message_size: 16 << 20,
            json_depth: 128,
            header_timeout: Duration::from_secs(10),
            idle_timeout: Duration::from_secs(120),
            calls_in_flight: 256,
            streams: 256,
            connections: 16_384,
            proxy_requests_per_minute: 6000,
            registrations_per_minute: 30,
            token_requests_per_minute: 120,
            failed_sign_ins_per_minute: 10,
            audit_arguments: 16 << 10,
            background_idle: Duration::from_secs(30 * 60),
            drain: Duration::from_secs(25),
        }
    }
}

impl Limits {
    pub fn framing(&self) -> narthex_mcp::Limits {
        narthex_mcp::Limits { message_size: self.message_size, json_depth: self.json_depth }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        for (key, value, range) in [
            ("message_size", self.message_size, 1024..=1 << 30),
            ("json_depth", self.json_depth, 16..=512),
            ("calls_in_flight", self.calls_in_flight, 1..=1 << 20),
            ("streams", self.streams, 1..=1 << 20),
            ("connections", self.connections, 1..=1 << 20),
            ("proxy_requests_per_minute", self.proxy_requests_per_minute, 1..=1 << 30),
            ("registrations_per_minute", self.registrations_per_minute, 1..=1 << 20),
            ("token_requests_per_minute", self.token_requests_per_minute, 1..=1 << 20),
            ("failed_sign_ins_per_minute", self.failed_sign_ins_per_minute, 1..=1 << 20),
            ("audit_arguments", self.audit_arguments, 0..=1 << 20),
        ] {
            if !range.contains(&value) {
                return Err(format!("`{key}` must be from {} to {}", range.start(), range.end()));
            }
        }
        Ok(())
    }
}
