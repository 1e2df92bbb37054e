//! The ways a request can end without a server's answer, and what the client and the log are told.

use std::sync::Arc;

use narthex_audit::Kind;
use narthex_capsules::Error as CapsuleError;
use narthex_gate::Refusal;
use narthex_json::{Json, Object};
use narthex_mcp::translate::text_block;
use narthex_mcp::{Outcome, RpcError, meta};

use narthex_upstream::Error;

use super::holding::Held;
use super::{Call, Verb, login};
use crate::audit::Unrecorded;
use crate::backend::State;

pub(super) enum Stop {
    Unknown,
    Gate(Refusal),
    /// It waits for a person. With what makes the refusal a round of input too, if the client can show a link.
    Held(Box<Held>, Object),
    /// Its link is the one at which the user confirms who they are.
    Elevate(Box<Held>),
    Denied(Arc<str>),
    TooManyHeld(usize),
    /// By moderation, after it ran. The reason is for the log.
    Blocked(String),
    Sealed,
    /// A sentence that says how to link an account, and the link in it.
    Login(String, Option<String>),
    /// A sentence about the server, safe to show.
    Unavailable(String),
    Capsule(Arc<CapsuleError>),
    Malformed(RpcError),
    /// Something that no honest client sends.
    Forged(String),
    Unrecorded(Unrecorded),
    Unstored(crate::Error),
}

impl Stop {
    pub(super) fn upstream(call: &Call, backend: &State, error: Error) -> Self {
        match error {
            Error::Login(why) => login::required(call, backend, why),
            error => Self::unavailable(backend, error),
        }
    }

    pub(super) fn unavailable(backend: &State, why: impl ToString) -> Self {
        let why = backend.keyring.values().sanitise(&why.to_string());
        Self::Unavailable(format!("The server `{}` failed: {}.", backend.key.server, why.trim_end_matches('.')))
    }

    /// The record's kind, and its error's class and message. These say what the client is not told.
    pub(super) fn for_audit(&self) -> (Kind, &'static str, String) {
        match self {
            Self::Unknown => (Kind::Refused, "unknown", "nothing has that name".into()),
            Self::Gate(refusal @ Refusal::OwnFile(_)) => (Kind::Security, refusal.origin().1, refusal.to_string()),
            Self::Gate(refusal) => (Kind::Refused, refusal.origin().1, refusal.to_string()),
            Self::Held(held, _) => (Kind::Refused, "approval_required", held.request.status().reasons().join("; ")),
            Self::Elevate(_) => (Kind::Refused, "elevation_required", "it needs fresh proof of its user".into()),
            Self::Denied(_) => (Kind::Refused, "approval_denied", "a person said no".into()),
            Self::TooManyHeld(_) => (Kind::Refused, "limit", "too many of this grant's calls wait for a person".into()),
            Self::Blocked(why) => (Kind::Security, "moderation", why.clone()),
            Self::Sealed => (Kind::Refused, "sealed", "the vault is sealed".into()),
            Self::Login(..) => (Kind::Refused, "login_required", "its server needs a linked account".into()),
            Self::Unavailable(why) => (Kind::InternalError, "upstream_unavailable", why.clone()),
            Self::Capsule(error) => {
                let (kind, class) = match **error {
                    CapsuleError::NoCapsule | CapsuleError::Forbidden(_) | CapsuleError::Full(_) => {
                        (Kind::Refused, "not_allowed")
                    }
                    CapsuleError::Invalid(_) => (Kind::Refused, "invalid_arguments"),
                    CapsuleError::Secret => (Kind::Security, "secret_in_entry"),
                    CapsuleError::NoEntry => (Kind::ToolError, "not_found"),
                    CapsuleError::Conflict { .. } => (Kind::ToolError, "conflict"),
                    CapsuleError::Unreadable(_) | CapsuleError::Store(_) => (Kind::InternalError, "store_unavailable"),
                };
                (kind, class, error.to_string())
            }
            Self::Malformed(error) => (Kind::Refused, "invalid_request", error.message.clone()),
            Self::Forged(why) => (Kind::Security, "forged", why.clone()),
            Self::Unrecorded(error) => (Kind::InternalError, "audit_unavailable", error.to_string()),
            Self::Unstored(error) => (Kind::InternalError, "store_unavailable", error.to_string()),
        }
    }

    /// `name` is what the client asked for.
    pub(super) fn into_outcome(self, verb: Verb, name: &str) -> Outcome {
        let not_run = format!("Narthex did not run {name}");
        let (mut details, mut result) = (Object::new(), Object::new());
        if let Self::Held(held, _) | Self::Elevate(held) = &self {
            details.set("approval_id", &*held.request.id);
            held.url.iter().for_each(|url| details.set("url", &**url));
        }
        let (code, sentence) = match self {
            Self::Unknown => return Err(unknown(verb, name)),
            Self::Malformed(error) => return Err(error),
            Self::Forged(why) => return Err(RpcError::invalid_params(why)),
            Self::Unrecorded(error) => return Err(error.into()),
            Self::Unstored(_) => {
                return Err(RpcError::internal(
                    "Narthex cannot note what this agent has read, so it was stopped. The audit log says why.",
                ));
            }
            Self::Capsule(error) => match *error {
                CapsuleError::Unreadable(_) | CapsuleError::Store(_) => {
                    return Err(RpcError::internal("Narthex cannot reach its capsules. The audit log says why."));
                }
                _ if verb != Verb::CallTool => return Err(unknown(verb, name)),
                CapsuleError::NoEntry => {
                    return Ok(failure("Not found: there is no such entry, or no such version of it.", None));
                }
                CapsuleError::Conflict { current } => {
                    let sentence = format!(
                        "Conflict: {error}, and nothing was written. Read it, and write with if_version {current}."
                    );
                    return Ok(failure(&sentence, Some(current)));
                }
                CapsuleError::Invalid(_) => ("invalid_arguments", format!("{not_run}: {error}.")),
                CapsuleError::NoCapsule => (
                    "not_allowed",
                    format!("{not_run}: {error}. `list` shows yours, and `request_access` asks to join one."),
                ),
                _ => ("not_allowed", format!("{not_run}: {error}.")),
            },
            Self::Gate(refusal) => {
                let (code, next) = advice(&refusal, verb, name)?;
                (code, format!("{not_run}: {refusal}. {next}"))
            }
            Self::Held(held, round) => {
                result = round;
                let (why, next) = (held.request.status().reasons().join("; "), held.advice());
                ("approval_required", format!("{not_run} yet: {why}. {next}, then make exactly the same call again."))
            }
            Self::Elevate(held) => {
                let (url, id) = (held.url.unwrap_or_default(), &held.request.id);
                let next =
                    format!("Ask the user to open {url} and confirm who they are, or an administrator to approve {id}");
                ("elevation_required", format!("{not_run}: it needs fresh proof of its user. {next}, then call again."))
            }
            Self::Denied(id) => {
                details.set("approval_id", &*id);
                (
                    "approval_denied",
                    format!("{not_run}: a person said no. Do not try to reach the same end in another way."),
                )
            }
            Self::TooManyHeld(most) => (
                "not_allowed",
                format!(
                    "{not_run}: it needs approval, and too many calls (up to {most}) already wait for that. The user can run `narthex approvals list`."
                ),
            ),
            Self::Blocked(_) => (
                "policy_denied",
                format!("{name} ran, but its result was withheld by moderation. The audit log says why."),
            ),
            Self::Sealed => {
                ("sealed", "Narthex is sealed, so nothing can run. Ask the user to run `narthex unseal`.".into())
            }
            Self::Login(sentence, url) => {
                url.iter().for_each(|url| details.set("url", &**url));
                ("login_required", sentence)
            }
            Self::Unavailable(why) => {
                ("upstream_unavailable", format!("{why} The user can run `narthex status` to see more."))
            }
        };
        let refusal = Object::new().with(meta::REFUSAL, details.with("code", code));
        if verb != Verb::CallTool {
            return Err(RpcError::internal(sentence).with_data(refusal));
        }
        Ok(result
            .with("content", Json::array([text_block(&sentence).into()]))
            .with("isError", true)
            .with("_meta", refusal))
    }
}

/// A capsule's tool ran, and could not do it.
fn failure(sentence: &str, current_version: Option<u64>) -> Object {
    let details = match current_version {
        Some(version) => Object::new().with("error", "conflict").with("current_version", version),
        None => Object::new().with("error", "not_found"),
    };
    let result = Object::new().with("content", Json::array([text_block(sentence).into()])).with("isError", true);
    result.with("structuredContent", details.with("message", sentence))
}

/// The code of a refusal, and what can be done about it. Those that hide their subject are errors.
fn advice(refusal: &Refusal, verb: Verb, name: &str) -> Result<(&'static str, &'static str), RpcError> {
    Ok(match refusal {
        Refusal::OtherOrg | Refusal::Excluded | Refusal::MissingScope(_) | Refusal::NotInPlan => {
            return Err(unknown(verb, name));
        }
        Refusal::StdioOnly => {
            return Err(RpcError::new(RpcError::METHOD_NOT_FOUND, format!("{name} can be used over stdio only.")));
        }
        Refusal::Frozen => ("frozen", "One of its owners can run `narthex unfreeze`."),
        Refusal::AccessOff => ("not_allowed", "An administrator can run `narthex user enable`."),
        Refusal::PersonalDataOff => ("not_allowed", "An administrator can run `narthex user enable NAME --pii`."),
        Refusal::NotThisWay(_) => ("not_allowed", "Other arguments may be allowed."),
        Refusal::NotOnAllowlist(_) => ("not_allowed", "An administrator can allow more with `narthex allow add`."),
        Refusal::NotAsAsked(_) => ("not_allowed", "Nothing was started."),
        Refusal::OwnFile(_) => ("not_allowed", "No agent may use those."),
        Refusal::AboveCeiling { .. } => ("above_ceiling", "The user can connect again with a higher ceiling."),
        Refusal::DefinitionChanged => {
            ("definition_changed", "The user can see the change, and allow it, with `narthex tools accept`.")
        }
        Refusal::InvalidArguments(_) => ("invalid_arguments", "Correct them and call again."),
        Refusal::Forbidden(_) | Refusal::PolicyFailed(..) => {
            ("policy_denied", "The user can run `narthex policy explain` to see more.")
        }
    })
}

impl From<narthex_store::Error> for Stop {
    fn from(error: narthex_store::Error) -> Self {
        Self::Unstored(error.into())
    }
}

impl From<crate::Error> for Stop {
    fn from(error: crate::Error) -> Self {
        Self::Unstored(error)
    }
}

fn unknown(verb: Verb, name: &str) -> RpcError {
    match verb {
        Verb::CallTool => RpcError::invalid_params(format!("Unknown tool: {name}")),
        Verb::GetPrompt => RpcError::invalid_params(format!("Unknown prompt: {name}")),
        Verb::Complete => RpcError::invalid_params(format!("Unknown prompt or resource: {name}")),
        Verb::ReadResource | Verb::Subscribe => {
            RpcError::invalid_params(format!("Unknown resource: {name}")).with_data(Object::new().with("uri", name))
        }
        Verb::GetTask | Verb::AwaitTask | Verb::UpdateTask | Verb::CancelTask => {
            RpcError::invalid_params("Unknown task: it has expired, or its server has restarted.")
        }
    }
}

impl From<RpcError> for Stop {
    fn from(error: RpcError) -> Self {
        Self::Malformed(error)
    }
}

/// The cause may name a database or a file, which is for the operator's eyes.
impl From<Unrecorded> for RpcError {
    fn from(_: Unrecorded) -> Self {
        Self::internal("Narthex cannot write its audit log, so nothing may run. The user can run `narthex status`.")
    }
}
