//! How an agent proves who it is. Each proof is good once, which the database sees to, so also across restarts.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use http::StatusCode;
use narthex_audit::Digest;
use narthex_identity::dpop::WINDOW_SECONDS;
use narthex_identity::{Agent, PublicKey, Rejection, jwt, unix_seconds};
use narthex_store::INSTALLATION;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::front::{Problem, Visitor};
use crate::model::Discovery;

const MAX_ASSERTION_SECONDS: u64 = 3600;
/// That of the JWT library, and as much again.
const LEEWAY_SECONDS: u64 = 120;

/// The outer error is ours and will pass. The inner one says what is wrong with a proof, and is for the log.
type Checked<T> = Result<Result<T, String>, Problem>;

pub(super) async fn by_signature(visitor: &Visitor, discovery: &Discovery) -> Result<Arc<Agent>, Problem> {
    let Discovery { agent_id, ts, nonce, auth_proof, .. } = discovery;
    let agent =
        visitor.narthex.directory.claimed_agent(agent_id).ok_or_else(|| reject(visitor, None, "no such agent"))?;
    let checked =
        if nonce.is_empty() || nonce.contains('|') || !agent.key.has_signed(&discovery.signed_text(), auth_proof) {
            Err("its signature is wrong".into())
        } else if ts.abs_diff(unix_seconds(SystemTime::now())) > WINDOW_SECONDS {
            Err("it is too old, or a clock is wrong".into())
        } else {
            use_once(visitor, &format!("nonce {} {nonce}", agent.id), 2 * WINDOW_SECONDS).await?
        };
    admit(visitor, &agent, checked).map(|()| agent)
}

/// RFC 7523. Returns the assertion's claims too.
pub(crate) async fn by_assertion<T: DeserializeOwned>(
    visitor: &Visitor,
    assertion: &str,
    path: &str,
) -> Result<(Arc<Agent>, T), Problem> {
    let id = jwt::claimed_subject(assertion).unwrap_or_default();
    let agent = visitor.narthex.directory.claimed_agent(&id).ok_or_else(|| reject(visitor, None, "no such agent"))?;
    let claims = admit(visitor, &agent, check_assertion(visitor, agent.key, &id, assertion, path).await?)?;
    Ok((agent, claims))
}

pub(crate) async fn check_assertion<T: DeserializeOwned>(
    visitor: &Visitor,
    key: PublicKey,
    id: &str,
    assertion: &str,
    path: &str,
) -> Checked<T> {
    #[derive(Deserialize)]
    struct Claims {
        sub: String,
        jti: String,
        exp: f64,
    }
    let audiences = [visitor.urls(""), visitor.urls(path)].concat();
    let claims: Value = match key.verify(assertion, id, &audiences.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(claims) => claims,
        Err(why) => return Ok(Err(why)),
    };
    let (Ok(Claims { sub, jti, exp }), Ok(rest)) = (Claims::deserialize(&claims), T::deserialize(&claims)) else {
        return Ok(Err("it lacks a claim".into()));
    };
    let lasts = (exp as u64).saturating_sub(unix_seconds(SystemTime::now()));
    if sub != id || lasts > MAX_ASSERTION_SECONDS + LEEWAY_SECONDS {
        return Ok(Err("it must be about the agent itself, and expire within an hour".into()));
    }
    Ok(use_once(visitor, &format!("jti {key} {jti}"), lasts).await?.map(|()| rest))
}

pub(super) async fn use_once(visitor: &Visitor, proof: &str, good_for: u64) -> Checked<()> {
    let until = SystemTime::now() + Duration::from_secs(good_for + LEEWAY_SECONDS);
    let is_first = visitor.narthex.store.claim(INSTALLATION, &Digest::of(proof).sha256, until).await?;
    Ok(is_first.then_some(()).ok_or("it was used before".into()))
}

pub(super) fn admit<T>(visitor: &Visitor, agent: &Agent, checked: Result<T, String>) -> Result<T, Problem> {
    match (checked, agent.grant.check()) {
        (Err(why), _) => Err(reject(visitor, Some(agent), &why)),
        (Ok(_), Err(Rejection::Paused)) => Err(Rejection::Paused.into()),
        (Ok(_), Err(_)) => Err(reject(visitor, Some(agent), "the agent is revoked")),
        (Ok(proved), Ok(())) => Ok(proved),
    }
}

pub(super) fn reject(visitor: &Visitor, agent: Option<&Agent>, why: &str) -> Problem {
    let (actor, authority) = (visitor.actor.clone(), &visitor.narthex.config.load().authority);
    let actor = agent.map_or(actor.clone(), |agent| actor.holding(&agent.grant, authority));
    visitor.narthex.recorder.record_rejection(actor.alarm("agent.authenticate", "invalid_proof", why));
    unauthenticated()
}

/// The same whatever the cause, so that a decoy cannot be told from any other failure.
pub(super) fn unauthenticated() -> Problem {
    let detail = "This agent could not be authenticated: it is unknown or revoked, or its proof is wrong, old or used. \
                  Check this machine's clock; the audit log has the cause.";
    Problem::new(StatusCode::UNAUTHORIZED, "invalid_proof", detail)
}
