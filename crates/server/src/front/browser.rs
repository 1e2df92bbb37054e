//! Keeps other web pages out, DNS rebinding included, and lets the allowed ones in.

use std::net::IpAddr;

use axum::response::{IntoResponse, Response};
use http::header::{self, HOST, ORIGIN};
use http::{HeaderMap, HeaderValue, StatusCode};
use narthex_config::Http;

use super::Problem;

const EXPOSED: &str = "WWW-Authenticate, Mcp-Session-Id, Mcp-Protocol-Version, Retry-After, X-Request-Id";

pub(super) fn check(headers: &HeaderMap, http: &Http, bound: IpAddr, path: &str) -> Result<(), Problem> {
    let forbidden = |code, detail| Err(Problem::new(StatusCode::FORBIDDEN, code, detail));
    let mut hosts = headers.get_all(HOST).iter().map(|host| host.to_str().unwrap_or_default());
    let Some(authority) = hosts.next().filter(|authority| is_ours(authority, http, bound) && hosts.next().is_none())
    else {
        return forbidden(
            "host_not_allowed",
            "That Host is not this server's. If it should be, set [http] `public_url`.",
        );
    };
    let allowed =
        |origin: &str| http.allows_origin(origin) || origin.split_once("://").is_some_and(|(_, at)| at == authority);
    // These read no cookie and give nothing without a credential. A client's page may sign in here, and call from its server.
    let is_for_any_page =
        path.starts_with("/.well-known/") || ["/oauth/register", "/oauth/token", "/oauth/revoke"].contains(&path);
    if !is_for_any_page && !headers.get_all(ORIGIN).iter().all(|origin| origin.to_str().is_ok_and(allowed)) {
        return forbidden(
            "origin_not_allowed",
            "That Origin is not allowed. If it should be, add it to [http] `allowed_origins`.",
        );
    }
    Ok(())
}

fn is_ours(authority: &str, http: &Http, bound: IpAddr) -> bool {
    let has_port = |(_, port): &(&str, &str)| port.bytes().all(|byte| byte.is_ascii_digit());
    let host = authority.rsplit_once(':').filter(has_port).map_or(authority, |(host, _)| host);
    // An address is no name that anyone could rebind.
    let is_our_address = |address: IpAddr| address.is_loopback() || address == bound || bound.is_unspecified();
    host.trim_matches(['[', ']']).parse().is_ok_and(is_our_address)
        || host.eq_ignore_ascii_case("localhost")
        || http.public_url.as_ref().is_some_and(|url| url.host.eq_ignore_ascii_case(host))
}

/// Browsers send no credential with a preflight, so it comes before authentication.
pub(super) fn preflight(request: &HeaderMap) -> Response {
    let mut response = StatusCode::NO_CONTENT.into_response();
    let headers = response.headers_mut();
    headers.insert(header::ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static("GET, POST, PUT, DELETE"));
    headers.insert(header::ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("600"));
    // `Mcp-Param-*` cannot be listed in advance.
    if let Some(wanted) = request.get(header::ACCESS_CONTROL_REQUEST_HEADERS) {
        headers.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, wanted.clone());
    }
    response
}

/// For an origin that [`check`] let through.
pub(super) fn share_with(origin: HeaderValue, response: &mut HeaderMap) {
    response.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    response.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(EXPOSED));
    response.insert(header::VARY, HeaderValue::from_static("Origin"));
}
