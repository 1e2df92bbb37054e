//! Holds a call while a person decides, and tells them that there is something to decide.

use std::sync::Arc;

use http::header::HOST;
use narthex_gate::Transport;
use narthex_json::{Json, Object};
use narthex_mcp::Message;
use tokio::time::{Instant, sleep_until};

use super::carried::{Binding, Carried};
use super::{Call, Stop, Verb};
use crate::approvals::Request;
use crate::oauth;

const ELICIT: &str = "elicitation/create";
const QUESTION_KEY: &str = "narthex/approval";

pub(super) struct Held {
    pub(super) request: Arc<Request>,
    /// `None` without an HTTP listener.
    pub(super) url: Option<String>,
    is_local: bool,
    /// Who can say yes.
    decider: &'static str,
}

impl Held {
    pub(super) fn new(call: &Call, request: Arc<Request>) -> Self {
        let is_local = call.caller.transport == Transport::Stdio;
        let origin =
            if is_local { call.narthex.public_origin() } else { Some(call.narthex.origin(call.headers.get(HOST))) };
        let needs_another = call.narthex.config.load().authority.role(&call.caller.role).second_person;
        let decider = if needs_another { "the user to get another owner or admin" } else { "the user" };
        Self { url: origin.map(|origin| format!("{origin}/approvals/{}", request.id)), request, is_local, decider }
    }

    pub(super) fn for_elevation(mut self, call: &Call) -> Stop {
        let token = call.credential.token.as_ref();
        self.url = token.and_then(|token| oauth::elevation_link(&call.narthex, call.headers.get(HOST), token));
        Stop::Elevate(self.into())
    }

    /// Returns if someone answers in time.
    pub(super) async fn wait(self, binding: &Binding<'_>, params: &Object, deadline: Instant) -> Result<(), Stop> {
        let Call { narthex, client, outbox, .. } = binding.call;
        let question = self.question().filter(|question| client.capabilities.can_answer(ELICIT, question));
        // A modern client can be asked only in a result. It shows the link, comes back, and waits then.
        if let Some(question) = question
            .clone()
            .filter(|_| client.session.is_none() && binding.verb == Verb::CallTool && !params.has("requestState"))
        {
            let requests =
                Object::new().with(QUESTION_KEY, Object::new().with("method", ELICIT).with("params", question));
            let round = Object::new().with("resultType", "input_required").with("inputRequests", requests);
            return Err(Stop::Held(self.into(), round.with("requestState", binding.seal(Carried::OurQuestion, None)?)));
        }
        let is_declined = |answer: &Object| answer.str("action").as_deref() != Some("accept");
        let earlier = params.object("inputResponses").and_then(|answers| answers.object(QUESTION_KEY));
        let showing = async {
            let answer = match client.session.as_ref().zip(question.clone()) {
                Some((session, question)) => {
                    session.ask(outbox, ELICIT, question.with("elicitationId", &*self.request.id)).await.ok()
                }
                None => earlier,
            };
            // Whoever will not open the link is told at once what else they can do.
            if !answer.is_some_and(|answer| is_declined(&answer)) {
                std::future::pending::<()>().await;
            }
        };
        let is_settled = tokio::select! {
            biased;
            () = self.request.settled() => true,
            () = sleep_until(deadline) => false,
            () = narthex.stopping.cancelled() => false,
            () = showing => false,
        };
        if !narthex.unsealed.load().as_deref().is_some_and(|current| std::ptr::eq(current, binding.unsealed)) {
            return Err(Stop::Sealed);
        }
        if is_settled && question.is_some() && client.session.is_some() {
            let which = Object::new().with("elicitationId", &*self.request.id);
            outbox.send(Message::notification("notifications/elicitation/complete", which)).await;
        }
        if is_settled { Ok(()) } else { Err(Stop::Held(self.into(), Object::new())) }
    }

    /// For the model to pass on.
    pub(super) fn advice(&self) -> String {
        let (command, decider) = (format!("`narthex approvals approve {}`", self.request.id), self.decider);
        match &self.url {
            Some(url) if self.is_local => {
                format!("Ask {decider} to decide at {url} or with {command} in a terminal of their own")
            }
            Some(url) => format!("Ask {decider} to decide at {url}"),
            None => format!("Ask {decider} to run {command} in a terminal of their own"),
        }
    }

    fn question(&self) -> Option<Object> {
        let message = format!("{} needs your approval before it runs.", self.request.call.tool);
        Some(Object::new().with("mode", "url").with("message", &*message).with("url", Json::string(self.url.as_ref()?)))
    }
}

/// It holds only names of ours, since some desktops read markup.
pub(super) async fn notify(request: Arc<Request>) {
    let tool = if request.call.target.is_tool { &request.call.tool } else { &*request.call.server };
    narthex_upstream::notify_desktop(
        "Narthex: a call needs your approval",
        &format!("{tool}\nnarthex approvals show {}", request.id),
    )
    .await;
}
