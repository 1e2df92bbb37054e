//! Tokens for an agent that signs with its key: `client_credentials` with `private_key_jwt`.

use std::time::{Duration, SystemTime};

use axum::Json;
use narthex_audit::Kind;
use narthex_gate::Scopes;
use narthex_identity::{Agent, Audience};
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::{Fault, Params};
use crate::delivery::proof;
use crate::front::{Problem, Visitor};
use crate::model::{JWT_BEARER, MANAGE_SCOPE};

/// Each command gets its own.
const MANAGEMENT_LASTS: Duration = Duration::from_secs(300);

pub(super) async fn exchange(visitor: &Visitor, params: &Params) -> Result<Json<Value>, Fault> {
    let (agent, IgnoredAny) = proof::by_assertion(visitor, assertion(params)?, "/oauth/token").await?;
    if params.get("client_id")?.is_some_and(|named| *named != *agent.id && *named != *agent.name) {
        return Err(Fault::new("invalid_request", "The request names two clients."));
    }
    let audience = match params.all("scope").any(|scope| scope == MANAGE_SCOPE) {
        true if !agent.manages => {
            let why = "This machine was not enrolled to manage Narthex. Run `narthex logout`, then `narthex login URL --admin`.";
            return Err(Fault::new("invalid_scope", why));
        }
        true => Audience::Admin,
        false => Audience::Mcp,
    };
    issue(visitor, &agent, audience, params).await
}

pub(super) fn assertion(params: &Params) -> Result<&str, Fault> {
    let assertion = params.get("client_assertion")?.filter(|_| params.all("client_assertion_type").eq([JWT_BEARER]));
    assertion.ok_or_else(|| Fault::new("invalid_client", "This needs an agent's key, and private_key_jwt."))
}

pub(super) async fn issue(
    visitor: &Visitor,
    agent: &Agent,
    audience: Audience,
    params: &Params,
) -> Result<Json<Value>, Fault> {
    let (narthex, config, now) = (&visitor.narthex, visitor.narthex.config.load_full(), SystemTime::now());
    let lasts = if audience == Audience::Admin { MANAGEMENT_LASTS } else { config.oauth.access_token_ttl };
    let (scopes, resource) =
        (params.scopes(&config.authority.scopes).unwrap_or(Scopes::All), params.resource(&visitor.origin())?);
    if scopes.intersect(&agent.grant.scopes).is_empty() {
        return Err(Fault::new("invalid_scope", "The agent has none of those scopes."));
    }
    narthex.recorder.admit().await.map_err(Problem::from)?;
    let (token, value) =
        narthex.directory.issue_to_agent(agent, audience, &scopes, resource, (now, now + lasts)).await?;
    let actor = visitor.actor.clone().holding(&agent.grant, &config.authority);
    narthex.recorder.record_durably(actor.event("oauth.token", Kind::Success)).await.map_err(Problem::from)?;

    let scope = if audience == Audience::Admin {
        MANAGE_SCOPE.into()
    } else {
        config.authority.scopes.names(&token.scopes).join(" ")
    };
    Ok(Json(json!({
        "access_token": value,
        "token_type": "Bearer",
        "expires_in": lasts.as_secs(),
        "scope": scope,
        "agent_id": agent.id,
        "agent_name": agent.name,
    })))
}
