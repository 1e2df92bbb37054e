//! Each of the client's requests runs on its own, and gets exactly one response.

use std::collections::HashMap;
use std::sync::Arc;

use narthex_json::Json;
use narthex_mcp::{Message, Outcome, Request, RpcError};
use tokio::sync::oneshot;
use tokio::task::{AbortHandle, Id, JoinSet};

use super::{Bridge, listening};
use crate::endpoint::Revive;

/// Past this many, we stop reading until one ends. The server's own limit is normally far lower.
const MAX_RUNNING: usize = 4096;

pub(super) struct Running {
    bridge: Arc<Bridge>,
    tasks: JoinSet<()>,
    requests: HashMap<Id, (Request, AbortHandle)>,
    session_stream: JoinSet<()>,
    last_subscription: Option<oneshot::Receiver<()>>,
}

impl Running {
    pub(super) fn new(bridge: Arc<Bridge>) -> Self {
        Self {
            bridge,
            tasks: JoinSet::new(),
            requests: HashMap::new(),
            session_stream: JoinSet::new(),
            last_subscription: None,
        }
    }

    pub(super) async fn start(&mut self, json: Json, message: Message) {
        self.make_room().await;
        let bridge = self.bridge.clone();
        let request = match message {
            Message::Request(request) => request,
            Message::Notification(notification) if notification.method == "notifications/cancelled" => {
                self.cancel(notification.params.get("requestId"));
                return bridge.tell_server(json.into_bytes()).await;
            }
            Message::Notification(_) | Message::Response { .. } => return bridge.tell_server(json.into_bytes()).await,
        };
        let summary = Request { id: request.id.clone(), method: request.method.clone(), params: Default::default() };
        let task = match request.method.as_str() {
            // What follows these depends on them, so they are not overtaken.
            "initialize" => {
                if bridge.relay(json, &request).await {
                    bridge.standing.lock().clear();
                    self.session_stream = JoinSet::new();
                    self.session_stream.spawn(listening::to_session(bridge).await);
                }
                return;
            }
            "logging/setLevel" => return bridge.relay_standing(json, request).await,
            // These may wait for a slow server, so they keep their order only among themselves.
            "resources/subscribe" | "resources/unsubscribe" => {
                let (done, next_turn) = oneshot::channel();
                let turn = self.last_subscription.replace(next_turn);
                self.tasks.spawn(async move {
                    let _done = done;
                    if let Some(turn) = turn {
                        let _ended = turn.await;
                    }
                    bridge.relay_standing(json, request).await;
                })
            }
            "subscriptions/listen" => self.tasks.spawn(listening::to_request(bridge, json, request)),
            _ => self.tasks.spawn(async move { _ = bridge.relay(json, &request).await }),
        };
        self.requests.insert(task.id(), (summary, task));
    }

    pub(super) async fn start_batch(&mut self, batch: Json) {
        self.make_room().await;
        let bridge = self.bridge.clone();
        self.tasks.spawn(async move {
            match bridge.endpoint.post(batch.into_bytes(), None, Revive::Yes).await {
                Ok(mut replies) => {
                    while let Some(reply) = replies.next().await {
                        bridge.pass_on(reply).await;
                    }
                }
                Err(failure) => bridge.fail(&Json::NULL, failure).await,
            }
        });
    }

    /// Waits for every request that will end by itself.
    pub(super) async fn finish(&mut self) {
        let listeners = self.requests.values().filter(|(request, _)| request.method == "subscriptions/listen");
        listeners.for_each(|(_, task)| task.abort());
        while self.tasks.join_next().await.is_some() {}
    }

    /// Where several requests share the id, we cannot tell whose is meant, and all go on.
    fn cancel(&self, id: Option<&Json>) {
        let mut named = self.requests.values().filter(|(request, _)| Some(&request.id) == id);
        if let (Some((_, task)), None) = (named.next(), named.next()) {
            task.abort();
        }
    }

    async fn make_room(&mut self) {
        loop {
            let ended = match self.tasks.len() < MAX_RUNNING {
                true => self.tasks.try_join_next_with_id(),
                false => self.tasks.join_next_with_id().await,
            };
            let Some(ended) = ended else { return };
            self.requests.remove(&ended.map_or_else(|aborted| aborted.id(), |(id, ())| id));
        }
    }
}

impl Bridge {
    /// Returns whether the request succeeded.
    async fn relay(&self, json: Json, request: &Request) -> bool {
        let outcome = match self.endpoint.post(json.into_bytes(), Some(request), Revive::Yes).await {
            Ok(mut replies) => loop {
                let Some(reply) = replies.next().await else {
                    break Err(RpcError::internal("Narthex stopped before it answered. The call may have run."));
                };
                match Message::from_json(&reply) {
                    Ok(Message::Response { outcome, .. }) => break outcome,
                    _ => self.pass_on(reply).await,
                }
            },
            Err(failure) => Err(RpcError::internal(format!("Narthex: {failure}"))),
        };
        if let Ok(list) = outcome.as_ref()
            && request.method == "tools/list"
            && self.endpoint.is_remote()
        {
            self.endpoint.learn_tools(list);
        }
        let succeeded = outcome.is_ok();
        self.answer(&request.id, outcome).await;
        succeeded
    }

    pub(super) async fn fail(&self, id: &Json, failure: crate::failure::Failure) {
        self.answer(id, Err(RpcError::internal(format!("Narthex: {failure}")))).await;
    }

    pub(super) async fn answer(&self, id: &Json, outcome: Outcome) {
        self.tell_client(&Message::Response { id: id.clone(), outcome }).await;
    }

    async fn relay_standing(&self, json: Json, request: Request) {
        if !self.relay(json, &request).await {
            return;
        }
        let key = request.params.str("uri").map(|uri| format!("uri {uri}")).unwrap_or_default();
        match request.method.as_str() {
            "resources/unsubscribe" => self.standing.lock().remove(&key),
            _ => self.standing.lock().insert(key, request),
        };
    }
}
