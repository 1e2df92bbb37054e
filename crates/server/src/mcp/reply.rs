//! Messages on their way to a client, and the HTTP responses that carry them.

use std::convert::Infallible;
use std::time::Duration;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::stream;
use http::header::{ACCEPT, CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderMap, HeaderValue, StatusCode};
use narthex_audit::{Event, Kind};
use narthex_identity::Overdrawn;
use narthex_json::Json;
use narthex_mcp::{Invalid, Message, RpcError, sse};
use tokio::sync::mpsc;
use tokio::time::timeout;

use crate::audit::Actor;

/// Past this many unread messages, whoever sends the next one waits.
const BACKLOG: usize = 8;
const KEEP_ALIVE_EVERY: Duration = Duration::from_secs(15);

/// Messages are boxed, since a channel makes room for 32 at once.
pub(super) struct Inbox(mpsc::Receiver<Box<Message>>);

#[derive(Clone)]
pub(crate) struct Outbox {
    sender: mpsc::Sender<Box<Message>>,
    accept: Accept,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Accept {
    Json,
    Events,
    Either,
}

/// A message that is turned away before any method sees it.
pub(super) struct Rejected {
    status: StatusCode,
    id: Json,
    error: RpcError,
    /// In seconds, with status 429.
    retry_after: u32,
}

impl Accept {
    /// A client that names neither form gets JSON, which anything can read.
    pub(super) fn of(headers: &HeaderMap) -> Self {
        let ranges = || headers.get_all(ACCEPT).iter().flat_map(|list| list.to_str().unwrap_or_default().split(','));
        let accepts = |names: &[&str]| {
            ranges().any(|range| {
                let mut parts = range.split(';').map(str::trim);
                parts.next().is_some_and(|kind| names.iter().any(|name| name.eq_ignore_ascii_case(kind)))
                    && !parts.any(|part| part.strip_prefix("q=").is_some_and(|weight| weight.parse() == Ok(0.0)))
            })
        };
        match (accepts(&["text/event-stream", "text/*"]), accepts(&["application/json", "application/*", "*/*"])) {
            (true, true) => Self::Either,
            (true, false) => Self::Events,
            (false, _) => Self::Json,
        }
    }
}

impl Outbox {
    pub(super) fn new(accept: Accept) -> (Self, Inbox) {
        let (sender, inbox) = mpsc::channel(BACKLOG);
        (Self { sender, accept }, Inbox(inbox))
    }

    pub(super) fn can_stream(&self) -> bool {
        self.accept != Accept::Json && !self.sender.is_closed()
    }

    /// A client that takes only JSON gets only the response.
    pub(crate) async fn send(&self, message: Message) {
        if self.carries(&message) {
            let _client_has_gone = self.sender.send(message.into()).await;
        }
    }

    /// For where we cannot wait. It is lost on a client that does not read.
    pub(super) fn send_now(&self, message: Message) {
        if self.carries(&message) {
            let _ = self.sender.try_send(message.into());
        }
    }

    pub(super) async fn closed(&self) {
        self.sender.closed().await;
    }

    fn carries(&self, message: &Message) -> bool {
        self.accept != Accept::Json || matches!(message, Message::Response { .. })
    }
}

impl Inbox {
    pub(super) async fn recv(&mut self) -> Option<Message> {
        self.0.recv().await.map(|message| *message)
    }
}

/// The first message settles the form: a response alone is plain JSON, and anything else opens a stream.
pub(super) async fn respond(mut inbox: Inbox, accept: Accept, modern: bool) -> Response {
    let Some(first) = inbox.recv().await else { return StatusCode::ACCEPTED.into_response() };
    match &first {
        Message::Response {
            outcome: Err(RpcError { code: RpcError::HEADER_MISMATCH | RpcError::MISSING_CAPABILITY, .. }),
            ..
        } if modern => json(StatusCode::BAD_REQUEST, first.encode("", "")),
        Message::Response { .. } if accept != Accept::Events => json(StatusCode::OK, first.encode("", "")),
        _ => events(Some(first), inbox),
    }
}

pub(super) fn json(status: StatusCode, body: Bytes) -> Response {
    let mut response = Response::new(Body::from(body));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
}

/// Ends after a response, or when nothing more can be sent.
pub(super) fn events(first: Option<Message>, inbox: Inbox) -> Response {
    // With nothing to say yet, a comment gets the headers through any proxy.
    let chunks = stream::unfold((Some(first), Some(inbox)), |(first, inbox)| async move {
        let mut inbox = inbox?;
        let message = match first {
            Some(first) => first,
            None => match timeout(KEEP_ALIVE_EVERY, inbox.recv()).await {
                Ok(message) => Some(message?),
                Err(_quiet) => None,
            },
        };
        let goes_on = !matches!(message, Some(Message::Response { .. }));
        Some((
            Ok::<_, Infallible>(message.as_ref().map_or(sse::KEEP_ALIVE, sse::encode)),
            (None, goes_on.then_some(inbox)),
        ))
    });
    ([("content-type", "text/event-stream"), ("x-accel-buffering", "no")], Body::from_stream(chunks)).into_response()
}

impl Rejected {
    pub(super) fn new(status: StatusCode, error: RpcError) -> Self {
        Self { status, id: Json::NULL, error, retry_after: 1 }
    }

    pub(super) fn bad_request(error: RpcError) -> Self {
        Self::new(StatusCode::BAD_REQUEST, error)
    }

    pub(super) fn invalid(status: StatusCode, Invalid { id, is_response, error }: Invalid) -> Self {
        // A response's id is one of ours, and would be taken for one of the client's.
        Self { id: id.filter(|_| !is_response).unwrap_or(Json::NULL), ..Self::new(status, error) }
    }

    pub(super) fn too_many(what: &str) -> Self {
        let message = format!("This client has too many {what}. Try again when one has ended.");
        Self::new(StatusCode::TOO_MANY_REQUESTS, RpcError::internal(message))
    }

    pub(super) fn overdrawn(overdrawn: &Overdrawn) -> Self {
        let retry_after = overdrawn.retry_after.try_into().unwrap_or(u32::MAX);
        Self { retry_after, ..Self::new(StatusCode::TOO_MANY_REQUESTS, RpcError::internal(overdrawn.to_string())) }
    }

    pub(super) fn answering(self, id: &Json) -> Self {
        Self { id: id.clone(), ..self }
    }

    /// For what may have been a call. Finding out what we speak is nothing to record.
    pub(super) fn event(&self, actor: &Actor) -> Option<Event> {
        let (kind, class) = match (self.status, self.error.code) {
            (StatusCode::TOO_MANY_REQUESTS | StatusCode::PAYLOAD_TOO_LARGE, _) => (Kind::Refused, "limit"),
            (StatusCode::BAD_REQUEST, RpcError::INVALID_REQUEST) => (Kind::Refused, "invalid_request"),
            (_, RpcError::HEADER_MISMATCH) => (Kind::Security, "header_mismatch"),
            _ => return None,
        };
        Some(Event { kind, ..actor.alarm("mcp", class, &self.error.message) })
    }

    pub(super) fn into_message(self) -> Message {
        super::failure(self.id, self.error)
    }
}

impl IntoResponse for Rejected {
    fn into_response(self) -> Response {
        let Self { status, retry_after, .. } = self;
        let mut response = json(status, self.into_message().encode("", ""));
        if status == StatusCode::TOO_MANY_REQUESTS {
            response.headers_mut().insert(RETRY_AFTER, retry_after.into());
        }
        response
    }
}
