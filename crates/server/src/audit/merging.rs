//! Takes events off the nodes' own chains for the log. Each keeps its place in its node's chain, so the log shows
//! for good if any were removed before they came here.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use narthex_audit::{Batch, Branch, Event};
use narthex_gate::Transport;
use narthex_store::{BatchRow, Changes, CursorRow, INSTALLATION, Store};
use narthex_vault::Key;

use super::Actor;
use crate::Error;

const EVENTS_AT_ONCE: u64 = 4096;

pub(super) struct Harvest {
    pub(super) events: Vec<Event>,
    /// To be committed with their records.
    pub(super) rest: Changes,
    pub(super) is_all: bool,
}

/// `None` if no batch waits.
pub(super) async fn harvest(store: &Store, key: &Key) -> Result<Option<Harvest>, Error> {
    let (mut events, mut taken, mut branches) = (Vec::new(), 0, HashMap::new());
    for row in store.batches(EVENTS_AT_ONCE).await? {
        let (node, batch) = (row.node.clone(), batch(row));
        let (branch, last_taken) = match branches.entry(node.clone()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let CursorRow { seq, mac, .. } = store.cursor(&cursor(&node)).await?;
                new.insert((Branch::new(key, &node, seq, &mac)?, 0))
            }
        };
        (*last_taken, taken) = (batch.first_seq, taken + batch.last_seq.saturating_sub(batch.first_seq) + 1);
        // A commit that was in doubt has been repeated.
        if batch.last_seq <= branch.seq() {
            continue;
        }
        let (after, first) = (branch.seq(), batch.first_seq);
        match branch.follow(&batch) {
            Some((own, true)) => events.extend(own),
            Some((own, false)) => {
                events.push(alarm(format!("the chain of {node:?} goes on with record {first} after record {after}")));
                events.extend(own);
            }
            None => events.push(alarm(format!("a batch after record {after} of {node:?} was changed or forged"))),
        }
    }
    if branches.is_empty() {
        return Ok(None);
    }
    let rest = branches.into_iter().fold(Changes::default(), |rest, (node, (branch, last_taken))| {
        let merged = CursorRow { name: cursor(&node), seq: branch.seq(), mac: branch.mac().into() };
        rest.put(INSTALLATION, &merged).delete_batches(&node, last_taken)
    });
    Ok(Some(Harvest { events, rest, is_all: taken < EVENTS_AT_ONCE }))
}

pub(super) fn cursor(node: &str) -> String {
    format!("node {node}")
}

pub(super) fn batch(BatchRow { first_seq, last_seq, events, mac, .. }: BatchRow) -> Batch {
    Batch { first_seq, last_seq, events, mac }
}

fn alarm(what: String) -> Event {
    tracing::error!("the audit log was tampered with: {what}");
    Actor::anonymous(Transport::Stdio, None).alarm("audit.merge", "broken_chain", &what)
}
