//! The methods that each era has, and who answers them.

use narthex_json::{Json, Object};
use narthex_mcp::{Listing, Outcome, RpcError};

use super::client::parse_log_level;
use super::notes::Note;
use super::{greeting, listener};
use crate::path::{self, Call, Verb};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    Greet,
    Ping,
    List(Listing),
    ListTasks,
    Perform(Verb),
    Listen,
    SetLogLevel,
    Subscribe,
    Unsubscribe,
}

impl Method {
    pub(super) fn parse(name: &str, modern: bool) -> Option<Self> {
        match (name, modern) {
            ("initialize", false) | ("server/discover", true) => Some(Self::Greet),
            ("subscriptions/listen", true) => Some(Self::Listen),
            ("ping", false) => Some(Self::Ping),
            ("logging/setLevel", false) => Some(Self::SetLogLevel),
            ("resources/subscribe", false) => Some(Self::Subscribe),
            ("resources/unsubscribe", false) => Some(Self::Unsubscribe),
            ("tasks/list", false) => Some(Self::ListTasks),
            ("resources/subscribe" | "tasks/result", true) | ("tasks/update", false) => None,
            _ => {
                let verb = Verb::ALL.into_iter().find(|verb| verb.method() == name).map(Self::Perform);
                verb.or_else(|| Listing::ALL.into_iter().find(|listing| listing.method() == name).map(Self::List))
            }
        }
    }

    /// Whether it counts towards the hourly limits.
    pub(super) fn is_metered(self) -> bool {
        matches!(self, Self::Perform(Verb::CallTool | Verb::GetPrompt | Verb::ReadResource))
    }

    /// Each is boxed, so that a request takes only the room that its own method needs.
    pub(super) async fn answer(self, call: &Call, id: &Json, params: Object) -> Outcome {
        let session = || call.client.session.as_ref().ok_or_else(RpcError::method_not_found);
        let text = |key| params.str(key).ok_or_else(|| RpcError::invalid_params(format!("The request needs `{key}`.")));
        let (note, outcome) = match self {
            Self::Perform(verb) => return Box::pin(path::perform(call, verb, params)).await,
            Self::Greet => return Ok(Box::pin(greeting::greet(call)).await),
            Self::List(listing) => return Box::pin(path::list(call, listing, &params)).await,
            Self::ListTasks => return Box::pin(path::list_tasks(call)).await,
            Self::Listen => return Box::pin(listener::for_request(call, id, &params)).await,
            Self::Ping => return Ok(Object::new()),
            Self::Subscribe => {
                let uri = text("uri")?;
                (Note::Subscribe(uri.to_string()), Box::pin(session()?.watches.add(call, &uri)).await?)
            }
            Self::Unsubscribe => {
                let uri = text("uri")?;
                session()?.watches.remove(&uri);
                (Note::Unsubscribe(uri.into()), Object::new())
            }
            Self::SetLogLevel => {
                let level = text("level")?;
                session()?.set_log_level(parse_log_level(&level)?);
                (Note::LogLevel(level.into()), Object::new())
            }
        };
        Box::pin(note.pass_on(&call.narthex, &call.caller.grant, session()?)).await.map(|()| outcome)
    }
}
