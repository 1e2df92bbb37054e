//! The token endpoint.

use std::time::SystemTime;

use axum::Json;
use bytes::Bytes;
use narthex_audit::{Event, Kind};
use narthex_config::OAuth;
use narthex_identity::{Denied, Grant, Issued, Lifetimes, Presented};
use serde_json::{Value, json};

use super::client_auth::{Identified, identify};
use super::{Fault, Params, agents, device};
use crate::front::{Attempt, Problem, Visitor};
use crate::notify::{self, Notice};

pub(super) async fn exchange(visitor: Visitor, body: Bytes) -> Result<Json<Value>, Fault> {
    visitor.attempt(Attempt::Token)?;
    visitor.unsealed()?;
    let (narthex, params) = (&visitor.narthex, Params::parse(&body));
    let (config, directory) = (narthex.config.load_full(), &narthex.directory);
    let refresh_token = match params.require("grant_type")? {
        "client_credentials" => return agents::exchange(&visitor, &params).await,
        device::GRANT_TYPE => return device::poll(&visitor, &params).await,
        "authorization_code" => None,
        "refresh_token" => Some(params.require("refresh_token")?),
        _ => {
            return Err(Fault::new(
                "unsupported_grant_type",
                "The grant types here are authorization_code, refresh_token, client_credentials and device_code.",
            ));
        }
    };
    let identified = identify(&visitor, &params).await?;
    let Identified { client, authenticated } =
        identified.ok_or_else(|| Fault::new("invalid_client", "The request needs `client_id`."))?;
    let scopes = params.scopes(&config.authority.scopes).filter(|_| refresh_token.is_some());
    let presented = Presented { client: &client, authenticated, resource: params.resource(&visitor.origin())?, scopes };

    narthex.recorder.admit().await.map_err(Problem::from)?;
    let (lifetimes, now) = (lifetimes(config.oauth), SystemTime::now());
    let (action, issued) = match refresh_token {
        Some(token) => ("oauth.refresh", directory.refresh(token, &presented, lifetimes, now).await),
        None => {
            let (code, verifier) = (params.require("code")?, params.require("code_verifier")?);
            (
                "oauth.token",
                directory.redeem_code(code, verifier, params.get("redirect_uri")?, &presented, lifetimes, now).await,
            )
        }
    };
    let Issued { token, access_token, refresh_token } = issued.map_err(|denied| {
        let grant = refresh_token.and_then(|token| directory.find_refresh_token(token)).map(|(grant, _)| grant);
        refuse(
            &visitor,
            action,
            grant.or_else(|| directory.grant_of_code(params.all("code").next()?)).as_deref(),
            denied,
        )
    })?;
    let actor = visitor.actor.clone().holding(&token.grant, &config.authority);
    narthex.recorder.record_durably(actor.event(action, Kind::Success)).await.map_err(Problem::from)?;
    Ok(Json(json!({
        "access_token": access_token,
        "token_type": "Bearer",
        "expires_in": token.expires_at().and_then(|expiry| expiry.duration_since(now).ok()).unwrap_or_default().as_secs(),
        "refresh_token": refresh_token,
        "scope": config.authority.scopes.names(&token.scopes).join(" "),
    })))
}

fn refuse(visitor: &Visitor, action: &str, grant: Option<&Grant>, denied: Denied) -> Fault {
    let (narthex, actor) = (&visitor.narthex, visitor.actor.clone());
    let actor = grant.map_or(actor.clone(), |grant| actor.holding(grant, &narthex.config.load().authority));
    let fault = match denied {
        Denied::Failed(error) => return error.into(),
        Denied::Replay => {
            let why = "It was used before, so someone has a copy. The grant is revoked: sign in again.";
            narthex.recorder.record(actor.alarm(action, "replay", why));
            narthex.links.notifier.notify(&actor.org, Notice::new(notify::Event::RefreshTokenReplay).by(&actor));
            return Fault::new("invalid_grant", why);
        }
        Denied::Grant(why) => Fault::new("invalid_grant", why),
        Denied::Resource => Fault::new("invalid_target", "The grant is for another `resource`."),
        Denied::Scope => Fault::new("invalid_scope", "The grant has none of those scopes."),
    };
    narthex
        .recorder
        .record_rejection(Event { kind: Kind::Refused, ..actor.alarm(action, fault.0.code, &fault.0.detail) });
    fault
}

fn lifetimes(
    OAuth { access_token_ttl, refresh_token_ttl, refresh_grace, revoke_access_on_refresh, .. }: OAuth,
) -> Lifetimes {
    Lifetimes { access: access_token_ttl, refresh: refresh_token_ttl, grace: refresh_grace, revoke_access_on_refresh }
}
