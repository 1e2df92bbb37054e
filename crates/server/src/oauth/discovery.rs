//! How a client finds out where to sign in (RFC 9728 and RFC 8414), and a server how to check our assertions.

use axum::Json;
use axum::response::IntoResponse;
use http::header::{CONTENT_TYPE, HOST};
use http::{HeaderMap, Uri};
use narthex_gate::Scopes;
use serde_json::{Value, json};

use super::params::is_endpoint;
use crate::front::{Problem, Visitor};
use crate::state::Narthex;

const RESOURCE_METADATA: &str = "/.well-known/oauth-protected-resource";

pub(crate) fn resource_metadata_url(narthex: &Narthex, headers: &HeaderMap, path: &str) -> String {
    format!("{}{RESOURCE_METADATA}{}", narthex.origin(headers.get(HOST)), if is_endpoint(path) { path } else { "/mcp" })
}

/// Clients insist that `resource` is the very URL that they were given, slash and all.
pub(super) async fn resource(visitor: Visitor, uri: Uri) -> Result<Json<Value>, Problem> {
    let path = uri.path().strip_prefix(RESOURCE_METADATA).filter(|path| !path.is_empty()).unwrap_or("/mcp");
    if !is_endpoint(path) {
        return Err(Problem::not_found("That is not an MCP endpoint. MCP is served at /mcp."));
    }
    let origin = visitor.origin();
    Ok(Json(json!({
        "resource": format!("{origin}{path}"),
        "resource_name": "Narthex",
        "authorization_servers": [origin],
        "scopes_supported": scopes(&visitor),
        "bearer_methods_supported": ["header"],
    })))
}

pub(super) async fn server(visitor: Visitor) -> Json<Value> {
    let origin = visitor.origin();
    let methods = ["none", "client_secret_basic", "client_secret_post", "private_key_jwt"];
    let algorithms = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA"];
    Json(json!({
        "issuer": origin,
        "authorization_endpoint": format!("{origin}/oauth/authorize"),
        "token_endpoint": format!("{origin}/oauth/token"),
        "registration_endpoint": format!("{origin}/oauth/register"),
        "revocation_endpoint": format!("{origin}/oauth/revoke"),
        "introspection_endpoint": format!("{origin}/oauth/introspect"),
        "device_authorization_endpoint": format!("{origin}/device/authorize"),
        "jwks_uri": format!("{origin}/.well-known/jwks.json"),
        "scopes_supported": scopes(&visitor),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": ["authorization_code", "refresh_token", "client_credentials", super::device::GRANT_TYPE],
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": methods,
        "token_endpoint_auth_signing_alg_values_supported": algorithms,
        "revocation_endpoint_auth_methods_supported": methods,
        "revocation_endpoint_auth_signing_alg_values_supported": algorithms,
        "introspection_endpoint_auth_methods_supported": methods.get(1..),
        "introspection_endpoint_auth_signing_alg_values_supported": algorithms,
        "authorization_response_iss_parameter_supported": true,
        "client_id_metadata_document_supported": true,
    }))
}

pub(super) async fn keys(visitor: Visitor) -> Result<impl IntoResponse, Problem> {
    Ok(([(CONTENT_TYPE, "application/json")], visitor.unsealed()?.vault.signer.load().jwks().to_owned()))
}

fn scopes(visitor: &Visitor) -> Vec<String> {
    visitor.narthex.config.load().authority.scopes.names(&Scopes::All)
}
