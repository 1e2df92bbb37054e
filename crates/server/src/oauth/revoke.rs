//! Revocation (RFC 7009) and introspection (RFC 7662).

use std::sync::Arc;
use std::time::SystemTime;

use axum::Json;
use bytes::Bytes;
use narthex_identity::{Admission, Audience, AuthMethod, ClientKind, Grant, Token, to_millis};
use serde_json::{Value, json};

use super::client_auth::{Identified, identify};
use super::{Fault, Params};
use crate::audit::Intent;
use crate::front::{Attempt, Principal, Rank, Visitor, bearer};

enum Found {
    Access(Arc<Token>),
    /// With its expiry, if it is its family's current one.
    Refresh(Arc<Grant>, Option<SystemTime>),
}

/// Nothing tells a token that was revoked from one that is unknown, or another client's.
pub(super) async fn revoke(visitor: Visitor, body: Bytes) -> Result<Json<Value>, Fault> {
    visitor.attempt(Attempt::Token)?;
    let (narthex, params, now) = (&visitor.narthex, Params::parse(&body), SystemTime::now());
    let (directory, identified) = (&narthex.directory, identify(&visitor, &params).await?);
    let is_theirs = |found: &Found| match (&identified, &found.grant().client_id) {
        (Some(Identified { client, .. }), _) => client.holds(found.grant()),
        // A public client has nothing more to show than the token itself.
        (None, Some(id)) => directory.client(id).is_ok_and(|client| client.metadata.allows(AuthMethod::None)),
        (None, None) => true,
    };
    if let Some(found) = Found::by_value(&visitor, params.require("token")?).filter(is_theirs) {
        let revoking = async {
            let revoked = match &found {
                Found::Access(token) => directory.revoke_token(token, now).await,
                Found::Refresh(grant, _) => directory.revoke_family(grant, now).await,
            };
            Ok(revoked?)
        };
        let actor = visitor.actor.clone().holding(found.grant(), &narthex.config.load().authority);
        narthex.audited(&actor, "oauth.revoke", json!({}), Intent::Queued, revoking).await?;
    }
    Ok(Json(json!({})))
}

/// An administrator, or a client that they added, may ask about their org's tokens. Any other client
/// that authenticates may ask about its own.
pub(super) async fn introspect(visitor: Visitor, body: Bytes) -> Result<Json<Value>, Fault> {
    visitor.attempt(Attempt::Token)?;
    let (params, directory) = (Params::parse(&body), &visitor.narthex.directory);
    let found = Found::by_value(&visitor, params.get("token")?.unwrap_or_default());
    let visible = if bearer(&visitor.headers).is_some() {
        let who = Principal::authenticate(&visitor, Rank::Admin)?;
        found.filter(|found| found.grant().org() == who.org())
    } else {
        let identified = identify(&visitor, &params).await?.filter(|identified| identified.authenticated);
        let needs = "Introspection needs a client's credentials, or a management token.";
        let Identified { client, .. } = identified.ok_or_else(|| Fault::new("invalid_client", needs))?;
        let serves = |org: &str| {
            client.kind == ClientKind::Added
                && matches!(directory.admission(org, &client), Some((Admission::Approved, _)))
        };
        found.filter(|found| client.holds(found.grant()) || serves(found.grant().org()))
    };
    params.require("token")?;
    let description = visible.and_then(|found| found.describe(&visitor));
    if description.is_some() {
        visitor.forgive(Attempt::Token);
    }
    Ok(Json(description.unwrap_or(json!({"active": false}))))
}

impl Found {
    fn by_value(visitor: &Visitor, token: &str) -> Option<Self> {
        let directory = &visitor.narthex.directory;
        let refresh = || directory.find_refresh_token(token).map(|(grant, expiry)| Self::Refresh(grant, expiry));
        directory.find_token(token).map(Self::Access).or_else(refresh)
    }

    fn grant(&self) -> &Grant {
        match self {
            Self::Access(token) => &token.grant,
            Self::Refresh(grant, _) => grant,
        }
    }

    /// `None` unless it would work at this moment.
    fn describe(&self, visitor: &Visitor) -> Option<Value> {
        let (config, origin, now) = (visitor.narthex.config.load(), visitor.origin(), SystemTime::now());
        let (kind, caller, expiry, token) = match self {
            Self::Access(token) => {
                token.check(Audience::Mcp, config.production, now).ok()?;
                ("Bearer", token.caller(&config.authority, now), token.expires_at(), Some(token))
            }
            Self::Refresh(grant, expiry) => {
                grant.check().ok()?;
                let caller = grant.caller(&config.authority, narthex_gate::Transport::Http);
                ("refresh_token", caller, Some(expiry.filter(|expiry| now < *expiry)?), None)
            }
        };
        caller.standing.check().ok()?;
        let seconds = |time| to_millis(time) / 1000;
        let mut description = json!({
            "active": true,
            "token_type": kind,
            "iss": origin,
            "aud": token.and_then(|token| token.resource()).map(|path| format!("{origin}{path}")),
            "client_id": self.grant().client_id,
            "sub": caller.user,
            "username": caller.user,
            "org": caller.org,
            "role": caller.role,
            "scope": config.authority.scopes.names(&caller.scopes).join(" "),
            "ceiling": caller.ceiling,
            "iat": token.map(|token| seconds(token.created_at())),
            "exp": expiry.map(seconds),
        });
        description.as_object_mut()?.retain(|_, value| !value.is_null());
        Some(description)
    }
}
