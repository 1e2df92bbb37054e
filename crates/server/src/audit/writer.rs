//! Chains a group of events and commits it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use narthex_audit::{Chain, Event, Signer};
use narthex_store::Store;
use narthex_vault::Key;
use tokio::time::timeout;

use super::head::Head;
use super::notary::Notary;
use super::{link, row, spool};
use crate::{Error, Home};

const COMMIT_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Writer {
    store: Store,
    home: Home,
    /// `None` while sealed.
    open: Option<Open>,
}

struct Open {
    chain: Chain,
    signer: Arc<Signer>,
    /// `None` until it has been loaded, and after it has failed.
    notary: Option<Notary>,
    head: Head,
    /// Whether the last commit reported a failure. It may have succeeded all the same.
    in_doubt: bool,
}

/// What [`Writer::settle`] is to do beside storing the trees and the index.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Then {
    Nothing,
    Checkpoint,
}

impl Writer {
    pub(super) fn new(store: Store, home: Home) -> Self {
        Self { store, home, open: None }
    }

    pub(super) async fn unseal(&mut self, key: &Key) -> Result<(), Error> {
        let (mut chain, head) = (Chain::new(key), Head::open(&self.home)?);
        // If records are gone from the end, the chain goes on after them, and the gap shows for good.
        let ends = head.read().into_iter().chain(self.store.audit_head().await?.map(link));
        ends.max_by_key(|end| end.seq).iter().for_each(|end| chain.resume(end));
        let mut open = Open { chain, signer: Signer::new(key)?.into(), notary: None, head, in_doubt: false };
        let spooled = spool::read(&self.home.spool())?;
        if !spooled.is_empty() {
            open.commit(&self.store, &spooled).await?;
        }
        spool::clear(&self.home.spool())?;
        self.open = Some(open);
        Ok(())
    }

    pub(super) fn seal(&mut self) {
        self.open = None;
    }

    pub(super) fn written(&self) -> u64 {
        self.open.as_ref().map_or(0, |open| open.chain.seq())
    }

    /// After a failure it must be called again with the same events.
    pub(super) async fn commit(&mut self, events: &[Event]) -> Result<(), Error> {
        match &mut self.open {
            Some(open) => open.commit(&self.store, events).await,
            None => spool::append(&self.home.spool(), events).await,
        }
    }

    pub(super) fn is_due_to_settle(&self) -> bool {
        self.open.as_ref().is_some_and(|open| open.notary.as_ref().is_some_and(|notary| notary.is_due(&open.chain)))
    }

    /// Returns the last record that is covered.
    pub(super) async fn settle(&mut self, then: Then) -> Result<u64, Error> {
        let open = self.open.as_mut().filter(|open| !open.in_doubt);
        let open = open.ok_or_else(|| Error::Refused("the audit log is sealed, or cannot be written".into()))?;
        let mut notary = open.take_notary(&self.store).await?;
        in_time(notary.settle(&self.store, &open.chain)).await?;
        let notary = open.notary.insert(notary);
        if then == Then::Checkpoint {
            in_time(notary.checkpoint(&self.store)).await?;
        }
        Ok(open.chain.seq())
    }
}

impl Open {
    async fn commit(&mut self, store: &Store, events: &[Event]) -> Result<(), Error> {
        let notary = self.take_notary(store).await?;
        let (notary, mut chain, mut places) = (self.notary.insert(notary), self.chain.clone(), HashMap::new());
        let append = |event: &Event| {
            let place = places.entry(event.org.clone()).or_insert_with(|| notary.place(&event.org));
            (row(chain.append(event, place)), *place)
        };
        let (rows, places): (Vec<_>, Vec<_>) = events.iter().map(append).unzip();
        let in_doubt = std::mem::replace(&mut self.in_doubt, true);
        let commit = async {
            let already_there = in_doubt && store.audit_head().await?.as_ref() == rows.last();
            Ok(if already_there { Ok(()) } else { store.append_audit(rows).await }?)
        };
        in_time(commit).await?;
        self.head.note(chain.seq().cast_signed(), chain.mac());
        (self.chain.seq() + 1..).zip(events).zip(places).for_each(|((seq, event), next)| notary.add(seq, event, next));
        (self.chain, self.in_doubt) = (chain, false);
        Ok(())
    }

    async fn take_notary(&mut self, store: &Store) -> Result<Notary, Error> {
        match self.notary.take() {
            Some(notary) => Ok(notary),
            None => Box::pin(Notary::load(store, self.signer.clone(), self.chain.clone())).await,
        }
    }
}

async fn in_time(work: impl Future<Output = Result<(), Error>>) -> Result<(), Error> {
    timeout(COMMIT_TIMEOUT, work).await.map_err(|_| Error::Refused("the database does not answer".into()))?
}
