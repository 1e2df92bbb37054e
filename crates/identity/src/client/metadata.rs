//! What a client says about itself (RFC 7591). We keep what we support, and pass over the rest.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;

use super::Redirect;

const MAX_NAME: usize = 64;
const MAX_REDIRECTS: usize = 32;
const GRANT_TYPES: [&str; 2] = ["authorization_code", "refresh_token"];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Metadata {
    /// Its own claim, less whatever would not show on a page.
    pub name: String,
    pub redirect_uris: Vec<String>,
    /// The first is the one that it prefers.
    pub auth_methods: Vec<AuthMethod>,
    pub grant_types: Vec<String>,
    pub jwks: Option<Value>,
    pub jwks_uri: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AuthMethod {
    None,
    ClientSecretBasic,
    ClientSecretPost,
    PrivateKeyJwt,
}

#[derive(Debug, thiserror::Error)]
pub enum BadMetadata {
    #[error("{0}")]
    Redirect(String),
    #[error("{0}")]
    Other(String),
}

#[derive(Deserialize)]
struct Claimed {
    client_id: Option<String>,
    client_name: Option<String>,
    redirect_uris: Option<Vec<String>>,
    token_endpoint_auth_method: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    grant_types: Option<Vec<String>>,
    jwks: Option<Value>,
    jwks_uri: Option<String>,
}

impl Metadata {
    pub const MAX_SIZE: usize = 16 * 1024;

    pub fn from_registration(json: &[u8]) -> Result<Self, BadMetadata> {
        Claimed::parse(json)?.finish(&[AuthMethod::ClientSecretBasic, AuthMethod::ClientSecretPost, AuthMethod::None])
    }

    /// Anyone can read a document, so it cannot have a secret.
    pub fn from_document(url: &str, json: &[u8]) -> Result<Self, BadMetadata> {
        let claimed = Claimed::parse(json)?;
        if claimed.client_id.as_deref() != Some(url) {
            return Err(BadMetadata::Other("its `client_id` is not the URL that it is published at".into()));
        }
        claimed.finish(&[AuthMethod::None])
    }

    /// Whether a client id is one that names a document: https, with a path, and nothing to normalise.
    pub fn is_document_url(id: &str) -> bool {
        let is_plain = |url: Url| {
            url.as_str() == id && url.scheme() == "https" && url.path() != "/" && !url.authority().contains('@')
        };
        id.len() <= 1024 && !id.contains('#') && Url::parse(id).is_ok_and(is_plain)
    }

    pub fn allows(&self, method: AuthMethod) -> bool {
        self.auth_methods.contains(&method)
    }

    pub(crate) fn uses_secret(&self) -> bool {
        self.allows(AuthMethod::ClientSecretBasic) || self.allows(AuthMethod::ClientSecretPost)
    }
}

impl Claimed {
    fn parse(json: &[u8]) -> Result<Self, BadMetadata> {
        if json.len() > Metadata::MAX_SIZE {
            return Err(BadMetadata::Other(format!("it is larger than {} bytes", Metadata::MAX_SIZE)));
        }
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        serde_json::from_slice(json).map_err(|error| BadMetadata::Other(format!("it is not client metadata: {error}")))
    }

    /// `keyless` are the methods that it may use without keys, the default first.
    fn finish(self, keyless: &[AuthMethod]) -> Result<Metadata, BadMetadata> {
        let redirect_uris = self.redirect_uris.unwrap_or_default();
        if !(1..=MAX_REDIRECTS).contains(&redirect_uris.len()) {
            return Err(BadMetadata::Redirect(format!("`redirect_uris` must list 1 to {MAX_REDIRECTS} URIs")));
        }
        redirect_uris.iter().try_for_each(|uri| Redirect::parse(uri).map(drop).map_err(BadMetadata::Redirect))?;

        let mut grant_types =
            self.grant_types.filter(|listed| !listed.is_empty()).unwrap_or(vec!["authorization_code".into()]);
        grant_types.retain(|listed| GRANT_TYPES.contains(&listed.as_str()));
        if !grant_types.iter().any(|listed| listed == "authorization_code") {
            return Err(BadMetadata::Other("`grant_types` must include authorization_code".into()));
        }

        let jwks_uri = self.jwks_uri.filter(|uri| uri.starts_with("https://"));
        let has_keys = self.jwks.is_some() || jwks_uri.is_some();
        let named: Vec<_> = self
            .token_endpoint_auth_method
            .into_iter()
            .chain(self.token_endpoint_auth_methods_supported.into_iter().flatten())
            .collect();
        let usable =
            |method: &AuthMethod| keyless.contains(method) || (*method == AuthMethod::PrivateKeyJwt && has_keys);
        let auth_methods: Vec<_> = match named.is_empty() {
            true => keyless.iter().take(1).copied().collect(),
            false => {
                named.into_iter().filter_map(|name| serde_json::from_value(name.into()).ok()).filter(usable).collect()
            }
        };
        if auth_methods.is_empty() {
            let why = "its `token_endpoint_auth_method` cannot be used; use none, or private_key_jwt with `jwks` or an https `jwks_uri`";
            return Err(BadMetadata::Other(why.into()));
        }
        let name = visible(self.client_name.as_deref().unwrap_or_default());
        Ok(Metadata { name, redirect_uris, auth_methods, grant_types, jwks: self.jwks, jwks_uri })
    }
}

/// Letters, digits and ASCII punctuation only, so that a name cannot reorder or hide the text around it.
fn visible(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphanumeric() && !c.is_ascii_punctuation()).filter(|word| !word.is_empty());
    let name: String =
        narthex_vault::sensitive::redact_text(&words.collect::<Vec<_>>().join(" ")).chars().take(MAX_NAME).collect();
    if name.is_empty() { "Unnamed client".into() } else { name }
}
