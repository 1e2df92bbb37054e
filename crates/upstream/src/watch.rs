//! Subscriptions to a server's changes: one upstream for any number of callers, kept across restarts.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use narthex_gate::Permit;
use narthex_json::{Json, Object};
use narthex_mcp::{Listing, RpcError};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::connection::Connection;
use crate::supervisor::{InUse, Live, Supervisor};
use crate::{Error, Event, Exchange, Notice, Outbound, Server};

const WAIT_FOR_SERVER: Duration = Duration::from_secs(2);
const MAX_RELISTEN_DELAY: Duration = Duration::from_secs(60);

/// One caller's interest in one resource. It keeps the server running.
pub struct Watch {
    supervisor: Arc<Supervisor>,
    uri: String,
    _in_use: InUse,
}

#[derive(Default)]
pub(crate) struct Watched {
    counts: Mutex<BTreeMap<String, usize>>,
    /// Ends the `subscriptions/listen` that is open now. Locked throughout a change, so that
    /// changes reach the server in the order they were made.
    stream: tokio::sync::Mutex<Option<DropGuard>>,
}

impl Server {
    pub async fn watch(&self, _permit: &Permit, uri: &str) -> Result<Result<Watch, RpcError>, Error> {
        let supervisor = self.supervisor.clone();
        let live = supervisor.connect().await?;
        let watched = &self.supervisor.watched;
        *watched.counts.lock().entry(uri.into()).or_default() += 1;
        let watch = Watch { _in_use: supervisor.hold(), supervisor, uri: uri.into() };
        if !live.profile.capabilities.has_subscriptions() {
            // We offer subscriptions for all servers alike. This one just never reports a change.
            return Ok(Ok(watch));
        }
        if live.profile.revision.is_modern() {
            watched.listen(&live).await;
            return Ok(Ok(watch));
        }
        // Lets an unsubscription that is under way arrive first.
        drop(watched.stream.lock().await);
        let subscribe = Outbound::own("resources/subscribe", Object::new().with("uri", uri));
        Ok(Exchange::start(self.clone(), subscribe).await?.outcome().await?.map(|_| watch))
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let (supervisor, uri) = (self.supervisor.clone(), std::mem::take(&mut self.uri));
        if supervisor.watched.release(&uri)
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(async move {
                if let Some(live) = supervisor.live().filter(|live| live.profile.capabilities.has_subscriptions()) {
                    supervisor.watched.unsubscribe(&live, &uri).await;
                }
            });
        }
    }
}

impl Watched {
    pub(crate) fn any(&self) -> bool {
        !self.counts.lock().is_empty()
    }

    /// Tells a new connection what callers are still interested in.
    pub(crate) async fn restore(&self, live: &Live) {
        if live.profile.revision.is_modern() {
            return self.listen(live).await;
        }
        let subscribe = |uri: Json| live.connection.request("resources/subscribe", Object::new().with("uri", uri));
        let subscriptions = futures_util::future::join_all(self.uris().into_iter().map(subscribe));
        let _best_effort = timeout(WAIT_FOR_SERVER, subscriptions).await;
    }

    /// Whether that was the last caller.
    fn release(&self, uri: &str) -> bool {
        let mut counts = self.counts.lock();
        let Some(count) = counts.get_mut(uri) else { return false };
        *count -= 1;
        *count == 0 && counts.remove(uri).is_some()
    }

    async fn unsubscribe(&self, live: &Live, uri: &str) {
        if live.profile.revision.is_modern() {
            return self.listen(live).await;
        }
        let _in_order = self.stream.lock().await;
        if !self.counts.lock().contains_key(uri) {
            let request = live.connection.request("resources/unsubscribe", Object::new().with("uri", uri));
            let _best_effort = timeout(WAIT_FOR_SERVER, request).await;
        }
    }

    /// Opens a stream for what is wanted now, and only then ends the previous one.
    async fn listen(&self, Live { connection, profile }: &Live) {
        let mut stream = self.stream.lock().await;
        let mut filter = Object::new();
        for listing in Listing::ALL.into_iter().filter(|listing| profile.capabilities.announces_changes(*listing)) {
            filter.set(listing.filter_key(), true);
        }
        if self.any() && profile.capabilities.has_subscriptions() {
            filter.set("resourceSubscriptions", Json::array(self.uris()));
        }
        let replaced = CancellationToken::new();
        let guard = replaced.clone().drop_guard();
        if !filter.is_empty() {
            let (acknowledge, acknowledged) = oneshot::channel();
            let listening =
                keep_listening(connection.clone(), Object::new().with("notifications", filter), acknowledge);
            connection.spawn(async move { _ = replaced.run_until_cancelled(listening).await });
            let _best_effort = timeout(WAIT_FOR_SERVER, acknowledged).await;
        }
        *stream = Some(guard);
    }

    fn uris(&self) -> Vec<Json> {
        self.counts.lock().keys().map(|uri| Json::string(uri)).collect()
    }
}

/// The changes themselves are routed as notices. The call sees only its acknowledgement.
async fn keep_listening(connection: Arc<Connection>, params: Object, acknowledge: oneshot::Sender<()>) {
    let mut first = Some(acknowledge);
    let mut delay = WAIT_FOR_SERVER / 4;
    loop {
        let mut call = connection.call(Outbound::own("subscriptions/listen", params.clone()));
        while let Ok(Event::Notification(_) | Event::Question(_)) = call.next().await {
            if first.take().is_none() {
                // Changes made while we were not listening went unseen.
                Listing::ALL
                    .into_iter()
                    .for_each(|listing| connection.context.host.notice(Notice::ListChanged(listing)));
            }
        }
        first = None;
        sleep(delay).await;
        delay = (delay * 2).min(MAX_RELISTEN_DELAY);
    }
}
