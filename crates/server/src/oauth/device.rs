//! The machine's side of the device flow (RFC 8628). What it enrols is its key.

use std::time::SystemTime;

use axum::Json;
use bytes::Bytes;
use http::StatusCode;
use narthex_identity::{Applicant, Audience, Codes, Enrolments, Poll, PublicKey, check_name};
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::{Fault, Params, agents};
use crate::delivery::proof;
use crate::front::{Attempt, Problem, Visitor};
pub(super) use crate::model::DEVICE_GRANT as GRANT_TYPE;
use crate::model::MANAGE_SCOPE;

pub(super) async fn authorize(visitor: Visitor, body: Bytes) -> Result<Json<Value>, Fault> {
    visitor.attempt(Attempt::Registration)?;
    visitor.unsealed()?;
    let (params, directory) = (Params::parse(&body), &visitor.narthex.directory);
    let key = PublicKey::parse(params.require("public_key")?);
    let key = key.ok_or_else(|| Fault::new("invalid_request", "`public_key` must be an Ed25519 key in base64."))?;
    let (id, name) = (key.agent_id(), params.get("name")?.unwrap_or("device"));
    check_name(name)?;

    // Or someone could show a person the fingerprint that they expect, and take the token.
    let client_id = params.get("client_id")?.unwrap_or(&id);
    let signed = proof::check_assertion::<IgnoredAny>(
        &visitor,
        key,
        client_id,
        agents::assertion(&params)?,
        "/device/authorize",
    )
    .await?;
    signed.map_err(|why| Fault::new("invalid_client", format!("The key's assertion is not good: {why}.")))?;
    if directory.claimed_agent(&id).is_some() {
        let why = "That key is enrolled already, or was revoked for good. `narthex logout` removes it.";
        return Err(Fault::new("unauthorized_client", why));
    }

    let manages = params.all("scope").any(|scope| scope == MANAGE_SCOPE);
    let applicant =
        Applicant { client_id: client_id.into(), key, name: name.into(), manages, source: visitor.actor.source };
    let full = || {
        Problem::new(
            StatusCode::TOO_MANY_REQUESTS,
            "rate_limited",
            "Too many machines wait. Try again in a few minutes.",
        )
    };
    let Codes { device, user } =
        visitor.narthex.enrolments.begin(applicant, SystemTime::now()).await?.ok_or_else(full)?;
    let page = format!("{}/device", visitor.origin());
    Ok(Json(json!({
        "device_code": device,
        "user_code": user,
        "verification_uri": page,
        "verification_uri_complete": format!("{page}?user_code={user}"),
        "expires_in": Enrolments::LIFETIME.as_secs(),
        "interval": Enrolments::INTERVAL.as_secs(),
    })))
}

pub(super) async fn poll(visitor: &Visitor, params: &Params) -> Result<Json<Value>, Fault> {
    let (code, client_id) = (params.require("device_code")?, params.require("client_id")?);
    Err(match visitor.narthex.enrolments.poll(code, client_id, SystemTime::now()).await? {
        Poll::Approved(key) => match visitor.narthex.directory.claimed_agent(&key.agent_id()) {
            Some(agent) => return agents::issue(visitor, &agent, Audience::Mcp, params).await,
            None => Fault::new("access_denied", "Its user has been removed."),
        },
        Poll::Pending => Fault::new("authorization_pending", "Nobody has decided yet."),
        Poll::SlowDown => Fault::new("slow_down", "Wait five seconds longer between requests."),
        Poll::Denied => Fault::new("access_denied", "A person said no."),
        Poll::Expired => Fault::new("expired_token", "Nobody approved it within ten minutes. Start again."),
        Poll::Unknown => Fault::new("invalid_grant", "That code is not known here, or has been used. Start again."),
    })
}
