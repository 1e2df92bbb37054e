//! `[servers.NAME.oauth]`: how Narthex signs in to an upstream server.

use serde::Deserialize;
use url::Url;

use crate::{Template, is_confidential};

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
pub(crate) enum Auth {
    #[serde(rename = "oauth")]
    OAuth,
}

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct OAuthClient {
    pub client_id: Option<String>,
    pub client_secret: Option<Template>,
    /// The one authorization server to use.
    pub issuer: Option<String>,
    pub client_metadata: Option<MetadataDocument>,
    /// In the place of those that the server suggests.
    pub scopes: Option<Vec<String>>,
    /// Whether to name the server in requests (RFC 8707).
    pub resource: Option<bool>,
    shared: bool,
    grant: Grant,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(untagged, expecting = "expected the https URL of a client metadata document, or false")]
pub enum MetadataDocument {
    At(String),
    Ours(bool),
}

#[derive(Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Grant {
    #[default]
    AuthorizationCode,
    ClientCredentials,
}

impl OAuthClient {
    /// Whether it needs no person.
    pub fn is_service_account(&self) -> bool {
        self.grant == Grant::ClientCredentials
    }

    /// Whether a whole org has one account.
    pub fn is_shared(&self) -> bool {
        self.shared || self.is_service_account()
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        let is_https = |url: &str| Url::parse(url).is_ok_and(|url| is_confidential(&url));
        let is_scope = |scope: &String| !scope.is_empty() && scope.bytes().all(|byte| byte.is_ascii_graphic());
        Err(if self.client_secret.is_some() && self.client_id.is_none() {
            "`oauth.client_secret` needs `oauth.client_id`"
        } else if self.is_service_account() && self.client_secret.is_none() {
            "client credentials need `oauth.client_id` and `oauth.client_secret`"
        } else if self.client_id.is_some() && self.client_metadata.is_some() {
            "it has both `oauth.client_id` and `oauth.client_metadata`; keep one"
        } else if !self.issuer.as_deref().is_none_or(is_https) {
            "`oauth.issuer` must be an https URL"
        } else if matches!(&self.client_metadata, Some(MetadataDocument::At(url)) if !is_https(url)) {
            "`oauth.client_metadata` must be an https URL"
        } else if !self.scopes.iter().flatten().all(is_scope) {
            "each of `oauth.scopes` is one word"
        } else {
            return Ok(());
        }
        .into())
    }
}
