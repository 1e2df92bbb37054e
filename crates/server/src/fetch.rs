//! Small requests to other parties: for clients' metadata, to identity providers, and to webhooks.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT, USER_AGENT};
use http::request::Builder;
use http::{Request, Response};
use narthex_config::Template;
use narthex_upstream::http::{Client, Error, read_body};
use serde::de::DeserializeOwned;

use crate::proxy::check_destination;
use crate::vault::Values;

pub(crate) const WITHIN: Duration = Duration::from_secs(10);
pub(crate) const MAX_JSON: usize = 256 * 1024;

/// Through the egress guard, and following no redirect. The error ends a sentence about the other party.
pub(crate) async fn exchange(
    client: &Client,
    request: Builder,
    body: Bytes,
    limit: usize,
) -> Result<Response<Bytes>, String> {
    let request =
        request.header(ACCEPT, "application/json").header(USER_AGENT, concat!("narthex/", env!("CARGO_PKG_VERSION")));
    let request = request.body(body).map_err(|_| "its URL is not valid")?;
    let exchange = async {
        let (head, body) = client.send_once(request).await?.into_parts();
        Ok(Response::from_parts(head, read_body(body, limit).await?))
    };
    tokio::time::timeout(WITHIN, exchange).await.map_err(|_| "it did not answer in time")?.map_err(
        |error| match error {
            Error::TooLarge(limit) => format!("its answer is larger than {limit} bytes"),
            error => error.to_string(),
        },
    )
}

/// The same, where only status 200 will do.
pub(crate) async fn fetch(
    client: &Client,
    request: Builder,
    body: Bytes,
    limit: usize,
) -> Result<Response<Bytes>, String> {
    let response = exchange(client, request, body, limit).await?;
    if response.status() == http::StatusCode::OK { Ok(response) } else { Err(complaint(&response)) }
}

pub(crate) async fn fetch_json<T: DeserializeOwned>(
    client: &Client,
    request: Builder,
    body: Bytes,
) -> Result<T, String> {
    let response = fetch(client, request, body, MAX_JSON).await?;
    serde_json::from_slice(response.body()).map_err(|_| "its answer is not the JSON that was expected".into())
}

pub(crate) async fn get_json<T: DeserializeOwned>(client: &Client, url: &str) -> Result<T, String> {
    fetch_json(client, Request::get(url), Bytes::new()).await
}

pub(crate) fn complaint(response: &Response<Bytes>) -> String {
    let code = oauth_error(response.body()).map(|code| format!(" ({code})")).unwrap_or_default();
    format!("it answered with HTTP status {}{code}", response.status())
}

pub(crate) fn oauth_error(body: &[u8]) -> Option<String> {
    let body: serde_json::Value = serde_json::from_slice(body).ok()?;
    body.get("error")?.as_str().filter(|code| is_error_code(code)).map(Into::into)
}

/// Anything else is not shown, since others wrote it.
pub(crate) fn is_error_code(code: &str) -> bool {
    code.len() <= 40 && code.chars().all(|c| c.is_ascii_lowercase() || c == '_')
}

/// A POST to a webhook of the operator's, with its secrets filled in unless they are bound elsewhere.
pub(crate) fn to_webhook(
    values: &Values,
    url: &Template,
    headers: &BTreeMap<String, Template>,
) -> Result<Builder, String> {
    let secret = |path: &str| values.injectable(path);
    let destination = url.render_url(secret)?;
    check_destination(values, headers.values().chain([url]).flat_map(Template::secrets), &destination)?;
    let mut headers = headers.iter();
    headers
        .try_fold(Request::post(destination), |request, (name, value)| Ok(request.header(name, value.render(secret)?)))
}
