//! Enforces what a route has declared.

use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use narthex_gate::Transport;

use super::route::MAX_FORM;
use super::{Access, Csrf, Principal, Problem, Rank, Visitor};
use crate::model::CSRF_HEADER;
use crate::web::{self, Sorry};

pub(super) async fn admit(access: Access, csrf: Csrf, request: Request, next: Next) -> Response {
    let Some(visitor) = request.extensions().get::<Visitor>().cloned() else {
        return Problem::forbidden("The request came past the front door.").into_response();
    };
    let is_page = access == Access::SignedIn || csrf == Csrf::Browser;
    if access == Access::SignedIn && visitor.login().is_none() {
        return web::to_sign_in(&visitor, &request);
    }
    match check(&visitor, access, csrf, request).await {
        Ok(request) => next.run(request).await,
        Err(problem) => {
            if problem.status == http::StatusCode::FORBIDDEN {
                visitor.narthex.recorder.record_rejection(visitor.actor().alarm("http", problem.code, &problem.detail));
            }
            if is_page { Sorry(problem).into_response() } else { problem.into_response() }
        }
    }
}

async fn check(visitor: &Visitor, access: Access, csrf: Csrf, request: Request) -> Result<Request, Problem> {
    let principal = match access {
        Access::Anyone | Access::Client => None,
        Access::Agent => return Err(Problem::forbidden("Agents are served at /mcp.")),
        Access::SignedIn => Some(Principal::signed_in(visitor)?),
        Access::Api(rank) => Some(Principal::authenticate(visitor, rank)?),
        Access::Socket => Some(Principal::authenticate(visitor, Rank::Operator)?),
    };
    if access == Access::Socket && visitor.actor.transport != Transport::Stdio {
        return Err(Problem::forbidden("That is managed on the server's own machine."));
    }
    // Whatever changes something sees to this itself, since access can be taken away even then.
    if principal.is_some() && request.method().is_safe() && request.uri().path() != "/v1/status" {
        visitor.unsealed()?;
    }
    let expected = match (csrf, principal.as_ref().and_then(Principal::login)) {
        (Csrf::Login, Some(login)) => Some(login.id()),
        (Csrf::Browser, _) => Some(visitor.browser_id().ok_or_else(forged)?.into()),
        _ => None,
    };
    let mut request = match expected {
        Some(id) => check_csrf(visitor, &id, request).await?,
        None => request,
    };
    principal.map(|principal| request.extensions_mut().insert(principal));
    Ok(request)
}

/// The token is in a header, or in a form's field.
async fn check_csrf(visitor: &Visitor, id: &str, request: Request) -> Result<Request, Problem> {
    if let Some(token) = visitor.header(CSRF_HEADER) {
        return visitor.accepts_csrf_token(id, token)?.then_some(request).ok_or_else(forged);
    }
    let (head, body) = request.into_parts();
    let body = to_bytes(body, MAX_FORM).await.map_err(|_| Problem::invalid("The form is too large."))?;
    let (_, token) = url::form_urlencoded::parse(&body).find(|(name, _)| name == "csrf").ok_or_else(forged)?;
    visitor
        .accepts_csrf_token(id, &token)?
        .then(|| Request::from_parts(head, Body::from(body.clone())))
        .ok_or_else(forged)
}

fn forged() -> Problem {
    let detail = "This form is out of date, or came from another site. Go back, reload the page and try again.";
    Problem::new(http::StatusCode::FORBIDDEN, "csrf", detail)
}
