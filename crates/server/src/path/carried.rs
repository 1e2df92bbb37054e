//! `requestState`: what a client carries from one round of a request to the next. It is encrypted,
//! and opens only for the same grant, making the same request, for a limited time.

use std::time::{Duration, SystemTime};

use narthex_audit::Digest;
use narthex_gate::Approval;
use narthex_identity::{to_millis, unguessable};
use narthex_json::{Json, Object};
use narthex_mcp::RpcError;

use super::resolve::Target;
use super::{Call, Run, Stop, Verb};
use crate::state::Unsealed;

const VALID_FOR: Duration = Duration::from_secs(3600);

pub(super) enum Carried {
    /// A modern server's own state, if it has any.
    Upstream(Option<Json>),
    /// The ticket of a legacy server's exchange that waits here.
    Parked(u64),
    /// The round was ours, and the server has not heard of the call.
    OurQuestion,
}

/// Takes an approved call into its next round.
pub(super) struct Pass {
    approval: Approval,
    nonce: String,
}

/// The request that a state belongs to.
pub(super) struct Binding<'a> {
    pub(super) call: &'a Call,
    pub(super) unsealed: &'a Unsealed,
    pub(super) verb: Verb,
    pub(super) target: &'a Target,
    pub(super) arguments: &'a Json,
}

impl Run<'_> {
    /// An approval goes with the state, as a pass that works once: a state itself can be sent again.
    pub(super) fn seal(&self, carried: Carried) -> Result<Json, Stop> {
        self.binding().seal(carried, self.permit.approval())
    }

    pub(super) fn binding(&self) -> Binding<'_> {
        Binding {
            call: self.call,
            unsealed: self.unsealed,
            verb: self.verb,
            target: self.target,
            arguments: &self.arguments,
        }
    }
}

impl Binding<'_> {
    pub(super) fn seal(&self, carried: Carried, approval: Option<&Approval>) -> Result<Json, Stop> {
        let mut state = Object::new().with("until", to_millis(SystemTime::now() + VALID_FOR).cast_unsigned());
        match carried {
            Carried::Upstream(upstream) => upstream.into_iter().for_each(|upstream| state.set("upstream", upstream)),
            Carried::Parked(ticket) => {
                state.set("parked", ticket);
                self.call.narthex.node.iter().for_each(|node| state.set("node", &*node.id));
            }
            Carried::OurQuestion => state.set("ours", true),
        }
        if let Some(Approval { id, elevates }) = approval {
            state = state.with("approval", &**id).with("elevates", *elevates).with("pass", &*unguessable());
        }
        let sealed =
            self.with_context(|context| self.unsealed.vault.handles.seal(context, state.to_json().text().into()));
        Ok(Json::string(&sealed.map_err(|error| RpcError::internal(error.to_string()))?))
    }

    /// With its pass.
    pub(super) fn open(&self, sealed: &Json) -> Result<(Carried, Option<Pass>), Stop> {
        let opened = self.with_context(|context| self.unsealed.vault.handles.open(context, &sealed.as_str()?));
        let state = opened.and_then(|bytes| Json::parse(bytes.into(), usize::MAX).ok()?.as_object());
        let state = state.ok_or_else(|| Stop::Forged("That requestState was not issued for this request.".into()))?;
        let number = |key| state.get(key).and_then(Json::as_u64);
        if number("until") < Some(to_millis(SystemTime::now()).cast_unsigned()) {
            return Err(expired());
        }
        check_node(self.call, &state.str("node").unwrap_or_default())?;
        let carried = match number("parked") {
            Some(ticket) => Carried::Parked(ticket),
            None if state.has("ours") => Carried::OurQuestion,
            None => Carried::Upstream(state.get("upstream").cloned()),
        };
        let pass = state.str("approval").zip(state.str("pass")).map(|(id, nonce)| Pass {
            approval: Approval { id: (*id).into(), elevates: state.get("elevates").is_some_and(Json::is_true) },
            nonce: nonce.into(),
        });
        Ok((carried, pass))
    }

    fn with_context<T>(&self, action: impl FnOnce(&[&str]) -> T) -> T {
        let (arguments, Target { backend, name, label, .. }) = (Digest::of(self.arguments.text()).sha256, self.target);
        action(&[
            "request",
            &self.call.caller.grant,
            &backend.key.server,
            self.verb.method(),
            name,
            &label.definition,
            &arguments,
        ])
    }
}

impl Pass {
    /// `None` if it has been used.
    pub(super) async fn redeem(self, call: &Call) -> Result<Option<Approval>, Stop> {
        let is_first = call.narthex.store.claim(&call.caller.org, &self.nonce, SystemTime::now() + VALID_FOR).await?;
        Ok(is_first.then_some(self.approval))
    }
}

/// For what goes on over one node's connection to a server. `node` is empty where any will do.
pub(super) fn check_node(call: &Call, node: &str) -> Result<(), Stop> {
    if node.is_empty() || call.narthex.node.as_ref().is_some_and(|ours| *ours.id == *node) {
        return Ok(());
    }
    let why = "That began at another Narthex node, which alone is connected to its server. Send it again, or have the \
               load balancer choose the node by the Authorization header.";
    Err(RpcError::invalid_params(why).into())
}

pub(super) fn expired() -> Stop {
    RpcError::invalid_params("That requestState has expired. Make the request again without it.").into()
}
