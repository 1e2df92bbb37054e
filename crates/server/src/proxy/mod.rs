//! The credential proxy. A process has a placeholder, and the value is put in here, on its way to a bound host.
//!
//! Each process has a port of its own on loopback. For `narthex run`, whoever started the process carries each
//! connection here over [`open`]. For our own children we listen ourselves.

mod admission;
mod authority;
mod base_url;
mod binding;
mod bodies;
mod connect;
mod forward;
mod pass;
mod record;
mod sharing;
mod swap;

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use http::header::{CONNECTION, UPGRADE};
use http::{Request, StatusCode};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;

pub(crate) use authority::Authority;
pub(crate) use binding::{check, check_destination};
pub(crate) use connect::serve;
pub(crate) use pass::{Holder, Pass, Passes};

use crate::audit::Actor;
use crate::front::{Problem, bearer};
use crate::model::PROXY_PROTOCOL;
use crate::state::Narthex;
use crate::vault::Values;

/// One request by the holder of a pass.
#[derive(Clone)]
struct Trip {
    narthex: Arc<Narthex>,
    pass: Arc<Pass>,
    actor: Actor,
    values: Arc<Values>,
}

impl Trip {
    /// Its connection may be old, so it catches up by itself.
    async fn new(narthex: &Arc<Narthex>, pass: &Arc<Pass>) -> Result<Self, Problem> {
        narthex.store.catch_up().await?;
        let values = narthex.require_unsealed()?.vault.keyring(pass.grant.org()).values().clone();
        Ok(Self { narthex: narthex.clone(), pass: pass.clone(), actor: pass.actor.again(), values })
    }
}

/// `/proxy`, and all below it.
pub(crate) async fn respond(narthex: &Arc<Narthex>, visitor: Actor, mut request: Request<Incoming>) -> Response {
    // At this URL, these are meant for us.
    for name in ["cookie", "forwarded", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto"] {
        request.headers_mut().remove(name);
    }
    let answer = match request.uri().path() {
        "/proxy" => open(narthex, &visitor, request),
        _ => base_url::respond(narthex, request, &visitor).await,
    };
    let mut response = answer.unwrap_or_else(refusal);
    // What another host wrote must not run, or set a cookie, as if it were one of our pages.
    response.headers_mut().remove(http::header::SET_COOKIE);
    response
        .headers_mut()
        .insert(http::header::CONTENT_SECURITY_POLICY, http::HeaderValue::from_static("sandbox; default-src 'none'"));
    response
}

/// Makes this connection one to the proxy.
fn open(narthex: &Arc<Narthex>, visitor: &Actor, mut request: Request<Incoming>) -> Result<Response, Problem> {
    let Some(pass) = bearer(request.headers()).and_then(|token| narthex.passes.by_token(token)) else {
        narthex.recorder.record_rejection(visitor.alarm("proxy", no_pass().code, &no_pass().detail));
        return Err(no_pass());
    };
    if request.headers().get(UPGRADE).is_none_or(|protocol| protocol != PROXY_PROTOCOL) {
        return Err(Problem::new(
            StatusCode::UPGRADE_REQUIRED,
            "upgrade_required",
            "whatever stands in front of Narthex must pass `Upgrade` on",
        ));
    }
    let (narthex, upgrade) = (narthex.clone(), hyper::upgrade::on(&mut request));
    tokio::spawn(async move {
        if let Ok(stream) = upgrade.await {
            serve(narthex, pass, TokioIo::new(stream)).await;
        }
    });
    Ok((StatusCode::SWITCHING_PROTOCOLS, [(CONNECTION, "upgrade"), (UPGRADE, PROXY_PROTOCOL)]).into_response())
}

fn no_pass() -> Problem {
    Problem::new(StatusCode::UNAUTHORIZED, "invalid_placeholder", "it has no placeholder of a run that is still going")
}

/// A program must be able to tell our refusal from its host's.
fn refusal(problem: Problem) -> Response {
    let problem = if problem.status == StatusCode::BAD_GATEWAY { problem } else { problem.for_strangers() };
    (
        [("narthex-refusal", problem.code)],
        Problem { detail: format!("Narthex stopped this request: {}", problem.detail), ..problem },
    )
        .into_response()
}

/// As approvals and the audit log have it.
fn tool_name(host: &str) -> String {
    format!("proxy:{host}")
}
