//! Each node holds callers to their limits by itself, and tells the others twice a second what it has counted.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_identity::{Grant, Overdrawn};
use narthex_store::{Change, Changes, INSTALLATION, Topic};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::front::Throttle;
use crate::state::Narthex;

const SHARE_EVERY: Duration = Duration::from_millis(500);
const COUNTS_IN_A_CHANGE: usize = 1000;

/// What has not been shared yet.
#[derive(Default)]
pub(crate) struct Counts(Mutex<HashMap<Counter, isize>>);

#[derive(PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Counter {
    /// An org, and a grant in it.
    Calls(Arc<str>, Arc<str>),
    Throttled(Throttle, String),
    /// The run with this pass is still going.
    Heard(String),
}

impl Counts {
    pub(crate) fn add(&self, counter: Counter, amount: isize) {
        *self.0.lock().entry(counter).or_default() += amount;
    }
}

impl Narthex {
    /// Counts one call, unless it would pass a limit.
    pub(crate) fn spend(&self, grant: &Grant) -> Result<(), Overdrawn> {
        grant.spend(&self.config.load().authority, SystemTime::now())?;
        self.node.iter().for_each(|node| node.counts.add(Counter::Calls(grant.org().clone(), grant.id.clone()), 1));
        Ok(())
    }

    /// The error is how many seconds to wait.
    pub(crate) fn throttle(&self, throttle: Throttle, key: String, amount: isize, limit: usize) -> Result<(), u64> {
        self.throttles.add(throttle, &key, amount, limit)?;
        if let Some(node) = &self.node {
            node.counts.add(Counter::Throttled(throttle, key), amount);
        }
        Ok(())
    }
}

pub(super) async fn keep_sharing(narthex: Arc<Narthex>) {
    loop {
        tokio::time::sleep(SHARE_EVERY).await;
        let _nothing_more_is_counted_without_the_database = share(&narthex).await;
    }
}

pub(super) async fn share(narthex: &Narthex) -> Result<(), Error> {
    let Some(node) = &narthex.node else { return Ok(()) };
    let counts: Vec<_> =
        std::mem::take(&mut *node.counts.0.lock()).into_iter().filter(|(_, amount)| *amount != 0).collect();
    let topics = counts.chunks(COUNTS_IN_A_CHANGE).map(|some| Topic::Counts(serde_json::json!(some).to_string()));
    Ok(narthex
        .store
        .commit(topics.fold(Changes::default(), |changes, topic| changes.about(INSTALLATION, topic)))
        .await?)
}

/// So that a node that has just started is no way around the hourly limits.
pub(super) async fn recall(narthex: &Narthex) -> Result<(), Error> {
    let recall = |Change { topic, made_at, .. }| {
        if let Topic::Counts(text) = topic {
            hear(narthex, &text, Some(made_at));
        }
    };
    Ok(narthex.store.earlier_counts(recall).await?)
}

/// Of counts from an `earlier` time, only calls still matter.
pub(super) fn hear(narthex: &Narthex, text: &str, earlier: Option<SystemTime>) {
    for (counter, amount) in serde_json::from_str::<Vec<(Counter, isize)>>(text).unwrap_or_default() {
        match counter {
            Counter::Calls(org, grant) => {
                if let Ok(grant) = narthex.directory.grant(&org, &grant) {
                    grant.count(amount.try_into().unwrap_or_default(), earlier.unwrap_or_else(SystemTime::now));
                }
            }
            _ if earlier.is_some() => {}
            Counter::Throttled(throttle, key) => _ = narthex.throttles.add(throttle, &key, amount, usize::MAX),
            Counter::Heard(pass) => narthex.passes.hear_of(&pass, true),
        }
    }
}
