//! The audit log: its records, its checkpoints, and what is made of it.

use narthex_audit::Event;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// As it is stored, it also has `index`, `prev` and `salt`.
#[derive(Serialize, JsonSchema)]
pub struct AuditRecord {
    pub seq: u64,
    #[serde(flatten)]
    pub event: Event,
}

#[derive(Serialize, JsonSchema)]
pub struct ActivityPage {
    /// Latest first.
    pub records: Vec<AuditRecord>,
    /// Where the next page begins, if there may be more. A page can be short, or empty, before the end.
    pub next_before: Option<u64>,
}

#[derive(Serialize, JsonSchema)]
pub struct Overview {
    pub bucket_seconds: u64,
    /// Oldest first.
    pub buckets: Vec<Bucket>,
    /// The latest security records of that time.
    pub alarms: Vec<AuditRecord>,
}

#[derive(Serialize, JsonSchema)]
pub struct Bucket {
    pub time: String,
    /// With those that follow.
    pub calls: u64,
    pub refused: u64,
    pub asked: u64,
    pub failed: u64,
    /// Of those that ran.
    pub mean_ms: f64,
    pub max_ms: u64,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Verdict {
    pub ok: bool,
    /// How many records verified.
    pub records: u64,
    /// How many before them were pruned.
    pub pruned: u64,
    /// How many anchored checkpoints they matched.
    pub anchors: u64,
    pub first_bad: Option<u64>,
    pub reason: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Checkpoint {
    pub origin: String,
    pub size: u64,
    /// In base64.
    pub root: String,
    /// As it is signed.
    pub note: String,
    pub key: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct AuditStatus {
    /// The one that verifies this org's checkpoints.
    pub key: String,
    /// `None` is for ever.
    pub retention_seconds: Option<u64>,
    pub checkpoint: Option<Checkpoint>,
    /// These two are for an operator.
    pub sinks: Vec<SinkState>,
    pub pruning_failure: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct SinkState {
    pub name: String,
    /// `anchor` or `stream`.
    pub role: String,
    pub kind: String,
    /// How many records it does not cover yet.
    pub behind: u64,
    pub last_error: Option<String>,
}
