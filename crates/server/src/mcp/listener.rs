//! Tells a client of changes: on a legacy session's stream, or in answer to `subscriptions/listen`.

use std::sync::Arc;

use narthex_json::{Json, Object};
use narthex_mcp::{Listing, Message, Outcome, RpcError, meta};
use tokio::sync::broadcast::Receiver;

use super::session::{Session, detaching};
use crate::backend::{Key, News};
use crate::filter::mask;
use crate::path::{Call, Watches};

struct Listener<'a> {
    call: &'a Call,
    watches: &'a Watches,
    listings: Vec<Listing>,
    /// What each notification's `_meta` must say, in the modern era.
    subscription: Option<&'a Json>,
}

/// The stream is the session's from now on, not only once the future runs.
pub(super) fn for_session(call: Call, session: Arc<Session>) -> impl Future<Output = ()> {
    let (detach, news) = (detaching(session.clone()), call.narthex.links.subscribe());
    let replaced = session.attach(call.outbox.clone());
    let listening = async move {
        let listener = Listener {
            call: &call,
            watches: &session.watches,
            listings: Listing::ANNOUNCED.into(),
            subscription: None,
        };
        tokio::select! {
            () = listener.run(news) => {}
            () = call.outbox.closed() => {}
            _ = replaced => {}
        }
    };
    async move {
        let _after_listening = detach;
        listening.await;
    }
}

pub(super) async fn for_request(call: &Call, id: &Json, params: &Object) -> Outcome {
    let filter =
        params.object("notifications").ok_or_else(|| RpcError::invalid_params("The request needs `notifications`."))?;
    let (news, watches) = (call.narthex.links.subscribe(), Watches::default());
    let listings =
        Listing::ANNOUNCED.into_iter().filter(|listing| filter.get(listing.filter_key()).is_some_and(Json::is_true));
    let listener = Listener { call, watches: &watches, listings: listings.collect(), subscription: Some(id) };

    let mut agreed =
        listener.listings.iter().fold(Object::new(), |agreed, listing| agreed.with(listing.filter_key(), true));
    if let Some(uris) = filter.get("resourceSubscriptions").and_then(Json::as_array) {
        let mut watched = Vec::new();
        for uri in uris.into_iter().take(Watches::MAX) {
            if Box::pin(watches.add(call, &uri.as_str().unwrap_or_default())).await.is_ok() {
                watched.push(uri);
            }
        }
        agreed.set("resourceSubscriptions", Json::array(watched));
    }
    listener.tell("notifications/subscriptions/acknowledged", Object::new().with("notifications", agreed)).await;
    listener.run(news).await;
    Ok(listener.tagged(Object::new()))
}

impl Listener<'_> {
    /// Completes when Narthex stops.
    async fn run(&self, mut news: Receiver<Arc<News>>) {
        let listening = async {
            self.renew().await;
            loop {
                tokio::select! {
                    // A listener that fell behind may have missed anything.
                    news = news.recv() => self.hear(news.as_deref().unwrap_or(&News::Reset)).await,
                    () = self.watches.until_wanting() => self.renew().await,
                }
            }
        };
        self.call.narthex.stopping.run_until_cancelled(listening).await;
    }

    async fn hear(&self, news: &News) {
        let Call { caller, client, .. } = self.call;
        let is_ours =
            |key: &Key| caller.standing.check().is_ok() && key.serves(caller) && self.call.covers(&key.server);
        match news {
            News::Reset => {
                self.renew().await;
                for listing in &self.listings {
                    self.tell(listing.changed_notification(), Object::new()).await;
                }
            }
            News::ListChanged(key, listing) if is_ours(key) && self.listings.contains(listing) => {
                self.tell(listing.changed_notification(), Object::new()).await;
            }
            News::ResourceUpdated(key, params) => {
                if let Some(params) = self.watches.update(self.call, key, params) {
                    self.tell("notifications/resources/updated", params).await;
                }
            }
            News::Entries(changed) => {
                let visible = changed.visible_to(self.call);
                for uri in self.watches.entries_updated(&changed.capsule, &visible) {
                    self.tell("notifications/resources/updated", Object::new().with("uri", &*uri)).await;
                }
                for listing in
                    self.listings.iter().filter(|listing| visible.iter().any(|entry| entry.changes(**listing)))
                {
                    self.tell(listing.changed_notification(), Object::new()).await;
                }
            }
            News::ForGrant(key, grant, notification)
                if is_ours(key) && *grant == caller.grant && self.subscription.is_none() =>
            {
                if client.wants(&notification.method, &notification.params) {
                    let params = mask(notification.params.clone(), &caller.mask);
                    self.call.outbox.send(Message::notification(&notification.method, params)).await;
                }
            }
            News::ListChanged(..) | News::ForGrant(..) => {}
        }
    }

    /// Boxed, since it needs many times the room that waiting does.
    async fn renew(&self) {
        Box::pin(self.watches.renew(self.call)).await;
    }

    async fn tell(&self, method: &str, params: Object) {
        self.call.outbox.send(Message::notification(method, self.tagged(params))).await;
    }

    fn tagged(&self, mut params: Object) -> Object {
        let mut fields = params.remove("_meta").and_then(|fields| fields.as_object()).unwrap_or_default();
        fields.remove(meta::SUBSCRIPTION_ID);
        if let Some(id) = self.subscription {
            fields.set(meta::SUBSCRIPTION_ID, id.clone());
        }
        if fields.is_empty() { params } else { params.with("_meta", fields) }
    }
}
