//! What a legacy client says about its session. A load balancer may bring that to another node than the one with its
//! call or its stream, so what is not for this node alone is passed on to the others.

use std::sync::Arc;

use narthex_json::Json;
use narthex_mcp::{InputKind, LogLevel, Message, Notification, RpcError};
use serde::{Deserialize, Serialize};

use super::session::Session;
use crate::backend::Circle;
use crate::cluster::Word;
use crate::front::Throttle;
use crate::state::Narthex;

const PURPOSE: &str = "session";
/// For each grant and minute. A note counts as no less than the next.
const MAX_BYTES: usize = 16 << 20;
const LEAST_BYTES: usize = 8 << 10;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Note {
    /// One that gets no answer.
    Message(String),
    LogLevel(String),
    Subscribe(String),
    Unsubscribe(String),
    End,
}

#[derive(Serialize, Deserialize)]
struct Addressed {
    endpoint: Option<Arc<str>>,
    session: Arc<str>,
    note: Note,
}

/// Returns what is left for other nodes.
pub(super) fn take(narthex: &Narthex, grant: &Arc<str>, session: &Session, message: &Message) -> Option<Note> {
    let is_dealt_with = match message {
        Message::Response { id, outcome } => session.answer(id, outcome),
        Message::Notification(Notification { method, params }) if method == "notifications/cancelled" => {
            params.get("requestId").is_none_or(|id| session.cancel(id))
        }
        Message::Notification(Notification { method, .. }) if method == "notifications/roots/list_changed" => {
            let backends = narthex.unsealed.load().as_ref().map(|unsealed| unsealed.backends.all()).unwrap_or_default();
            let ours = backends.iter().filter(|backend| backend.key.circle == Circle::Grant(grant.clone()));
            ours.filter(|backend| backend.config.relay.contains(&InputKind::Roots))
                .for_each(|backend| backend.server.roots_changed());
            false
        }
        Message::Notification(_) | Message::Request(_) => true,
    };
    (!is_dealt_with && narthex.node.is_some())
        .then(|| Note::Message(String::from_utf8_lossy(&message.encode("", "")).into()))
}

impl Note {
    /// Encrypted, since an answer may hold anything.
    pub(super) async fn pass_on(self, narthex: &Narthex, grant: &Arc<str>, session: &Session) -> Result<(), RpcError> {
        let Some(unsealed) = narthex.unsealed.load_full().filter(|_| narthex.node.is_some()) else { return Ok(()) };
        let text =
            serde_json::json!(Addressed { endpoint: session.server.clone(), session: session.id.clone(), note: self })
                .to_string();
        let counted = narthex.throttle(
            Throttle::Relayed,
            grant.to_string(),
            text.len().max(LEAST_BYTES).cast_signed(),
            MAX_BYTES,
        );
        counted.map_err(|wait| {
            RpcError::internal(format!("This client has sent too much between nodes. Try again in {wait} seconds."))
        })?;
        let telling = async {
            let sealed = unsealed.vault.handles.seal(&[PURPOSE, grant], text.into())?;
            narthex.tell_others(narthex_store::INSTALLATION, &Word::Session { grant: grant.clone(), sealed }).await
        };
        telling.await.map_err(|error| {
            tracing::error!("{error}");
            RpcError::internal("Narthex cannot reach its other nodes right now.")
        })
    }
}

/// From another node.
pub(crate) fn hear(narthex: &Narthex, grant: &Arc<str>, sealed: &str) -> Option<()> {
    let opened = narthex.unsealed.load().as_ref()?.vault.handles.open(&[PURPOSE, grant], sealed)?;
    let Addressed { endpoint, session, note } = serde_json::from_slice(&opened).ok()?;
    // The session of requests without an id goes by its endpoint's name.
    let id = Some(&*session).filter(|id| *id != endpoint.as_deref().unwrap_or_default());
    // A note does not name its org.
    let holder = narthex.directory.orgs().iter().find_map(|org| narthex.directory.grant(&org.name, grant).ok())?;
    let session = narthex.links.sessions.find(&holder, endpoint.as_ref(), id)?;
    match note {
        Note::Message(text) => {
            take(narthex, grant, &session, &Message::from_json(&Json::parse(text.into(), usize::MAX).ok()?).ok()?);
        }
        Note::LogLevel(level) => session.set_log_level(LogLevel::parse(&level)?),
        Note::Subscribe(uri) => session.watches.want(uri),
        Note::Unsubscribe(uri) => session.watches.remove(&uri),
        Note::End => session.end(),
    }
    Some(())
}
