//! What leaves Narthex for an auditor: an export, a proof of one record, and anchors. docs/evidence.md specifies them.

use std::collections::BTreeSet;

use base64::prelude::{BASE64_STANDARD, Engine};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::tree::{self, Hash, Tree};
use crate::{Checkpoint, Fault, Follower, Summary, VerifierKey};

pub const FORMAT: u32 = 1;

/// An export's first line. No line takes other members, or it could pass for a record with other tools.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Header {
    pub narthex_audit_export: u32,
    pub key: String,
    pub size: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CheckpointLine {
    pub checkpoint: String,
    /// In the one that stands for pruned records.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub frontier: Option<String>,
}

/// That one record is in a log.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "AuditProof")]
pub struct Proof {
    pub narthex_audit_proof: u32,
    pub key: String,
    /// Its exact text.
    pub record: String,
    pub index: u64,
    /// In base64, from the leaf up.
    pub path: Vec<String>,
    pub checkpoint: String,
}

/// Takes an export a line at a time, after its header.
pub struct Verifier {
    key: VerifierKey,
    size: u64,
    line: u64,
    anchors: BTreeSet<Checkpoint>,
    follower: Option<Follower>,
}

impl CheckpointLine {
    pub fn text(checkpoint: String, frontier: Option<&[u8]>) -> String {
        serde_json::json!(Self { checkpoint, frontier: frontier.map(|bytes| BASE64_STANDARD.encode(bytes)) })
            .to_string()
            + "\n"
    }
}

/// The notes in an anchor: lines as in an export, or plain notes one after another. A line that a crash tore is passed over.
pub fn anchored_notes(text: &str) -> Vec<String> {
    let (mut notes, mut plain) = (Vec::new(), String::new());
    for line in text.lines().map(str::trim) {
        match serde_json::from_str::<CheckpointLine>(line) {
            Ok(line) => notes.push(line.checkpoint),
            Err(_) if line.starts_with('{') || (line.is_empty() && plain.is_empty()) => {}
            Err(_) if line.starts_with('\u{2014}') => notes.push(format!("{}{line}\n", std::mem::take(&mut plain))),
            Err(_) => plain = format!("{plain}{line}\n"),
        }
    }
    notes
}

impl Proof {
    pub fn new(key: &VerifierKey, record: String, index: u64, path: &[Hash], checkpoint: String) -> Self {
        let path = path.iter().map(|hash| BASE64_STANDARD.encode(hash)).collect();
        Self { narthex_audit_proof: FORMAT, key: key.to_string(), record, index, path, checkpoint }
    }

    /// The checkpoint that it is under, if it holds.
    pub fn check(&self, key: &VerifierKey) -> Option<Checkpoint> {
        let path: Vec<Hash> =
            self.path.iter().map(|hash| BASE64_STANDARD.decode(hash).ok()?.try_into().ok()).collect::<Option<_>>()?;
        let root = |size| tree::root_from(tree::leaf(self.record.as_bytes()), self.index, size, &path);
        key.open(&self.checkpoint).filter(|checkpoint| root(checkpoint.size) == Some(checkpoint.root))
    }
}

impl Verifier {
    pub fn new(key: VerifierKey, header: &Header, anchors: BTreeSet<Checkpoint>) -> Self {
        Self { key, size: header.size, line: 1, anchors, follower: None }
    }

    /// Without its line break.
    pub fn line(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        self.line += 1;
        let line = self.line;
        if bytes.is_empty() {
            return Ok(());
        }
        let parsed = bytes
            .starts_with(br#"{"checkpoint""#)
            .then(|| serde_json::from_slice::<CheckpointLine>(bytes).ok())
            .flatten();
        let unsigned =
            || Fault { seq: 0, line, reason: "a checkpoint is not signed with this log's key, or was changed".into() };
        match parsed {
            None => self.follower(Tree::default())?.record(bytes, line),
            Some(CheckpointLine { checkpoint, frontier: Some(frontier) }) if self.follower.is_none() => {
                let base = BASE64_STANDARD
                    .decode(frontier)
                    .ok()
                    .and_then(|frontier| self.key.open_tree(&checkpoint, &frontier));
                self.follower(base.ok_or_else(unsigned)?).map(drop)
            }
            Some(CheckpointLine { checkpoint, .. }) => {
                let checkpoint = self.key.open(&checkpoint).ok_or_else(unsigned)?;
                self.follower(Tree::default())?.checkpoint(checkpoint, line)
            }
        }
    }

    /// An export holds at least the record of its own making.
    pub fn finish(self) -> Result<Summary, Fault> {
        let empty = || Fault { seq: 1, line: 2, reason: "it holds no record".into() };
        let summary = self.follower.ok_or_else(empty)?.finish(Some(self.size))?;
        (summary.records > 0).then_some(summary).ok_or_else(empty)
    }

    fn follower(&mut self, base: Tree) -> Result<&mut Follower, Fault> {
        let follower =
            self.follower.take().map_or_else(|| Follower::new(base, std::mem::take(&mut self.anchors)), Ok)?;
        Ok(self.follower.insert(follower))
    }
}
