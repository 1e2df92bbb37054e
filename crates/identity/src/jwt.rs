//! JSON Web Tokens: those that we sign for servers, and those that providers and clients sign for us.

use std::time::{Duration, SystemTime};

use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, Header, Validation};
use narthex_vault::{Error, Key};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{SigningKey, unix_seconds};

const MAX_KEYS: usize = 32;

pub struct Signer {
    key: SigningKey,
    header: Header,
    jwks: String,
}

/// Whom a request is for. Narthex's own requests, such as for a list, have only an org.
#[derive(Serialize)]
pub struct Identity<'a> {
    pub iss: &'a str,
    pub aud: &'a str,
    pub org: &'a str,
    #[serde(flatten)]
    pub person: Option<Person<'a>>,
}

#[derive(Serialize)]
pub struct Person<'a> {
    pub sub: &'a str,
    pub role: &'a str,
    pub grant: &'a str,
}

impl Signer {
    pub const LIFETIME: Duration = Duration::from_secs(60);

    /// The last key signs. Those before it are retired, and still published.
    pub fn new(seeds: &[Key]) -> Result<Self, Error> {
        let mut keys = seeds.iter().map(SigningKey::from_seed).collect::<Result<Vec<_>, _>>()?;
        // The scrubber knows what we have signed by the beginning of its header.
        let kid = |key: &SigningKey| format!("narthex-{}", key.public().agent_id().get(4..16).unwrap_or_default());
        let describe = |key: &SigningKey| {
            let more = [("kid", kid(key)), ("alg", "EdDSA".into()), ("use", "sig".into())];
            let mut jwk = key.public().jwk();
            jwk.as_object_mut()
                .into_iter()
                .for_each(|jwk| jwk.extend(more.clone().map(|(name, value)| (name.into(), value.into()))));
            jwk
        };
        let jwks = json!({"keys": keys.iter().rev().map(describe).collect::<Vec<_>>()}).to_string();
        let key = keys.pop().ok_or(Error::Library("find a signing key"))?;
        Ok(Self { header: Header { kid: Some(kid(&key)), ..Header::new(Algorithm::EdDSA) }, key, jwks })
    }

    pub fn jwks(&self) -> &str {
        &self.jwks
    }

    /// Adds `iat`, `nbf` and `exp`.
    pub fn sign(&self, claims: impl Serialize, now: SystemTime, lasts: Duration) -> Result<String, Error> {
        #[derive(Serialize)]
        struct Timed<T> {
            #[serde(flatten)]
            claims: T,
            iat: u64,
            nbf: u64,
            exp: u64,
        }
        // A few seconds back, for a server whose clock is behind ours.
        let (iat, exp) = (unix_seconds(now).saturating_sub(5), unix_seconds(now + lasts));
        self.key.jwt(&self.header, &Timed { claims, iat, nbf: iat, exp })
    }
}

/// Checks the signature against a key set, and requires `iss`, `aud`, `sub` and `exp`. The error says why not.
pub fn verify<T: DeserializeOwned>(token: &str, jwks: &Value, issuer: &str, audiences: &[&str]) -> Result<T, String> {
    let header = jsonwebtoken::decode_header(token).map_err(|_| "it is not a signed JWT")?;
    let validation = validation(header.alg, issuer, audiences);
    // A set may hold kinds of keys that we cannot read. A shared key in a public set proves nothing.
    let listed = jwks.get("keys").and_then(Value::as_array).into_iter().flatten().take(MAX_KEYS);
    let named = listed
        .filter_map(|key| Jwk::deserialize(key).ok())
        .filter(|key| header.kid.is_none() || key.common.key_id == header.kid);
    let keys =
        named.filter_map(|key| DecodingKey::from_jwk(&key).ok()).filter(|key| key.family() != AlgorithmFamily::Hmac);
    let mut why = String::from("none of the published keys signed it");
    for key in keys {
        match jsonwebtoken::decode(token, &key, &validation) {
            Ok(verified) => return Ok(verified.claims),
            Err(error) => why = format!("it does not verify: {error}"),
        }
    }
    Err(why)
}

pub(crate) fn validation(algorithm: Algorithm, issuer: &str, audiences: &[&str]) -> Validation {
    let mut validation = Validation::new(algorithm);
    validation.set_required_spec_claims(&["iss", "aud", "sub", "exp"]);
    validation.set_issuer(&[issuer]);
    validation.set_audience(audiences);
    validation.validate_nbf = true;
    validation
}

/// Whom a token claims to be about, to find the keys to check it with.
pub fn claimed_subject(token: &str) -> Option<String> {
    let claims: Value = jsonwebtoken::dangerous::insecure_decode_claims(token).ok()?;
    claims.get("sub")?.as_str().map(Into::into)
}
