//! Reads a response's body within a limit.

use bytes::{Buf, Bytes};
use http::Response;
use http::header::CONTENT_TYPE;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use narthex_mcp::sse::{Decoder, Event};

use super::{Error, root_cause};

/// The most room that is made for bytes that have only been announced.
const MAX_ON_TRUST: usize = 16 << 20;

/// Each piece is let go as soon as it is copied, and a body in one piece is not copied at all.
pub async fn read_body(mut body: Incoming, limit: usize) -> Result<Bytes, Error> {
    let mut whole = Vec::new();
    while let Some(frame) = body.frame().await {
        let piece = frame.map_err(|error| Error::Broken(root_cause(&error)))?.into_data().unwrap_or_default();
        let promised = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX).saturating_add(piece.len());
        if promised > limit - whole.len() {
            return Err(Error::TooLarge(limit));
        }
        if whole.is_empty() && body.is_end_stream() {
            return Ok(piece);
        }
        if whole.is_empty() {
            whole.reserve(narthex_json::room_for(promised.min(MAX_ON_TRUST)));
        }
        whole.extend_from_slice(&piece);
    }
    Ok(whole.into())
}

pub fn is_event_stream(response: &Response<Incoming>) -> bool {
    let kind = response.headers().get(CONTENT_TYPE).and_then(|kind| kind.as_bytes().get(..17));
    response.status().is_success() && kind.is_some_and(|kind| kind.eq_ignore_ascii_case(b"text/event-stream"))
}

/// A body of server-sent events.
pub struct Events {
    body: Incoming,
    unread: Bytes,
    pub(crate) decoder: Decoder,
}

impl Events {
    pub fn new(body: Incoming, limit: usize) -> Self {
        Self { body, unread: Bytes::new(), decoder: Decoder::new(limit) }
    }

    /// `None` when the stream ends or breaks.
    pub async fn next(&mut self) -> Option<Event> {
        loop {
            let mut rest = &*self.unread;
            let event = self.decoder.next(&mut rest);
            self.unread.advance(self.unread.len() - rest.len());
            if event.is_some() {
                return event;
            }
            self.unread = self.body.frame().await?.ok()?.into_data().unwrap_or_default();
        }
    }
}
