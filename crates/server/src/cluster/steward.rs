//! What must be done once, and not by each node, is done by the steward: whichever unsealed node has the lock.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use narthex_store::{Lock, Turn};
use tokio::time::sleep;

use crate::audit;
use crate::state::Narthex;

const LOOK_EVERY: Duration = Duration::from_millis(500);
const MERGE_EVERY: Duration = Duration::from_millis(200);
const TRIM_EVERY: Duration = Duration::from_secs(60);

pub(super) async fn stand(narthex: Arc<Narthex>) {
    let lock = Lock::new(&narthex.store, "steward");
    let note = |is_steward| narthex.node.iter().for_each(|node| node.is_steward.store(is_steward, Relaxed));
    loop {
        if narthex.unsealed.load().is_some()
            && let Ok(Some(turn)) = lock.try_turn().await
        {
            note(true);
            tokio::select! {
                () = until_deposed(&narthex, turn) => {}
                () = audit::keep_up(narthex.clone()) => {}
                _ = async { tokio::join!(keep_merging(&narthex), keep_trimming(&narthex)) }, if narthex.node.is_some() => {}
            }
            note(false);
        }
        sleep(LOOK_EVERY).await;
    }
}

async fn until_deposed(narthex: &Narthex, mut turn: Turn<'_>) {
    while narthex.unsealed.load().is_some() && turn.is_still_held().await {
        sleep(LOOK_EVERY).await;
    }
}

async fn keep_merging(narthex: &Narthex) {
    let mut was_failing = false;
    loop {
        sleep(MERGE_EVERY).await;
        if narthex.store.has_batches().await.unwrap_or_default() {
            let failure = narthex.recorder.merge().await.err();
            failure
                .iter()
                .filter(|_| !was_failing)
                .for_each(|why| tracing::error!("the nodes' records wait to be merged: {why}"));
            was_failing = failure.is_some();
        }
    }
}

async fn keep_trimming(narthex: &Narthex) {
    loop {
        sleep(TRIM_EVERY).await;
        let trimming = async {
            narthex.store.trim_feed().await.map_err(Into::into).and(super::presence::forget_the_dead(narthex).await)
        };
        trimming.await.unwrap_or_else(|error| tracing::warn!("what is old could not be removed: {error}"));
    }
}
