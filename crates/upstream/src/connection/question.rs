//! A request from a legacy server to its client.

use std::sync::Arc;

use http::HeaderMap;
use narthex_json::{Json, Object};
use narthex_mcp::{InputKind, Message, Outcome, Request, RpcError};
use tokio_util::sync::CancellationToken;

use super::Connection;

const MAX_OPEN: usize = 256;

/// Dropping it unanswered declines it, so a server is never left waiting.
pub struct Question {
    pub method: String,
    pub params: Object,
    id: Json,
    connection: Arc<Connection>,
    withdrawn: CancellationToken,
    answered: bool,
}

impl Question {
    /// `None`, and declined, if the server has too many open already.
    pub(super) fn open(connection: &Arc<Connection>, Request { id, method, params }: Request) -> Option<Self> {
        let withdrawn = connection.closed.child_token();
        let question = Self { method, params, id, connection: connection.clone(), withdrawn, answered: false };
        let mut open = connection.questions.lock();
        open.insert(question.id.clone(), question.withdrawn.clone());
        let within_limit = open.len() <= MAX_OPEN;
        drop(open);
        within_limit.then_some(question)
    }

    pub async fn answer(mut self, outcome: Outcome) {
        let response = Message::Response { id: self.id.clone(), outcome };
        self.answered = true;
        // If this fails, the call that is waiting for it reports the broken connection.
        let _ = self.connection.send(response, HeaderMap::new()).await;
    }

    /// Completes when the server no longer wants an answer.
    pub async fn withdrawn(&self) {
        self.withdrawn.cancelled().await;
    }

    /// What a server hears when nobody will answer it.
    pub fn declined(method: &str) -> Outcome {
        match InputKind::of(method) {
            Some(InputKind::Elicitation) => Ok(Object::new().with("action", "decline")),
            _ => Err(RpcError::new(RpcError::METHOD_NOT_FOUND, "Declined: no client may be asked this")),
        }
    }
}

impl Drop for Question {
    fn drop(&mut self) {
        self.connection.questions.lock().remove(&self.id);
        if !self.answered && !self.withdrawn.is_cancelled() {
            let outcome = Self::declined(&self.method);
            self.connection.send_in_background(Message::Response { id: self.id.clone(), outcome });
        }
    }
}
