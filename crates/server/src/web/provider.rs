//! An OpenID Connect relying party: the authorization code flow with PKCE. Sign-ins are rare, so
//! the provider's metadata and keys are fetched each time, and are never stale.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http::Request;
use http::header::{AUTHORIZATION, CONTENT_TYPE};
use narthex_config::{Provider, is_confidential};
use narthex_identity::{jwt, pkce_challenge};
use narthex_upstream::http::Client;
use serde::Deserialize;
use serde_json::{Map, Value};
use url::{Url, form_urlencoded};

use crate::fetch::{fetch_json, get_json};

/// Each error ends a sentence about the provider.
pub(super) struct RelyingParty<'a> {
    config: &'a Provider,
    http: &'a Client,
    redirect_uri: String,
    metadata: Metadata,
}

#[derive(Deserialize)]
struct Metadata {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    jwks_uri: String,
    userinfo_endpoint: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
}

#[derive(Deserialize)]
struct Tokens {
    id_token: String,
    access_token: Option<String>,
}

pub(super) struct Claims(Map<String, Value>);

impl<'a> RelyingParty<'a> {
    pub(super) async fn discover(config: &'a Provider, http: &'a Client, redirect_uri: String) -> Result<Self, String> {
        let url = format!("{}/.well-known/openid-configuration", config.issuer.trim_end_matches('/'));
        let metadata: Metadata = get_json(http, &url).await?;
        if metadata.issuer != config.issuer {
            return Err(format!("it calls itself {:?}, which is not its `issuer` in narthex.toml", metadata.issuer));
        }
        let endpoints = [&metadata.authorization_endpoint, &metadata.token_endpoint, &metadata.jwks_uri];
        if !endpoints
            .into_iter()
            .chain(&metadata.userinfo_endpoint)
            .all(|url| Url::parse(url).is_ok_and(|url| is_confidential(&url)))
        {
            return Err("one of its endpoints is not https".into());
        }
        Ok(Self { config, http, redirect_uri, metadata })
    }

    /// With `afresh`, a session at the provider is not enough.
    pub(super) fn authorization_url(
        &self,
        state: &str,
        nonce: &str,
        verifier: &str,
        afresh: bool,
    ) -> Result<String, String> {
        let others = self.config.scopes.iter().map(String::as_str).filter(|scope| *scope != "openid");
        let scope = ["openid"].into_iter().chain(others).collect::<Vec<_>>().join(" ");
        let query = [
            ("response_type", "code"),
            ("client_id", &self.config.client_id),
            ("redirect_uri", &self.redirect_uri),
            ("scope", &scope),
            ("state", state),
            ("nonce", nonce),
            ("code_challenge", &pkce_challenge(verifier)),
            ("code_challenge_method", "S256"),
        ];
        let again = [("prompt", "login"), ("max_age", "0")].into_iter().filter(|_| afresh);
        let url = Url::parse_with_params(&self.metadata.authorization_endpoint, query.into_iter().chain(again));
        url.map(Into::into).map_err(|error| error.to_string())
    }

    pub(super) fn token_endpoint(&self) -> &str {
        &self.metadata.token_endpoint
    }

    pub(super) async fn redeem(
        &self,
        code: &str,
        nonce: &str,
        verifier: &str,
        secret: Option<&str>,
    ) -> Result<Claims, String> {
        let Tokens { id_token, access_token } = self.exchange(code, verifier, secret).await?;
        let (keys, client_id) = (get_json(self.http, &self.metadata.jwks_uri).await?, &*self.config.client_id);
        let verified = jwt::verify(&id_token, &keys, &self.config.issuer, &[client_id]);
        let mut claims = Claims(verified.map_err(|why| format!("its ID token is unusable: {why}"))?);
        if claims.text("nonce") != Some(nonce) || claims.text("azp").is_some_and(|party| party != client_id) {
            return Err("its ID token is for another sign-in".into());
        }
        // Many providers leave names and groups out of the ID token.
        let lacks_some =
            claims.get(&self.config.groups_claim).is_none() || claims.name(self.config) == claims.text("sub");
        if let Some((url, token)) = self.metadata.userinfo_endpoint.as_ref().zip(access_token).filter(|_| lacks_some) {
            let request = Request::get(url).header(AUTHORIZATION, format!("Bearer {token}"));
            let more = Claims(fetch_json(self.http, request, Bytes::new()).await?);
            if more.text("sub") != claims.text("sub") {
                return Err("its user info is about someone else".into());
            }
            more.0.into_iter().for_each(|(name, value)| _ = claims.0.entry(name).or_insert(value));
        }
        Ok(claims)
    }

    async fn exchange(&self, code: &str, verifier: &str, secret: Option<&str>) -> Result<Tokens, String> {
        let (client_id, methods) = (&*self.config.client_id, &self.metadata.token_endpoint_auth_methods_supported);
        let takes_basic =
            methods.as_ref().is_none_or(|methods| methods.iter().any(|method| method == "client_secret_basic"));
        let mut request =
            Request::post(&self.metadata.token_endpoint).header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &self.redirect_uri),
            ("code_verifier", verifier),
        ];
        match secret {
            Some(secret) if takes_basic => {
                let pair = [client_id, secret]
                    .map(|part| form_urlencoded::byte_serialize(part.as_bytes()).collect::<String>());
                request = request.header(AUTHORIZATION, format!("Basic {}", BASE64_STANDARD.encode(pair.join(":"))));
            }
            _ => form
                .extend([("client_id", client_id)].into_iter().chain(secret.map(|secret| ("client_secret", secret)))),
        }
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(form).finish();
        fetch_json(self.http, request, body.into()).await
    }
}

impl Claims {
    pub(super) fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    pub(super) fn authenticated_at(&self) -> Option<i64> {
        self.get("auth_time")?.as_i64()
    }

    /// An address that the provider has not verified may be anyone's.
    pub(super) fn name(&self, config: &Provider) -> Option<&str> {
        let email = self
            .text("email")
            .filter(|_| self.get("email_verified").is_some_and(|verified| verified == true || verified == "true"));
        match &config.name_claim {
            Some(claim) => self.text(claim),
            None => email.or(self.text("preferred_username")).or(self.text("sub")),
        }
    }

    pub(super) fn groups(&self, config: &Provider) -> Vec<String> {
        let claim = self.get(&config.groups_claim);
        let listed = claim.and_then(Value::as_array).into_iter().flatten();
        listed.chain(claim).filter_map(|group| group.as_str().map(Into::into)).collect()
    }

    /// A name that begins with `/` is a JSON pointer, as in `/realm_access/roles`.
    fn get(&self, name: &str) -> Option<&Value> {
        let Some(pointer) = name.strip_prefix('/') else { return self.0.get(name) };
        let (first, rest) = pointer.split_at(pointer.find('/').unwrap_or(pointer.len()));
        self.0.get(first)?.pointer(rest)
    }
}
