//! The queue in front of the audit writer. When it is full callers wait, and while the writer
//! fails they are refused. It never drops a record.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use narthex_audit::{Event, Failure};
use narthex_store::Store;
use narthex_vault::Key;
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, sleep, timeout};

use super::log::Log;
use super::writer::Then;
use crate::{Error, Home};

/// How long records gather before a commit, unless someone waits for one. With the commit itself
/// this is the window in which a crash loses the records of reads.
const GATHER: Duration = Duration::from_millis(40);
/// How long a caller that waits gives others to join it, if the last commit was shared too. A
/// commit costs far more than a record.
const LINGER: Duration = Duration::from_millis(1);
const RETRY: Duration = Duration::from_millis(250);
const MAX_QUEUED_BYTES: usize = 8 << 20;
const BYTES_BESIDE_ARGUMENTS: usize = 1024;
const REJECTIONS_PER_MINUTE: u32 = 60;

#[derive(Clone, Debug, thiserror::Error)]
#[error("the audit log cannot be written, so nothing may run: {0}")]
pub(crate) struct Unrecorded(Arc<str>);

pub(crate) struct Recorder {
    queue: Mutex<Queue>,
    log: Log,
    not_empty: Notify,
    urgent: Notify,
    room: Notify,
}

#[derive(Default)]
struct Queue {
    events: Vec<Event>,
    bytes: usize,
    waiters: Vec<oneshot::Sender<Result<(), Unrecorded>>>,
    failure: Option<Unrecorded>,
    minute_began: Option<Instant>,
    /// In this minute, by grant.
    rejections: HashMap<Option<Arc<str>>, u32>,
}

impl Recorder {
    /// Until it is given the key, it spools.
    pub(crate) fn new(home: &Home, store: Store, node: Option<Arc<str>>) -> Self {
        let log = Log::new(home, store, node);
        Self { queue: Mutex::default(), log, not_empty: Notify::new(), urgent: Notify::new(), room: Notify::new() }
    }

    /// Must pass before anything is done that will need a record.
    pub(crate) async fn admit(&self) -> Result<(), Unrecorded> {
        loop {
            let room = self.room.notified();
            match &*self.queue.lock() {
                Queue { failure: Some(failure), .. } => return Err(failure.clone()),
                Queue { bytes, .. } if *bytes < MAX_QUEUED_BYTES => return Ok(()),
                _ => self.urgent.notify_one(),
            }
            room.await;
        }
    }

    /// For what was admitted.
    pub(crate) fn record(&self, event: Event) {
        let mut queue = self.queue.lock();
        queue.bytes += BYTES_BESIDE_ARGUMENTS + event.arguments.as_ref().map_or(0, |arguments| arguments.get().len());
        queue.events.push(event);
        if queue.events.len() == 1 {
            self.not_empty.notify_one();
        }
    }

    pub(crate) async fn record_durably(&self, event: Event) -> Result<(), Unrecorded> {
        self.record(event);
        self.flush().await
    }

    /// Completes when everything recorded so far is durable.
    pub(crate) async fn flush(&self) -> Result<(), Unrecorded> {
        let (waiter, durable) = oneshot::channel();
        self.queue.lock().waiters.push(waiter);
        self.not_empty.notify_one();
        self.urgent.notify_one();
        durable.await.unwrap_or_else(|_| Err(Unrecorded("Narthex is stopping".into())))
    }

    /// For a request turned away at the door. These cost their sender nothing, so only so many are
    /// kept for each grant, and for all strangers together.
    pub(crate) fn record_rejection(&self, mut event: Event) {
        let mut queue = self.queue.lock();
        if queue.minute_began.is_none_or(|began| began.elapsed() > Duration::from_secs(60)) {
            (queue.minute_began, queue.rejections) = (Some(Instant::now()), HashMap::new());
        }
        let is_full = queue.bytes >= MAX_QUEUED_BYTES;
        let count = queue.rejections.entry(event.grant.clone()).or_default();
        *count = count.saturating_add(1);
        if *count > REJECTIONS_PER_MINUTE || is_full {
            return;
        }
        if *count == REJECTIONS_PER_MINUTE {
            let message = "Further rejections in this minute are not recorded.".into();
            event.error = Some(Failure { class: "flood".into(), message });
        }
        drop(queue);
        self.record(event);
    }

    pub(crate) fn failure(&self) -> Option<Unrecorded> {
        self.queue.lock().failure.clone()
    }

    /// Starts chaining, beginning with whatever was spooled while sealed.
    pub(crate) async fn unseal(&self, key: &Key) -> Result<(), Error> {
        self.log.unseal(key).await
    }

    pub(crate) async fn seal(&self) {
        self.log.seal().await;
    }

    /// Brings all that has been recorded into the log, as far as that can be written. Returns the last record.
    pub(crate) async fn gather(&self) -> Result<u64, Error> {
        let _failure_is_in_status = self.flush().await;
        self.merge().await
    }

    /// The same, less this node's queue.
    pub(crate) async fn merge(&self) -> Result<u64, Error> {
        self.log.gather(Then::Nothing).await
    }

    /// Brings the index up to it too.
    pub(crate) async fn settle(&self) {
        let _failure_is_in_status = self.flush().await;
        let _made_up_later = self.log.gather(Then::Settle).await;
    }

    /// Signs all that has been recorded. Returns the last record.
    pub(crate) async fn checkpoint(&self) -> Result<u64, Error> {
        self.flush().await.map_err(|failure| Error::Refused(failure.to_string()))?;
        self.log.gather(Then::Checkpoint).await
    }

    /// The one writer's loop.
    pub(crate) async fn run(&self) {
        let mut was_shared = false;
        loop {
            self.not_empty.notified().await;
            if timeout(GATHER, self.urgent.notified()).await.is_ok() && was_shared {
                sleep(LINGER).await;
            }
            let (events, mut waiters) = {
                let mut queue = self.queue.lock();
                queue.bytes = 0;
                (std::mem::take(&mut queue.events), std::mem::take(&mut queue.waiters))
            };
            self.room.notify_waiters();
            was_shared = waiters.len() > 1;
            while let Err(error) = self.log.commit(&events).await {
                self.fail(Unrecorded(error.to_string().into()), &mut waiters);
                sleep(RETRY).await;
            }
            if self.queue.lock().failure.take().is_some() {
                tracing::info!("the audit log can be written again");
            }
            waiters.into_iter().for_each(|waiter| _ = waiter.send(Ok(())));
            if self.log.is_due_to_settle().await
                && let Err(error) = self.log.gather(Then::Settle).await
            {
                tracing::warn!("the audit log's trees and index could not be stored: {error}");
            }
        }
    }

    fn fail(&self, failure: Unrecorded, waiters: &mut Vec<oneshot::Sender<Result<(), Unrecorded>>>) {
        let mut queue = self.queue.lock();
        if queue.failure.replace(failure.clone()).is_none() {
            tracing::error!("{failure}");
        }
        waiters.drain(..).chain(queue.waiters.drain(..)).for_each(|waiter| _ = waiter.send(Err(failure.clone())));
        self.room.notify_waiters();
    }
}
