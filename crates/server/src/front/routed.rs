//! Hands a request to the router: everything but `/mcp`.

use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use http::{Method, Request, StatusCode};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tower_service::Service;

use super::route::MAX_FORM;
use super::{Access, Csrf, Problem, Route, Table, Visitor};
use crate::{api, capsules, delivery, oauth, web};

/// Every route, with what it has declared.
pub fn routes() -> Vec<Route> {
    table().routes
}

pub(super) fn table() -> Table {
    let mut table = Table::default();
    for path in ["/mcp", "/mcp/{server}", "/mcp/capsules/{name}"] {
        for method in [Method::GET, Method::POST, Method::DELETE] {
            table = table.declare(method, path, Access::Agent, Csrf::Cookieless);
        }
    }
    for path in ["/proxy", "/proxy/{service}/{*path}"] {
        table = table.declare(Method::GET, path, Access::Client, Csrf::Cookieless);
    }
    let table = table.add(Method::GET, "/healthz", Access::Anyone, Csrf::Safe, async || "ok\n").add(
        Method::GET,
        "/readyz",
        Access::Anyone,
        Csrf::Safe,
        ready,
    );
    let table = table.add(Method::GET, "/metrics", Access::Client, Csrf::Cookieless, crate::metrics::serve);
    let table = table.api(Method::GET, "/v1/openapi.json", Access::Anyone, Csrf::Safe, super::openapi::serve);
    capsules::routes(delivery::routes(web::routes(oauth::routes(api::routes(table)))))
}

pub(super) async fn respond(
    mut router: Router,
    visitor: Visitor,
    mut request: Request<Incoming>,
) -> Result<Response, Problem> {
    let narthex = visitor.narthex.clone();
    request.extensions_mut().insert(visitor);
    let request = request.map(|body| with_deadline(body, narthex.config.load().limits.idle_timeout));
    // On a task of its own, so that a client that hangs up cannot leave a change half made.
    let handled = narthex.requests.spawn(router.call(request)).await;
    let Ok(response) =
        handled.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "internal_error", error))?;
    Ok(as_problem(response).await)
}

async fn ready(visitor: Visitor) -> Result<&'static str, Problem> {
    visitor.unsealed()?;
    match visitor.narthex.recorder.failure() {
        Some(_) => {
            Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, "audit_unavailable", "The audit log cannot be written."))
        }
        None => Ok("ready\n"),
    }
}

/// A body that fails if it stops arriving.
fn with_deadline(body: Incoming, patience: Duration) -> Body {
    Body::from_stream(futures_util::stream::unfold(body.into_data_stream(), move |mut chunks| async move {
        let chunk = match tokio::time::timeout(patience, chunks.next()).await {
            Ok(chunk) => chunk?.map_err(axum::Error::new),
            Err(stalled) => Err(axum::Error::new(stalled)),
        };
        Some((chunk, chunks))
    }))
}

/// Axum's own rejections are plain text.
async fn as_problem(response: Response) -> Response {
    let is_plain = response
        .headers()
        .get(http::header::CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"text/plain"));
    let status = response.status();
    if status.is_success() || !is_plain {
        return response;
    }
    let text = axum::body::to_bytes(response.into_body(), MAX_FORM).await.unwrap_or_default();
    Problem::new(status, "invalid_request", String::from_utf8_lossy(&text)).into_response()
}
