//! Keeps each org's Merkle tree and the index in step with the chain. Both are stored now and then, and after a crash
//! they are made up from the records since, so no call waits for them.

use std::sync::Arc;
use std::time::SystemTime;

use foldhash::HashMap;
use narthex_audit::tree::{self, Hash, Tree};
use narthex_audit::{Chain, Event, Place, Signer};
use narthex_store::{Changes, CheckpointRow, CursorRow, INSTALLATION, Store, SubtreeRow, TreeRow, Turn};
use serde::Deserialize;

use super::index::Index;
use super::{PAGE, link};
use crate::Error;

/// Narrower subtrees are worked out from their records when a proof needs them.
pub(super) const NARROWEST_STORED: u64 = 256;
const CURSOR: &str = "trees";
const SETTLE_EVERY: u64 = 4096;

pub(super) struct Notary {
    signer: Arc<Signer>,
    logs: HashMap<Arc<str>, Log>,
    index: Index,
    /// The last record whose part in them is stored.
    settled: u64,
}

#[derive(Default)]
struct Log {
    tree: Tree,
    last_leaf: Hash,
    subtrees: Vec<SubtreeRow>,
    is_unsettled: bool,
}

/// A stored record's leaf in its org's tree.
#[derive(Deserialize)]
pub(super) struct Placed {
    pub(super) index: u64,
}

impl Notary {
    pub(super) async fn load(
        store: &Store,
        turn: &mut Turn<'_>,
        signer: Arc<Signer>,
        mut chain: Chain,
    ) -> Result<Self, Error> {
        let (CursorRow { seq, mac, .. }, mut logs) = (store.cursor(CURSOR).await?, HashMap::default());
        for (org, TreeRow { note, frontier, last_leaf }) in store.trees().await? {
            match signer.key(&org).open_tree(&note, &frontier) {
                Some(tree) => _ = logs.insert(org.into(), Log { tree, last_leaf, ..Log::default() }),
                None => tracing::error!("the audit tree of {org:?} was tampered with, so its exports will not verify"),
            }
        }
        let mut notary = Self { signer, logs, index: Index::default(), settled: seq };
        chain.resume_at(seq, &mac);
        loop {
            let page = store.audit_after(chain.seq().cast_signed(), PAGE).await?;
            if page.is_empty() {
                return Ok(notary);
            }
            for link in page.into_iter().map(link) {
                // Only what we wrote is ever signed. Anything else leaves a hole, which no export can fill.
                let is_ours =
                    chain.follow(&link).inspect_err(|broken| tracing::error!("the audit log: {broken}")).is_ok();
                chain.resume(&link);
                if let (true, Ok(Placed { index }), Ok(event)) =
                    (is_ours, serde_json::from_str(&link.record), serde_json::from_str::<Event>(&link.record))
                {
                    notary.add(
                        link.seq,
                        &event,
                        Place { index: index + 1, last_leaf: tree::leaf(link.record.as_bytes()) },
                    );
                }
            }
            if notary.is_due(&chain) {
                notary.settle(turn, &chain).await?;
            }
        }
    }

    pub(super) fn place(&self, org: &str) -> Place {
        self.logs.get(org).map(|log| Place { index: log.tree.size(), last_leaf: log.last_leaf }).unwrap_or_default()
    }

    /// For a record that is durable. `next` is the place after it.
    pub(super) fn add(&mut self, seq: u64, event: &Event, next: Place) {
        let Log { tree, last_leaf, subtrees, is_unsettled } = self.logs.entry(event.org.clone()).or_default();
        while tree.size() < next.index {
            *last_leaf = if tree.size() + 1 == next.index { next.last_leaf } else { Hash::default() };
            tree.push(*last_leaf, |tree::Subtree { first, width }, hash| {
                subtrees.extend((width >= NARROWEST_STORED).then_some(SubtreeRow { width, first_leaf: first, hash }));
            });
        }
        *is_unsettled = true;
        self.index.add(seq, event);
    }

    /// False if another node has stored what this one still holds.
    pub(super) async fn is_current(&self, store: &Store) -> Result<bool, Error> {
        Ok(store.cursor(CURSOR).await?.seq == self.settled)
    }

    pub(super) fn is_due(&self, chain: &Chain) -> bool {
        chain.seq().saturating_sub(self.settled) >= SETTLE_EVERY
    }

    /// After a failure it must be loaded anew.
    pub(super) async fn settle(&mut self, turn: &mut Turn<'_>, chain: &Chain) -> Result<(), Error> {
        if chain.seq() == self.settled {
            return Ok(());
        }
        let cursor = CursorRow { name: CURSOR.into(), seq: chain.seq(), mac: chain.mac().into() };
        let mut changes = std::mem::take(&mut self.index).into_changes(Changes::default().put(INSTALLATION, &cursor));
        for (org, log) in self.logs.iter_mut().filter(|(_, log)| log.is_unsettled) {
            let row = TreeRow {
                note: self.signer.sign(org, &log.tree),
                frontier: log.tree.frontier_bytes(),
                last_leaf: log.last_leaf,
            };
            changes =
                log.subtrees.drain(..).fold(changes.put(org, &row), |changes, subtree| changes.put(org, &subtree));
            log.is_unsettled = false;
        }
        turn.commit(changes).await?;
        self.settled = chain.seq();
        Ok(())
    }

    /// A round of checkpoints, after settling: one for each org that has records since its last.
    pub(super) async fn checkpoint(&self, store: &Store, turn: &mut Turn<'_>) -> Result<(), Error> {
        let (mut changes, seq, created_at) = (Changes::default(), self.settled, SystemTime::now());
        for (org, Log { tree, .. }) in &self.logs {
            let frontier = tree.frontier_bytes();
            if store.checkpoint_at(org, seq).await?.is_none_or(|last| last.frontier != frontier) {
                changes =
                    changes.put(org, &CheckpointRow { seq, note: self.signer.sign(org, tree), frontier, created_at });
            }
        }
        Ok(turn.commit(changes).await?)
    }
}
