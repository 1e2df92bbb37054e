//! This server as one of several nodes on PostgreSQL. On SQLite it is alone, and its own steward.

mod counts;
mod mirror;
mod presence;
mod steward;
mod word;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use narthex_store::Store;

pub(crate) use self::counts::Counter;
use self::counts::Counts;
pub(crate) use self::presence::nodes;
pub(crate) use self::word::Word;
use crate::state::Narthex;
use crate::{Error, Home};

pub(crate) struct Node {
    pub(crate) id: Arc<str>,
    pub(crate) counts: Counts,
    is_steward: AtomicBool,
}

impl Node {
    /// `None` on SQLite.
    pub(crate) async fn claim(home: &Home, store: &Store) -> Result<Option<Self>, Error> {
        if !store.is_shared() {
            return Ok(None);
        }
        let id = home.node_id()?;
        store.claim_node(&id).await?;
        Ok(Some(Self { id: id.into(), counts: Counts::default(), is_steward: false.into() }))
    }
}

pub(crate) async fn join(narthex: &Arc<Narthex>) -> Result<(), Error> {
    let until_stopping = || narthex.stopping.clone();
    if narthex.node.is_some() {
        counts::recall(narthex).await?;
        mirror::start(narthex).await;
        narthex.report_presence().await?;
        tokio::spawn(until_stopping().run_until_cancelled_owned(counts::keep_sharing(narthex.clone())));
        tokio::spawn(until_stopping().run_until_cancelled_owned(presence::keep_reporting(narthex.clone())));
    }
    tokio::spawn(until_stopping().run_until_cancelled_owned(steward::stand(narthex.clone())));
    Ok(())
}

pub(crate) async fn leave(narthex: &Narthex) -> Result<(), Error> {
    counts::share(narthex).await?;
    presence::withdraw(narthex).await
}
