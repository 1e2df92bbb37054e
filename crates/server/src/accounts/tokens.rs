//! An account's tokens, and the requests that get, refresh and revoke them.

use std::time::SystemTime;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderValue, Request, Response};
use narthex_identity::unix_seconds;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::form_urlencoded::{Serializer, byte_serialize};

use super::Upstream;
use super::challenge::union;
use super::client::Client;
use super::discovery::Discovered;
use crate::fetch::{MAX_JSON, complaint, exchange, oauth_error};

const MAX_TOKEN: usize = 16 * 1024;
/// A token is replaced so many seconds before it expires, or after nine tenths of a short life.
const MARGIN: u64 = 30;

/// Where tokens come from, and what they are for.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Source {
    /// See [`Upstream::fingerprint`].
    pub(super) fingerprint: String,
    pub(super) issuer: String,
    token_endpoint: String,
    revocation_endpoint: Option<String>,
    pub(super) client: Client,
    pub(super) resource: Option<String>,
    /// Those that were asked for.
    pub(super) scopes: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Tokens {
    pub(super) source: Source,
    pub(super) access: String,
    pub(super) refresh: Option<String>,
    pub(super) granted: Vec<String>,
    /// Unix seconds, as the next.
    renew_at: Option<u64>,
    pub(super) linked_at: u64,
}

pub(super) struct Failure {
    /// The OAuth error, if there was one.
    pub(super) code: String,
    pub(super) why: String,
}

#[derive(Deserialize)]
struct Issued {
    access_token: String,
    refresh_token: Option<String>,
    /// Some give it as a string.
    expires_in: Option<Value>,
    scope: Option<Value>,
}

impl Source {
    pub(super) fn new(upstream: &Upstream<'_>, found: &Discovered, client: Client, scopes: Vec<String>) -> Self {
        Self {
            fingerprint: upstream.fingerprint(),
            issuer: found.issuer.issuer.clone(),
            token_endpoint: found.issuer.token_endpoint.clone(),
            revocation_endpoint: found.issuer.revocation_endpoint.clone(),
            client,
            resource: found.resource.clone(),
            scopes,
        }
    }

    pub(super) async fn request(mut self, upstream: &Upstream<'_>, fields: &[(&str, &str)]) -> Result<Tokens, Failure> {
        let response = loop {
            let resource = self.resource.as_deref().map(|resource| ("resource", resource));
            let fields: Vec<_> =
                fields.iter().copied().chain(resource).filter(|(_, value)| !value.is_empty()).collect();
            let response = self.post(upstream, &self.token_endpoint, &fields).await?;
            let dislikes_resource = oauth_error(response.body()).as_deref() == Some("invalid_target");
            if !dislikes_resource || upstream.client.resource.is_some() || self.resource.take().is_none() {
                break response;
            }
        };
        let is_usable = |issued: &Issued| {
            let is_token =
                |token: &String| token.len() <= MAX_TOKEN && token.bytes().all(|byte| byte.is_ascii_graphic());
            response.status().is_success()
                && !issued.access_token.is_empty()
                && issued.refresh_token.iter().chain([&issued.access_token]).all(is_token)
        };
        let Some(issued) = serde_json::from_slice(response.body()).ok().filter(is_usable) else {
            let why = format!("its authorization server gave no token: {}", complaint(&response));
            return Err(Failure { code: oauth_error(response.body()).unwrap_or_default(), why });
        };
        let lasts = issued
            .expires_in
            .and_then(|lasts| lasts.as_u64().or_else(|| lasts.as_str()?.parse().ok()))
            .filter(|lasts| *lasts > 0);
        let named = issued
            .scope
            .as_ref()
            .and_then(Value::as_str)
            .map(|scopes| union([], scopes.split_whitespace().map(Into::into)));
        Ok(Tokens {
            granted: named.unwrap_or(self.scopes.clone()),
            source: self,
            access: issued.access_token,
            refresh: issued.refresh_token.filter(|token| !token.is_empty()),
            renew_at: lasts.map(|lasts| now().saturating_add(lasts - MARGIN.min(lasts / 10))),
            linked_at: now(),
        })
    }

    async fn post(
        &self,
        upstream: &Upstream<'_>,
        url: &str,
        fields: &[(&str, &str)],
    ) -> Result<Response<Bytes>, String> {
        let secrets = upstream.client.client_secret.iter().flat_map(|template| template.secrets());
        crate::proxy::check_destination(&upstream.values, secrets, url)?;
        let Client { client_id, client_secret, token_endpoint_auth_method: method, .. } = &self.client;
        let (mut request, mut fields) =
            (Request::post(url).header(CONTENT_TYPE, "application/x-www-form-urlencoded"), fields.to_vec());
        match (upstream.secret.as_ref().or(client_secret.as_ref()), method.as_deref()) {
            (None, _) | (_, Some("none")) => fields.push(("client_id", client_id)),
            (Some(secret), Some("client_secret_post")) => {
                fields.extend([("client_id", &**client_id), ("client_secret", secret)])
            }
            (Some(secret), _) => {
                let pair =
                    [client_id, secret].map(|part| byte_serialize(part.as_bytes()).collect::<String>()).join(":");
                request = request.header(AUTHORIZATION, format!("Basic {}", BASE64_STANDARD.encode(pair)));
            }
        }
        let body = Serializer::new(String::new()).extend_pairs(fields).finish();
        let response = exchange(upstream.http, request, body.into(), MAX_JSON).await;
        response.map_err(|why| format!("its authorization server failed: {why}"))
    }
}

impl Tokens {
    pub(super) fn header(&self) -> HeaderValue {
        let mut header =
            HeaderValue::try_from(format!("Bearer {}", self.access)).unwrap_or(HeaderValue::from_static(""));
        header.set_sensitive(true);
        header
    }

    pub(super) fn is_due(&self) -> bool {
        self.renew_at.is_some_and(|due| now() >= due)
    }

    pub(super) async fn refreshed(&self, upstream: &Upstream<'_>, refresh: &str) -> Result<Self, Failure> {
        // Entra wants the scopes again, and nobody minds them.
        let scope = self.granted.join(" ");
        let source = Source { scopes: self.granted.clone(), ..self.source.clone() };
        let mut new = source
            .request(upstream, &[("grant_type", "refresh_token"), ("refresh_token", refresh), ("scope", &scope)])
            .await?;
        new.refresh.get_or_insert(refresh.into());
        (new.linked_at, new.source.scopes) = (self.linked_at, self.source.scopes.clone());
        Ok(new)
    }

    /// Best effort: we forget them either way.
    pub(super) async fn revoke(&self, upstream: &Upstream<'_>) {
        if let Some(endpoint) = &self.source.revocation_endpoint {
            let _unheard =
                self.source.post(upstream, endpoint, &[("token", self.refresh.as_ref().unwrap_or(&self.access))]).await;
        }
    }
}

impl From<String> for Failure {
    fn from(why: String) -> Self {
        Self { code: String::new(), why }
    }
}

fn now() -> u64 {
    unix_seconds(SystemTime::now())
}
