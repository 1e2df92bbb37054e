//! Establishes who is calling, from this request's credential and nothing else.

use std::future::pending;
use std::sync::Arc;
use std::time::SystemTime;

use http::header::AUTHORIZATION;
use http::{HeaderMap, StatusCode};
use narthex_audit::{Event, Kind};
use narthex_gate::{Authority, Caller, Transport};
use narthex_identity::{Audience, DEFAULT_ORG, Grant, Rejection, Token};
use tokio_util::sync::CancellationToken;

use super::Problem;
use crate::audit::Actor;
use crate::model::{CLIENT_HEADER, ORG_HEADER};
use crate::state::Narthex;

#[derive(Clone)]
pub(crate) struct Credential {
    pub(crate) grant: Arc<Grant>,
    /// `None` over the control socket, which has checked that its peer is the user who runs the server.
    pub(crate) token: Option<Arc<Token>>,
    interruption: CancellationToken,
}

#[derive(Clone, Copy)]
pub(crate) enum Purpose<'a> {
    Manage,
    /// At the endpoint below `/mcp/` that has this name, or at `/mcp`.
    Call(Option<&'a str>),
}

pub(crate) fn authenticate(
    narthex: &Narthex,
    actor: &Actor,
    headers: &HeaderMap,
    purpose: Purpose<'_>,
) -> Result<Credential, Problem> {
    let credential = if actor.transport == Transport::Stdio {
        let named = |header| headers.get(header).and_then(|value| value.to_str().ok());
        let grant = narthex.directory.stdio_grant(named(ORG_HEADER).unwrap_or(DEFAULT_ORG), named(CLIENT_HEADER))?;
        Some(Credential { interruption: grant.interruption(), grant, token: None })
    } else {
        let detail = "Sign in with OAuth, or send a token from `narthex token create` as `Authorization: Bearer`.";
        let presented =
            bearer(headers).ok_or_else(|| Problem::new(StatusCode::UNAUTHORIZED, Problem::NO_TOKEN, detail))?;
        narthex.directory.find_token(presented).map(|token| Credential {
            interruption: token.grant.interruption(),
            grant: token.grant.clone(),
            token: Some(token),
        })
    };
    let config = narthex.config.load();
    let (actor, rejection) = match credential {
        None => (actor.clone(), Rejection::Unknown),
        Some(credential) => match credential.check(purpose, config.production) {
            Ok(()) => return Ok(credential),
            Err(rejection) => (actor.clone().holding(&credential.grant, &config.authority), rejection),
        },
    };
    let problem = Problem::from(rejection);
    let alarm = actor.alarm("authenticate", problem.code, &problem.detail);
    // An OAuth client lets its token expire every hour, which is no cause for alarm.
    let is_routine = matches!(rejection, Rejection::Expired | Rejection::Paused);
    narthex.recorder.record_rejection(if is_routine { Event { kind: Kind::Refused, ..alarm } } else { alarm });
    Err(problem)
}

pub(crate) fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

impl Credential {
    pub(crate) fn caller(&self, authority: &Authority) -> Caller {
        match &self.token {
            Some(token) => token.caller(authority, SystemTime::now()),
            None => self.grant.caller(authority, Transport::Stdio),
        }
    }

    /// Completes when what this request began must stop. A call may outlast its token's hour, and a
    /// stream may not.
    pub(crate) async fn ended(&self, is_stream: bool) -> Rejection {
        let interrupted = async {
            self.interruption.cancelled().await;
            self.grant.check().err().unwrap_or(Rejection::Interrupted)
        };
        let Some(token) = &self.token else { return interrupted.await };
        let expired = async {
            match token.expires_at().filter(|_| is_stream) {
                Some(expiry) => {
                    Box::pin(tokio::time::sleep(expiry.duration_since(SystemTime::now()).unwrap_or_default())).await
                }
                None => pending().await,
            }
        };
        tokio::select! {
            biased;
            () = token.until_revoked() => Rejection::Revoked,
            rejection = interrupted => rejection,
            () = expired => Rejection::Expired,
        }
    }

    fn check(&self, purpose: Purpose<'_>, production: bool) -> Result<(), Rejection> {
        match (&self.token, purpose) {
            // Or pausing a stdio client would lock out whoever could resume it.
            (None, Purpose::Manage) => Ok(()),
            (None, Purpose::Call(_)) => self.grant.check(),
            (Some(token), Purpose::Manage) => token.check(Audience::Admin, production, SystemTime::now()),
            (Some(token), Purpose::Call(server)) => {
                token.check(Audience::Mcp, production, SystemTime::now())?;
                let capsule = server.and_then(crate::capsules::of_endpoint);
                let is_here = token.resource().is_none_or(|path| path.strip_prefix("/mcp/") == server)
                    && capsule.is_none_or(|name| self.grant.confines.admit(name));
                is_here.then_some(()).ok_or(Rejection::WrongResource)
            }
        }
    }
}
