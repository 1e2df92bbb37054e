//! On PostgreSQL, records are durable in their node's own chain first, so that no node waits for another.

use std::sync::Arc;
use std::time::SystemTime;

use narthex_audit::{Batch, Branch, Event};
use narthex_store::{BatchRow, Store};
use narthex_vault::Key;

use super::head::Head;
use super::merging;
use crate::{Error, Home};

const EVENTS_IN_A_BATCH: usize = 1024;

pub(super) struct Appender {
    store: Store,
    node: Arc<str>,
    branch: Branch,
    head: Head,
    /// Batches are merged in the order of their times, which must not go back with the clock.
    last_made_at: SystemTime,
    /// How many events of a commit that has failed are stored.
    stored: usize,
}

impl Appender {
    pub(super) async fn open(store: &Store, home: &Home, node: &Arc<str>, key: &Key) -> Result<Self, Error> {
        // In this order, since merging moves a batch from the first to the second.
        let (last, merged) = (store.last_batch(node).await?, store.cursor(&merging::cursor(node)).await?);
        let (head, last_made_at) = (Head::open(home, "node.head")?, last.as_ref().map(|row| row.made_at));
        // If batches are gone from the end, the chain goes on after them, and the gap shows for good.
        let (seq, mac) = head.read().filter(|(seq, _)| *seq > merged.seq).unwrap_or((merged.seq, merged.mac));
        let mut branch = Branch::new(key, node, seq, &mac)?;
        last.filter(|row| row.last_seq > seq).into_iter().for_each(|row| branch.pass(&merging::batch(row)));
        let last_made_at = last_made_at.unwrap_or(SystemTime::UNIX_EPOCH);
        Ok(Self { store: store.clone(), node: node.clone(), branch, head, last_made_at, stored: 0 })
    }

    /// After a failure it must be called again with the same events.
    pub(super) async fn commit(&mut self, events: &[Event]) -> Result<(), Error> {
        for some in events.get(self.stored..).unwrap_or_default().chunks(EVENTS_IN_A_BATCH) {
            self.last_made_at = self.last_made_at.max(SystemTime::now());
            let mut branch = self.branch.clone();
            let Batch { first_seq, last_seq, events, mac } = branch.append(some);
            let (node, made_at) = (self.node.to_string(), self.last_made_at);
            self.store.append_batch(&BatchRow { node, first_seq, last_seq, events, mac, made_at }).await?;
            self.head.note(branch.seq(), branch.mac());
            (self.branch, self.stored) = (branch, self.stored + some.len());
        }
        self.stored = 0;
        Ok(())
    }
}
