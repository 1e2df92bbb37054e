//! Keeps a client's stream of changes open across restarts of the server. Listening never starts a
//! server, or `narthex stop` could not stop one.

use std::sync::Arc;
use std::time::Duration;

use http::Method;
use narthex_json::{Json, Object};
use narthex_mcp::{Listing, Message, Request, meta};
use tokio::time::sleep;

use super::Bridge;
use crate::endpoint::{Replies, Revive};

const RECONNECT_EVERY: Duration = Duration::from_millis(500);

/// Opens a legacy session's stream. The future that it returns keeps it open.
pub(super) async fn to_session(bridge: Arc<Bridge>) -> impl Future<Output = ()> {
    let mut opened = bridge.endpoint.on_session(Method::GET).await;
    async move {
        loop {
            if let Ok(mut replies @ Replies::Stream(_)) = opened {
                while let Some(message) = replies.next().await {
                    bridge.pass_on(message).await;
                }
            }
            sleep(RECONNECT_EVERY).await;
            opened = bridge.endpoint.on_session(Method::GET).await;
            match &opened {
                Ok(Replies::Stream(_)) => restore_session(&bridge).await,
                Err(failure) if failure.is_final() => return,
                _ => {}
            }
        }
    }
}

async fn restore_session(bridge: &Bridge) {
    let standing: Vec<_> = bridge.standing.lock().values().cloned().collect();
    for request in standing {
        bridge.tell_server(Message::Request(request).encode("", "")).await;
    }
    for listing in Listing::ANNOUNCED {
        bridge.tell_client(&Message::notification(listing.changed_notification(), Object::new())).await;
    }
}

/// To the client it is one `subscriptions/listen`, acknowledged once.
pub(super) async fn to_request(bridge: Arc<Bridge>, json: Json, request: Request) {
    let mut acknowledged = false;
    loop {
        let revive = if acknowledged { Revive::No } else { Revive::Yes };
        match bridge.endpoint.post(json.clone().into_bytes(), Some(&request), revive).await {
            Ok(mut replies) => {
                while let Some(reply) = replies.next().await {
                    match Message::from_json(&reply) {
                        Ok(Message::Response { outcome: Ok(_server_is_stopping), .. }) => {}
                        // It was ended by a change of authority. Asking again shows whether that is for good.
                        Ok(Message::Response { .. }) if acknowledged => {}
                        Ok(Message::Response { outcome, .. }) => return bridge.answer(&request.id, outcome).await,
                        Ok(Message::Notification(first))
                            if first.method == "notifications/subscriptions/acknowledged" && acknowledged =>
                        {
                            announce_changes(&bridge, &request).await;
                        }
                        _ => bridge.pass_on(reply).await,
                    }
                    acknowledged = true;
                }
            }
            Err(failure) if !acknowledged || failure.is_final() => return bridge.fail(&request.id, failure).await,
            Err(_server_is_away) => {}
        }
        sleep(RECONNECT_EVERY).await;
    }
}

/// Anything may have changed while nobody listened.
async fn announce_changes(bridge: &Bridge, request: &Request) {
    let filter = request.params.object("notifications").unwrap_or_default();
    let params = Object::new().with("_meta", Object::new().with(meta::SUBSCRIPTION_ID, request.id.clone()));
    for listing in
        Listing::ANNOUNCED.into_iter().filter(|listing| filter.get(listing.filter_key()).is_some_and(Json::is_true))
    {
        bridge.tell_client(&Message::notification(listing.changed_notification(), params.clone())).await;
    }
}
