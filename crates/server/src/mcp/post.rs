//! One POST: reads its message, and sets each request running on a task of its own.

use std::time::SystemTime;

use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::{HeaderValue, StatusCode};
use http_body::Body;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use narthex_gate::Transport;
use narthex_identity::Rejection;
use narthex_json::Json;
use narthex_mcp::headers::SESSION_ID;
use narthex_mcp::{Buffer, Frame, Invalid, Message, Request, Revision, RpcError, translate};

use super::methods::Method;
use super::reply::{self, Accept, Inbox};
use super::{Client, Outbox, Rejected, Visit, client, failure, notes};
use crate::front::Problem;
use crate::oauth;

const MAX_BATCH: usize = 64;
/// A body up to this size is copied, so that a stream does not hold on to its connection's buffer.
const COPIED: usize = 2048;

/// How many times the limit we read of a message that is too large, in search of its id.
const SKIM_FACTOR: usize = 8;

pub(super) async fn respond(mut visit: Visit, body: Incoming) -> Result<Response, Rejected> {
    let limits = visit.narthex.config.load().limits.framing();
    let malformed = |invalid| Rejected::invalid(StatusCode::BAD_REQUEST, invalid);
    let json = match read(&visit, body, limits.message_size).await? {
        Frame::Whole(bytes) => Message::parse_json(bytes, limits).map_err(malformed)?,
        Frame::TooLarge(skimmed) => {
            return Err(Rejected::invalid(StatusCode::PAYLOAD_TOO_LARGE, Invalid::too_large(skimmed.as_ref(), limits)));
        }
    };
    // Its body may have been held back until the token expired, or its elevation did.
    if let Some(token) = &visit.credential.token {
        let now = SystemTime::now();
        visit.caller.elevated &= token.is_elevated(now);
        if token.expires_at().is_some_and(|expiry| now >= expiry) {
            return Ok(Problem::from(Rejection::Expired).into_response());
        }
    }
    let keyring = visit.narthex.unsealed.load().as_ref().map(|unsealed| unsealed.vault.keyring(&visit.caller.org));
    if let Some(decoy) = keyring.and_then(|keyring| keyring.values().decoy_in(&json).cloned()) {
        let trap = visit.narthex.spring_trap(&visit.actor, &visit.credential.grant, &decoy, "its value was in a call");
        let path = visit.server.as_ref().map_or("/mcp".into(), |server| format!("/mcp/{server}"));
        let metadata = oauth::resource_metadata_url(&visit.narthex, &visit.headers, &path);
        return Ok(Problem::from(Box::pin(trap).await).challenging(Some(metadata)));
    }
    if let Some(batch) = json.as_array() {
        return Box::pin(respond_to_batch(visit, batch)).await;
    }
    let mut request = match Message::from_json(&json).map_err(malformed)? {
        Message::Request(request) => request,
        other => return Box::pin(take_note(&visit, other)).await.map(|()| StatusCode::ACCEPTED.into_response()),
    };
    let client = Client::of(&visit, &mut request).map_err(|rejected| rejected.answering(&request.id))?;
    let new_session = client.session.as_ref().filter(|_| request.method == "initialize");
    let new_session = new_session.and_then(|session| HeaderValue::from_str(&session.id).ok());
    let (accept, modern) = (Accept::of(&visit.headers), client.revision.is_modern());
    let mut response = reply::respond(start(visit, client, request, accept)?, accept, modern).await;
    response.headers_mut().extend(new_session.map(|id| (SESSION_ID, id)));
    Ok(response)
}

async fn read(visit: &Visit, mut body: Incoming, limit: usize) -> Result<Frame, Rejected> {
    let (mut buffer, mut received, mut share) = (Buffer::new(limit), 0, None);
    let patience = visit.narthex.config.load().limits.idle_timeout;
    let stalled = |_| {
        let error = RpcError::invalid_request("The request's body stopped arriving (limits.idle_timeout).");
        Rejected::new(StatusCode::REQUEST_TIMEOUT, error)
    };
    while let Some(frame) = tokio::time::timeout(patience, body.frame()).await.map_err(stalled)? {
        let broken = |_| Rejected::bad_request(RpcError::new(RpcError::PARSE_ERROR, "The request's body broke off."));
        let Ok(data) = frame.map_err(broken)?.into_data() else { continue };
        if received == 0 && body.is_end_stream() && data.len() <= limit {
            return Ok(Frame::Whole(if data.len() <= COPIED { Bytes::copy_from_slice(&data) } else { data }));
        }
        if share.is_none() {
            let taken =
                visit.narthex.uploads.take(&visit.caller.grant, visit.narthex.config.load().limits.calls_in_flight);
            share = Some(taken.ok_or_else(|| Rejected::too_many("requests still arriving (limits.calls_in_flight)"))?);
        }
        buffer.push(&data);
        received += data.len();
        if received / SKIM_FACTOR > limit {
            break;
        }
    }
    Ok(buffer.take())
}

/// The request runs apart from its HTTP exchange, which a legacy client may drop without meaning
/// to cancel anything.
fn start(visit: Visit, client: Client, request: Request, accept: Accept) -> Result<Inbox, Rejected> {
    let Request { id, method: name, params } = request;
    let modern = client.revision.is_modern();
    let status = if modern { StatusCode::NOT_FOUND } else { StatusCode::OK };
    let method = Method::parse(&name, modern)
        .ok_or_else(|| Rejected::new(status, RpcError::method_not_found()).answering(&id))?;

    let (narthex, limits) = (&visit.narthex, visit.narthex.config.load().limits);
    let (quota, limit, what) = match method {
        Method::Listen => (&narthex.streams, limits.streams, "open streams (limits.streams)"),
        _ => (&narthex.calls, limits.calls_in_flight, "calls in flight (limits.calls_in_flight)"),
    };
    let share = quota.take(&visit.caller.grant, limit).ok_or_else(|| Rejected::too_many(what).answering(&id))?;
    if method.is_metered() && visit.caller.transport == Transport::Http && visit.caller.standing.check().is_ok() {
        let spent = narthex.spend(&visit.credential.grant);
        spent.map_err(|overdrawn| Rejected::overdrawn(&overdrawn).answering(&id))?;
    }
    let leaving_cancels = modern || visit.caller.transport == Transport::Stdio;
    let cancelled = client.session.as_ref().map(|session| session.track(&id));

    // A listener has nothing but a stream to answer with.
    let (outbox, inbox) = Outbox::new(if method == Method::Listen { Accept::Either } else { accept });
    let tasks = narthex.requests.clone();
    let call =
        if method == Method::Listen { visit.into_stream(client, outbox) } else { visit.into_call(client, outbox) };
    tasks.spawn(async move {
        let answering = async {
            let outcome = method.answer(&call, &id, params).await;
            // The client may send its next request the moment it has this answer.
            drop(share);
            let outcome = translate::outcome(outcome, &name, call.client.revision);
            call.outbox.send(Message::Response { id: id.clone(), outcome }).await;
        };
        tokio::select! {
            biased;
            rejection = call.credential.ended(method == Method::Listen) => call.outbox.send_now(failure(id.clone(), RpcError::invalid_request(rejection.to_string()))),
            () = answering => {}
            () = call.outbox.closed(), if leaving_cancels => {}
            Some(()) = futures_util::future::OptionFuture::from(cancelled) => {}
        }
    });
    Ok(inbox)
}

/// For a message that gets no answer. In the modern era, none of them means anything over HTTP.
async fn take_note(visit: &Visit, message: Message) -> Result<(), Rejected> {
    if client::is_modern(&visit.headers) {
        return Ok(());
    }
    let Some(session) = Client::legacy(visit)?.session else { return Ok(()) };
    match notes::take(&visit.narthex, &visit.caller.grant, &session, &message) {
        Some(note) => visit.pass_on(note, &session).await,
        None => Ok(()),
    }
}

async fn respond_to_batch(visit: Visit, batch: Vec<Json>) -> Result<Response, Rejected> {
    let client = Client::legacy(&visit)?;
    if client::is_modern(&visit.headers)
        || client.revision > Revision::V2025_03_26
        || !(1..=MAX_BATCH).contains(&batch.len())
    {
        let message = format!("A batch needs revision 2025-03-26 or older, and holds 1 to {MAX_BATCH} messages.");
        return Err(Rejected::bad_request(RpcError::invalid_request(message)));
    }
    let mut all = Vec::new();
    for json in &batch {
        all.extend(match Message::from_json(json) {
            Ok(Message::Request(request)) if request.method == "initialize" => {
                Some(Err(failure(request.id, RpcError::invalid_request("`initialize` cannot be part of a batch."))))
            }
            Ok(Message::Request(request)) => {
                let visit = Visit { actor: visit.actor.again(), ..visit.clone() };
                Some(start(visit, client.clone(), request, Accept::Json).map_err(Rejected::into_message))
            }
            Ok(other) => take_note(&visit, other).await.err().map(|rejected| Err(rejected.into_message())),
            Err(invalid) => Some(Err(invalid.into_response())),
        });
    }
    let mut answers = Vec::new();
    for begun in all {
        let answer = match begun {
            Ok(mut inbox) => inbox.recv().await,
            Err(answer) => Some(answer),
        };
        answers.extend(answer.map(|answer| answer.encode("", "")));
    }
    if answers.is_empty() {
        return Ok(StatusCode::ACCEPTED.into_response());
    }
    Ok(reply::json(StatusCode::OK, [b"[", &*answers.join(&b','), b"]"].concat().into()))
}
