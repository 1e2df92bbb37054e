//! What every request meets before any route: the checks on where it came from, and the log.

mod auth;
mod browser;
mod guard;
mod openapi;
mod principal;
mod problem;
mod route;
mod routed;
mod throttle;
mod visitor;

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::Router;
use axum::response::{IntoResponse, Response};
use http::header::{CACHE_CONTROL, CONNECTION, ORIGIN, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderMap, HeaderValue, Method, Request, StatusCode, Uri};
use hyper::body::Incoming;
use narthex_config::Http;
use narthex_gate::Transport;
use narthex_vault::sensitive::{is_secret_name, redact_text};

pub(crate) use auth::{Credential, Purpose, authenticate, bearer};
pub(crate) use principal::Principal;
pub(crate) use problem::Problem;
pub(crate) use route::Table;
pub use route::{Access, Csrf, Rank, Route};
pub use routed::routes;
pub(crate) use throttle::{Attempt, Throttle, Throttles, subscriber};
pub(crate) use visitor::{Cookie, Visitor};

use crate::audit::Actor;
use crate::listen::Peer;
use crate::state::Narthex;
use crate::{mcp, proxy};

const MAX_LOGGED_PATH: usize = 200;

pub(crate) struct Front {
    pub(crate) narthex: Arc<Narthex>,
    router: Router,
}

impl Front {
    pub(crate) fn new(narthex: Arc<Narthex>) -> Self {
        Self { narthex, router: routed::table().into_router() }
    }

    pub(crate) async fn respond(&self, peer: Peer, request: Request<Incoming>) -> Response {
        self.narthex.active.store(true, Ordering::Relaxed);
        let actor = match peer {
            Peer::Local(_) => Actor::anonymous(Transport::Stdio, None),
            Peer::Remote(address) => {
                let source = source(address.ip(), request.headers(), &self.narthex.config.load().http);
                Actor::anonymous(Transport::Http, Some(source))
            }
        };
        let (method, uri, source) = (request.method().clone(), request.uri().clone(), actor.source);
        let request_id = HeaderValue::from_str(&actor.request_id);

        let origin = request.headers().get(ORIGIN).cloned();
        let mut response = match self.screen(peer, &request) {
            Ok(()) => {
                let mut response = self.dispatch(peer, actor, request).await.unwrap_or_else(Problem::into_response);
                origin.into_iter().for_each(|origin| browser::share_with(origin, response.headers_mut()));
                response
            }
            Err(problem) => {
                self.narthex.recorder.record_rejection(actor.alarm("http", problem.code, &problem.detail));
                problem.into_response()
            }
        };
        let headers = response.headers_mut();
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        if let Ok(request_id) = request_id {
            headers.insert("x-request-id", request_id);
        }
        if self.narthex.draining.is_cancelled() {
            headers.entry(CONNECTION).or_insert(HeaderValue::from_static("close"));
        }
        self.narthex.metrics.response(response.status());
        log(&method, &uri, response.status(), source);
        response
    }

    fn screen(&self, peer: Peer, request: &Request<Incoming>) -> Result<(), Problem> {
        let (Peer::Remote(address), Some(exposure)) = (peer, &self.narthex.exposure) else { return Ok(()) };
        let http = &self.narthex.config.load().http;
        if has_token(request.uri()) {
            let detail = "A token in a URL ends up in logs. Revoke it, and send a new one as `Authorization: Bearer`.";
            return Err(Problem::new(StatusCode::GONE, "token_in_url", detail));
        }
        if !exposure.admits(address.ip(), http) {
            return Err(Problem::new(StatusCode::FORBIDDEN, "tls_required", "Connect through the TLS proxy."));
        }
        browser::check(request.headers(), http, exposure.ip(), request.uri().path())
    }

    async fn dispatch(&self, peer: Peer, actor: Actor, request: Request<Incoming>) -> Result<Response, Problem> {
        let (narthex, path) = (&self.narthex, request.uri().path());
        if narthex.node.is_some() && path != "/healthz" {
            // These must work while the database does not: they are how an operator finds that out, or stops the node.
            let is_exempt = path == "/metrics" || (matches!(peer, Peer::Local(_)) && path.starts_with("/v1/"));
            if let Err(error) = narthex.store.catch_up().await
                && !is_exempt
            {
                return Err(Problem::from(error).for_strangers());
            }
        }
        if is_proxied(request.uri()) {
            return Ok(Box::pin(proxy::respond(narthex, actor, request)).await);
        }
        if request.method() == Method::OPTIONS {
            return Ok(browser::preflight(request.headers()));
        }
        let mut segments = request.uri().path().trim_matches('/').splitn(2, '/');
        match (segments.next().unwrap_or_default(), segments.next()) {
            ("mcp", server) => {
                let server = server.map(Arc::from);
                mcp::respond(narthex, actor, server, request).await
            }
            _ => {
                let visitor = Visitor { narthex: narthex.clone(), peer, actor, headers: request.headers().clone() };
                Box::pin(routed::respond(self.router.clone(), visitor, request)).await
            }
        }
    }
}

/// The last address in `X-Forwarded-For` that a proxy we trust vouches for.
fn source(peer: IpAddr, headers: &HeaderMap, http: &Http) -> IpAddr {
    let lists = headers.get_all("x-forwarded-for").iter().rev().map(|list| list.to_str().unwrap_or_default());
    let mut hops = lists.flat_map(|list| list.rsplit(',')).map_while(|hop| hop.trim().parse::<IpAddr>().ok());
    let mut source = peer;
    while http.trusts(source)
        && let Some(earlier) = hops.next()
    {
        source = earlier;
    }
    source.to_canonical()
}

fn is_proxied(uri: &Uri) -> bool {
    uri.path().strip_prefix("/proxy").is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

fn has_token(uri: &Uri) -> bool {
    let mut query = url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes());
    narthex_identity::holds_token(uri.path())
        || query.any(|(name, value)| {
            (is_secret_name(&name) && !is_proxied(uri))
                || [name, value].iter().any(|part| narthex_identity::holds_token(part))
        })
}

/// The method, the path and the status: never the query, a header or the body.
fn log(method: &Method, uri: &Uri, status: StatusCode, source: Option<IpAddr>) {
    let line = || {
        let path: String = redact_text(uri.path()).chars().take(MAX_LOGGED_PATH).collect();
        let source = source.map_or("socket".into(), |address| address.to_string());
        format!("{source} {method} {} {}", narthex_audit::printable(&path), status.as_u16())
    };
    if source.is_some() && !status.is_success() { tracing::info!("{}", line()) } else { tracing::debug!("{}", line()) }
}
