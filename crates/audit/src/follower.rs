//! Follows one org's records in constant memory, and compares their tree with checkpoints and anchors. The roots prove
//! that something is wrong. `index` and `prev` only say where.

use std::borrow::Cow;
use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::Checkpoint;
use crate::tree::{Hash, Tree, abbreviated, leaf};

/// The action of the record that accounts for a log's missing beginning.
pub const PRUNE: &str = "audit.prune";

/// That record's arguments.
#[derive(Serialize, Deserialize)]
pub struct Pruned {
    /// How many of the org's records are gone.
    pub size: u64,
    /// The last of any org's that is.
    pub through: u64,
    /// The time that all of them were older than.
    pub before: String,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Fault {
    /// The first record that cannot be trusted.
    pub seq: u64,
    /// In a file, from 1.
    pub line: u64,
    pub reason: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    pub records: u64,
    pub pruned: u64,
    /// How many anchored checkpoints it matched, and how many records the last of them covers.
    pub anchors: u64,
    pub anchored: u64,
}

pub struct Follower {
    tree: Tree,
    anchors: BTreeSet<Checkpoint>,
    summary: Summary,
    is_pruning_recorded: bool,
    last: Seen,
    last_leaf: Option<Hash>,
    /// The last record under a root that matched.
    last_proven: Seen,
    /// The record before `last`, if the two do not fit together.
    suspect: Option<Seen>,
}

#[derive(Clone, Copy, Default)]
struct Seen {
    seq: u64,
    line: u64,
}

#[derive(Deserialize)]
struct Fields<'a> {
    seq: u64,
    index: u64,
    #[serde(borrow)]
    prev: Cow<'a, str>,
    #[serde(borrow)]
    action: Cow<'a, str>,
    #[serde(borrow)]
    arguments: Option<&'a RawValue>,
}

impl Follower {
    /// `base` is the tree of the records that were pruned.
    pub fn new(base: Tree, mut anchors: BTreeSet<Checkpoint>) -> Result<Self, Fault> {
        // Or pruning would hide a rollback.
        if anchors.last().is_some_and(|latest| latest.size < base.size()) {
            let reason =
                "its anchors cover only records that were pruned, and prove nothing of the rest; get a later one";
            return Err(Seen { seq: 0, line: 2 }.fault(reason.into()));
        }
        anchors.retain(|anchor| anchor.size >= base.size());
        let (summary, last) = (Summary { pruned: base.size(), ..Summary::default() }, Seen::default());
        let is_pruning_recorded = base.size() == 0;
        let mut follower = Self {
            tree: base,
            anchors,
            summary,
            is_pruning_recorded,
            last,
            last_leaf: None,
            last_proven: last,
            suspect: None,
        };
        follower.meet_anchors().map(|()| follower)
    }

    pub fn size(&self) -> u64 {
        self.tree.size()
    }

    pub fn record(&mut self, bytes: &[u8], line: u64) -> Result<(), Fault> {
        let (after, next) = (self.last.seq, Seen { seq: self.last.seq + 1, line });
        let Ok(Fields { seq, index, prev, action, arguments }) = serde_json::from_slice(bytes) else {
            return Err(next.fault(format!("what follows record {after} is no record")));
        };
        let fits = self.last_leaf.is_none_or(|last| abbreviated(&last) == prev);
        if let Some(suspect) = self.suspect {
            return Err(if fits { suspect } else { self.last }.changed());
        }
        if index > self.size() {
            return Err(
                next.fault(format!("a record is missing or out of order between record {after} and record {seq}"))
            );
        }
        if index < self.size() {
            return Err(Seen { seq: seq.min(next.seq), line }
                .fault(format!("record {seq}, or the one before it, was inserted or moved")));
        }
        if action == PRUNE {
            let pruned = arguments.and_then(|arguments| serde_json::from_str::<Pruned>(arguments.get()).ok());
            self.is_pruning_recorded |= pruned.is_some_and(|pruned| pruned.size >= self.summary.pruned);
        }
        (self.suspect, self.last) = ((!fits).then_some(self.last), Seen { seq, line });
        self.tree.push(*self.last_leaf.insert(leaf(bytes)), |_, _| {});
        self.summary.records += 1;
        self.meet_anchors()
    }

    /// One that claims to cover exactly the records so far.
    pub fn checkpoint(&mut self, Checkpoint { size, root }: Checkpoint, line: u64) -> Result<(), Fault> {
        self.suspect.map_or(Ok(()), |suspect| Err(suspect.changed()))?;
        let (Seen { seq, .. }, since) = (self.last, self.last_proven.seq);
        if size > self.size() {
            return Err(Seen { seq: seq + 1, line }.fault(format!(
                "records are missing after record {seq}: a checkpoint has {} more",
                size - self.size()
            )));
        }
        if size < self.size() {
            return Err(self
                .last
                .fault(format!("record {seq} was inserted or moved: the checkpoint after it does not cover it")));
        }
        if root != self.tree.root() {
            return Err(self.last.fault(format!("record {seq} was changed, or others after record {since} were rewritten: they do not match their checkpoint")));
        }
        self.last_proven = self.last;
        Ok(())
    }

    /// `size` is how many records there should be, where that is known.
    pub fn finish(self, size: Option<u64>) -> Result<Summary, Fault> {
        self.suspect.map_or(Ok(()), |suspect| Err(suspect.changed()))?;
        let (seq, next) = (self.last.seq, Seen { seq: self.last.seq + 1, line: self.last.line + 1 });
        if size.is_some_and(|size| size != self.size() || self.last_proven.line != self.last.line) {
            return Err(next.fault(format!(
                "its end was cut off or added to: it stops at record {seq}, and not at its last checkpoint"
            )));
        }
        if let Some(anchor) = self.anchors.last() {
            let cause = "its end was cut off, it was rolled back, or this is an older copy";
            return Err(next.fault(format!(
                "an anchor has {} more records after record {seq}: {cause}",
                anchor.size - self.size()
            )));
        }
        let beginning = Seen { seq: 1, line: 2 };
        self.is_pruning_recorded
            .then_some(self.summary)
            .ok_or_else(|| beginning.fault("its beginning is missing, and no record says that it was pruned".into()))
    }

    fn meet_anchors(&mut self) -> Result<(), Fault> {
        while let Some(anchor) = self.anchors.first().copied().filter(|anchor| anchor.size == self.size()) {
            if anchor.root != self.tree.root() {
                let (seq, since) = (self.last.seq, self.summary.anchored);
                let reason = format!(
                    "up to record {seq} it is not the log that was anchored: it was rolled back or rewritten after its first {since} records"
                );
                return Err(self.suspect.map_or(self.last.fault(reason), Seen::changed));
            }
            self.anchors.pop_first();
            (self.summary.anchors, self.summary.anchored) = (self.summary.anchors + 1, anchor.size);
        }
        Ok(())
    }
}

impl Seen {
    fn fault(self, reason: String) -> Fault {
        Fault { seq: self.seq, line: self.line, reason }
    }

    fn changed(self) -> Fault {
        self.fault(format!("record {} was changed", self.seq))
    }
}
