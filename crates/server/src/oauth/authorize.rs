//! An authorization request: checking it, and the way back to its client.

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use http::Uri;
use narthex_gate::{Scopes, Vocabulary};
use narthex_identity::{Client, Redirect};

use super::{Fault, Params, find_client};
use crate::front::{Problem, Visitor};
use crate::web::{self, Notice, Sorry};

const MAX_STATE: usize = 4096;

pub(super) struct Authorization {
    pub(super) client: Arc<Client>,
    pub(super) way_back: WayBack,
    pub(super) challenge: String,
    pub(super) scopes: Scopes,
    pub(super) resource: Option<String>,
}

pub(super) struct WayBack {
    pub(super) redirect: Redirect,
    state: Option<String>,
    issuer: String,
}

impl Authorization {
    /// The inner error is the response to a request that is wrong, though its client and redirect are right.
    pub(super) async fn read(visitor: &Visitor, uri: &Uri) -> Result<Result<Self, Response>, Sorry> {
        visitor.unsealed()?;
        let params = Params::parse(uri.query().unwrap_or_default().as_bytes());
        let client =
            find_client(visitor, params.require("client_id").map_err(|fault| fault.0)?).await.map_err(|problem| {
                if problem.code == "not_found" { Problem::invalid(problem.detail) } else { problem }
            })?;
        let redirect =
            Redirect::choose(&client.metadata.redirect_uris, params.get("redirect_uri").map_err(|fault| fault.0)?);
        let redirect =
            redirect.ok_or_else(|| Problem::invalid("The `redirect_uri` is not one that this client registered."))?;
        let state = params.all("state").next().filter(|state| state.len() <= MAX_STATE).map(Into::into);
        let way_back = WayBack { redirect, state, issuer: visitor.origin() };

        let config = visitor.narthex.config.load();
        let fault = match check(&params, &config.authority.scopes)
            .and_then(|challenge| Ok((challenge, params.resource(&way_back.issuer)?)))
        {
            Ok((challenge, resource)) => {
                let scopes = params.scopes(&config.authority.scopes).unwrap_or(Scopes::All);
                return Ok(Ok(Self { client, way_back, challenge, scopes, resource }));
            }
            Err(fault) => fault,
        };
        // Anyone can register a URL, and must not get from us an open redirect to it (RFC 9700, section 4.11.2).
        let is_vetted = config.oauth.auto_approve_clients || visitor.narthex.directory.is_approved_anywhere(&client);
        Ok(Err(match is_vetted || way_back.redirect.is_on_device() {
            true => web::redirect(&way_back.with_error(&fault)),
            false => Notice::sorry(&fault.0).into_response(),
        }))
    }
}

/// Returns the code challenge.
fn check(params: &Params, known: &Vocabulary) -> Result<String, Fault> {
    if params.require("response_type")? != "code" {
        return Err(Fault::new("unsupported_response_type", "The only `response_type` here is code."));
    }
    if params.get("state")?.is_some_and(|state| state.len() > MAX_STATE) {
        return Err(Fault::new("invalid_request", format!("`state` is longer than {MAX_STATE} bytes.")));
    }
    // With no known scope all are offered, which must not be what a misspelled one leads to.
    if params.scopes(known).is_none() && params.all("scope").any(|list| list.contains(':') && !list.contains("mcp:")) {
        return Err(Fault::new("invalid_scope", "None of those scopes exists here. The server's metadata lists them."));
    }
    let challenge = params.require("code_challenge")?.trim_end_matches('=');
    let is_digest =
        challenge.len() == 43 && challenge.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    match params.get("code_challenge_method")? {
        Some("S256") if is_digest => Ok(challenge.into()),
        _ => Err(Fault::new("invalid_request", "PKCE is required, with S256 as its `code_challenge_method`.")),
    }
}

impl WayBack {
    pub(super) fn with_code(&self, code: &str) -> String {
        self.with(&[("code", code)])
    }

    pub(super) fn with_error(&self, fault: &Fault) -> String {
        self.with(&[("error", fault.0.code), ("error_description", &fault.description())])
    }

    /// `iss` tells a client of several servers which one answered (RFC 9207).
    fn with(&self, answer: &[(&str, &str)]) -> String {
        let state = self.state.as_deref().map(|state| ("state", state));
        self.redirect.with_query(answer.iter().copied().chain(state).chain([("iss", &*self.issuer)]))
    }
}
