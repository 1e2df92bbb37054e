//! Chains a group of events and commits it to the log. On PostgreSQL, any node does so in its turn.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use narthex_audit::{Chain, Event, Signer};
use narthex_store::{Changes, Store, Turn};
use narthex_vault::{Key, LockedKey};
use tokio::time::timeout;

use super::head::Head;
use super::merging::{self, Harvest};
use super::notary::Notary;
use super::row;
use crate::{Error, Home};

const COMMIT_TIMEOUT: Duration = Duration::from_secs(10);

/// It exists only while the vault is unsealed.
pub(super) struct Writer {
    store: Store,
    key: LockedKey,
    chain: Chain,
    signer: Arc<Signer>,
    /// `None` until it has been loaded, and after it has failed.
    notary: Option<Notary>,
    head: Head,
    /// Whether the last commit reported a failure. It may have succeeded all the same.
    in_doubt: bool,
}

/// What is to be done once all that the nodes have recorded is in the log. Each includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Then {
    Nothing,
    /// Store the trees and the index.
    Settle,
    Checkpoint,
}

impl Writer {
    pub(super) async fn open(store: &Store, home: &Home, key: &Key) -> Result<Self, Error> {
        let (mut chain, head, signer) = (Chain::new(key), Head::open(home, "audit.head")?, Signer::new(key)?.into());
        head.read().iter().for_each(|(seq, mac)| chain.resume_at(*seq, mac));
        let mut writer =
            Self { store: store.clone(), key: key.clone().into(), chain, signer, notary: None, head, in_doubt: false };
        writer.find_the_end().await.map(|()| writer)
    }

    /// After a failure it must be called again with the same events.
    pub(super) async fn commit(&mut self, turn: &mut Turn<'_>, events: &[Event], rest: Changes) -> Result<(), Error> {
        let notary = self.take_notary(turn).await?;
        let (notary, mut chain, mut places) = (self.notary.insert(notary), self.chain.clone(), HashMap::default());
        let append = |event: &Event| {
            let place = places.entry(event.org.clone()).or_insert_with(|| notary.place(&event.org));
            (row(chain.append(event, place)), *place)
        };
        let (rows, places): (Vec<_>, Vec<_>) = events.iter().map(append).unzip();

        let (in_doubt, store) = (std::mem::replace(&mut self.in_doubt, true), &self.store);
        let commit = async {
            let already_there = in_doubt && store.audit_head().await?.as_ref() == rows.last();
            Ok(if already_there { Ok(()) } else { turn.append_audit(rows, rest).await }?)
        };
        in_time(commit).await?;
        self.head.note(chain.seq(), chain.mac());
        (self.chain.seq() + 1..).zip(events).zip(places).for_each(|((seq, event), next)| notary.add(seq, event, next));
        (self.chain, self.in_doubt) = (chain, false);
        Ok(())
    }

    pub(super) fn is_due_to_settle(&self) -> bool {
        self.notary.as_ref().is_some_and(|notary| notary.is_due(&self.chain))
    }

    /// Brings in what waits in the nodes' own chains, as far as they had come.
    pub(super) async fn merge(&mut self, turn: &mut Turn<'_>) -> Result<(), Error> {
        // Others may have had turns. A merge that was in doubt has taken its batches with it, or it has not.
        self.find_the_end().await?;
        self.in_doubt = false;
        if let Some(notary) = &self.notary
            && !notary.is_current(&self.store).await?
        {
            self.notary = None;
        }
        while let Some(Harvest { events, rest, is_all }) = merging::harvest(&self.store, &self.key).await? {
            self.commit(turn, &events, rest).await?;
            if self.is_due_to_settle() {
                self.finish(turn, Then::Settle).await?;
            }
            if is_all {
                break;
            }
        }
        Ok(())
    }

    /// Returns the last record.
    pub(super) async fn finish(&mut self, turn: &mut Turn<'_>, then: Then) -> Result<u64, Error> {
        if then >= Then::Settle {
            if self.in_doubt {
                return Err(Error::Refused("the audit log cannot be written".into()));
            }
            let mut notary = self.take_notary(turn).await?;
            in_time(notary.settle(turn, &self.chain)).await?;
            let notary = self.notary.insert(notary);
            if then == Then::Checkpoint {
                in_time(notary.checkpoint(&self.store, turn)).await?;
            }
        }
        Ok(self.chain.seq())
    }

    /// If records are gone from the end, the chain goes on after them, and the gap shows for good.
    async fn find_the_end(&mut self) -> Result<(), Error> {
        if let Some(end) = self.store.audit_head().await?.filter(|end| end.seq.cast_unsigned() > self.chain.seq()) {
            self.chain.resume_at(end.seq.cast_unsigned(), &end.mac);
            self.notary = None;
        }
        Ok(())
    }

    async fn take_notary(&mut self, turn: &mut Turn<'_>) -> Result<Notary, Error> {
        match self.notary.take() {
            Some(notary) => Ok(notary),
            None => Box::pin(Notary::load(&self.store, turn, self.signer.clone(), self.chain.clone())).await,
        }
    }
}

async fn in_time(work: impl Future<Output = Result<(), Error>>) -> Result<(), Error> {
    timeout(COMMIT_TIMEOUT, work).await.map_err(|_| narthex_store::Error::Silent)?
}
