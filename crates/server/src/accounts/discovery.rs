//! From a server's URL to its authorization server (RFC 9728, RFC 8414 and OpenID Connect Discovery).

use bytes::Bytes;
use http::Request;
use http::header::{ACCEPT, CONTENT_TYPE};
use narthex_config::is_confidential;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use url::Url;

use super::Upstream;
use super::challenge::{Challenge, union};
use crate::fetch::{WITHIN, get_json};

/// These refuse `resource`, and do PKCE without saying so.
const ENTRA: [&str; 2] = ["login.microsoftonline.com", "login.microsoftonline.us"];

pub(super) struct Discovered {
    pub(super) issuer: Issuer,
    /// `None` if it is not to be sent.
    pub(super) resource: Option<String>,
    /// To ask for, at the least.
    pub(super) scopes: Vec<String>,
}

#[derive(Deserialize)]
struct Resource {
    resource: String,
    authorization_servers: Vec<String>,
    scopes_supported: Option<Vec<String>>,
}

#[derive(Deserialize)]
pub(super) struct Issuer {
    pub(super) issuer: String,
    pub(super) authorization_endpoint: Option<String>,
    pub(super) token_endpoint: String,
    pub(super) registration_endpoint: Option<String>,
    pub(super) revocation_endpoint: Option<String>,
    pub(super) scopes_supported: Option<Vec<String>>,
    pub(super) code_challenge_methods_supported: Option<Vec<String>>,
    pub(super) token_endpoint_auth_methods_supported: Option<Vec<String>>,
    pub(super) client_id_metadata_document_supported: Option<bool>,
    pub(super) authorization_response_iss_parameter_supported: Option<bool>,
}

impl Upstream<'_> {
    /// `known` is what the server has last said to a request with a token.
    pub(super) async fn discover(&self, known: Option<Challenge>) -> Result<Discovered, String> {
        let challenge = match known {
            Some(challenge) => challenge,
            None => self.knock().await?,
        };
        let (named, root) = (challenge.resource_metadata.clone(), self.url.origin().ascii_serialization());
        let guessed = [self.url.path().trim_end_matches('/'), ""]
            .map(|path| format!("{root}/.well-known/oauth-protected-resource{path}"));
        let own = self.url[..url::Position::AfterPath].trim_end_matches('/').to_owned();
        let resource = match self.first::<Resource>(named.clone().map_or(guessed.into(), |url| vec![url])).await {
            Ok((_, resource)) => resource,
            Err(why) if named.is_some() => return Err(format!("its resource metadata cannot be read: {why}")),
            // Before 2025-06-18, a server was its own authorization server.
            Err(_) => {
                let authorization_servers = vec![self.client.issuer.clone().unwrap_or(root)];
                Resource { resource: own, authorization_servers, scopes_supported: None }
            }
        };
        if !covers(&resource.resource, &self.url) {
            return Err("its resource metadata is that of another server".into());
        }
        let is_wanted = |named: &&String| self.client.issuer.as_ref().is_none_or(|only| same(only, named));
        let named = resource.authorization_servers.iter().find(is_wanted);
        let issuer =
            self.issuer(named.ok_or("it does not name the authorization server in `oauth.issuer`, or any")?).await?;
        let suggested = match &self.client.scopes {
            Some(own) => union(own.clone(), challenge.scopes.into_iter().filter(|_| challenge.lacks_scope)),
            None if challenge.scopes.is_empty() => union([], resource.scopes_supported.unwrap_or_default()),
            None => challenge.scopes,
        };
        let resource = self.client.resource.unwrap_or(!issuer.is_entra()).then_some(resource.resource);
        Ok(Discovered { issuer, resource, scopes: suggested })
    }

    /// Asks for something harmless without a token, to hear the challenge.
    async fn knock(&self) -> Result<Challenge, String> {
        let request = Request::post(self.url.as_str())
            .header(CONTENT_TYPE, "application/json")
            .header(ACCEPT, "application/json, text/event-stream")
            .body(Bytes::from_static(br#"{"jsonrpc":"2.0","id":0,"method":"tools/list"}"#));
        let response = tokio::time::timeout(WITHIN, self.http.send(request.map_err(|_| "its URL is not valid")?)).await;
        Ok(Challenge::of(
            response.map_err(|_| "it did not answer in time")?.map_err(|error| error.to_string())?.headers(),
        ))
    }

    async fn issuer(&self, named: &str) -> Result<Issuer, String> {
        let url = confidential(named)?;
        let (root, path) = (url.origin().ascii_serialization(), url.path().trim_end_matches('/'));
        let at = |path: &str| {
            ["oauth-authorization-server", "openid-configuration"]
                .map(|name| format!("{root}/.well-known/{name}{path}"))
        };
        let below = [format!("{root}{path}/.well-known/openid-configuration")];
        let found = self.first::<Issuer>([&at(path)[..], &below, &at("")].concat()).await;
        let (from, issuer) =
            found.map_err(|why| format!("its authorization server's metadata cannot be read: {why}"))?;
        let is_roots_own = at("").contains(&from) && same(&issuer.issuer, &root);
        if !same(&issuer.issuer, named) && !is_roots_own {
            return Err("its authorization server's metadata is that of another issuer".into());
        }
        let optional = [&issuer.authorization_endpoint, &issuer.registration_endpoint, &issuer.revocation_endpoint];
        optional
            .into_iter()
            .flatten()
            .chain([&issuer.token_endpoint])
            .try_for_each(|url| confidential(url).map(drop))?;
        Ok(issuer)
    }

    /// The first that can be read, with its URL.
    async fn first<T: DeserializeOwned>(&self, urls: Vec<String>) -> Result<(String, T), String> {
        let mut tried: Vec<(String, String)> = Vec::new();
        for url in urls {
            if tried.iter().all(|(earlier, _)| *earlier != url) {
                match get_json(self.http, confidential(&url)?.as_str()).await {
                    Ok(document) => return Ok((url, document)),
                    Err(why) => tried.push((url, why)),
                }
            }
        }
        Err(tried.into_iter().next().unwrap_or_default().1)
    }
}

impl Issuer {
    pub(super) fn is_entra(&self) -> bool {
        Url::parse(&self.issuer).is_ok_and(|url| ENTRA.contains(&url.host_str().unwrap_or_default()))
    }
}

pub(super) fn confidential(url: &str) -> Result<Url, String> {
    Url::parse(url).ok().filter(is_confidential).ok_or("OAuth needs https, and one of its URLs is not".into())
}

/// Many name their issuer with a slash in one document, and without it in the other.
fn same(one: &str, other: &str) -> bool {
    one.trim_end_matches('/') == other.trim_end_matches('/')
}

/// Otherwise a server could have a token made that is good at another.
fn covers(resource: &str, server: &Url) -> bool {
    let directory = |url: &Url| format!("{}/", url.path().trim_end_matches('/'));
    Url::parse(resource).is_ok_and(|resource| {
        resource.origin() == server.origin() && directory(server).starts_with(&directory(&resource))
    })
}
