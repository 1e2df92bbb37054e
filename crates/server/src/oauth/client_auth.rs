//! Which client is at the token, revocation or introspection endpoint, and whether it has proved it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::SystemTime;

use base64::prelude::{BASE64_STANDARD, Engine};
use http::StatusCode;
use http::header::AUTHORIZATION;
use narthex_audit::Digest;
use narthex_identity::{AuthMethod, Client, jwt, to_millis};
use narthex_store::{INSTALLATION, from_millis};
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde_json::Value;

use super::{Fault, Params, find_client};
use crate::fetch::get_json;
use crate::front::{Problem, Visitor};
use crate::model::JWT_BEARER;

const MAX_ASSERTION_SECONDS: i64 = 3600;
/// That of the JWT library.
const LEEWAY_SECONDS: i64 = 60;
const MAX_USED_BY_A_CLIENT: usize = 1000;
const MAX_CLIENTS: usize = 1000;

pub(super) struct Identified {
    pub(super) client: Arc<Client>,
    pub(super) authenticated: bool,
}

/// What is kept of the clients that sign assertions, by client.
#[derive(Default)]
pub(crate) struct Signers(Mutex<HashMap<Arc<str>, Signer>>);

#[derive(Default)]
struct Signer {
    /// Those that last verified one of its assertions.
    keys: Option<Value>,
    /// A digest of each `jti`, until it expires.
    used: HashMap<String, i64>,
}

/// `None` if the request names no client.
pub(super) async fn identify(visitor: &Visitor, params: &Params) -> Result<Option<Identified>, Fault> {
    let (basic, assertion, named) = (basic(visitor), params.get("client_assertion")?, params.get("client_id")?);
    let id =
        basic.as_ref().map(|(id, _)| id.clone()).or(named.map(Into::into)).or(assertion.and_then(jwt::claimed_subject));
    let Some(id) = id else { return Ok(None) };
    if named.is_some_and(|named| named != id) {
        return Err(Fault::new("invalid_request", "The request names two clients."));
    }
    let client = find_client(visitor, &id).await?;
    let secret = basic
        .as_ref()
        .map(|(_, secret)| &**secret)
        .filter(|secret| !secret.is_empty())
        .or(params.get("client_secret")?);
    let proved = match (assertion, secret) {
        (Some(_), _) if params.get("client_assertion_type")? != Some(JWT_BEARER) => {
            Err("`client_assertion_type` is wrong".into())
        }
        (Some(assertion), _) => check_assertion(visitor, &client, assertion).await?.map(|()| true),
        (None, Some(secret)) if client.has_secret(secret) => Ok(true),
        (None, None) if client.metadata.allows(AuthMethod::None) => Ok(false),
        (None, Some(_)) => Err("the secret is wrong".into()),
        (None, None) => Err("it registered to authenticate, and did not".into()),
    };
    let authenticated = proved.map_err(|why| {
        let why = format!("The client could not be authenticated: {why}.");
        visitor.narthex.recorder.record_rejection(visitor.actor.alarm("oauth.client", "invalid_client", &why));
        Fault::new("invalid_client", why)
    })?;
    Ok(Some(Identified { client, authenticated }))
}

fn basic(visitor: &Visitor) -> Option<(String, String)> {
    let (_, encoded) =
        visitor.header(AUTHORIZATION)?.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))?;
    let pair = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
    // Our secrets hold no colon, and an id that is a URL may have been left unescaped.
    let (id, secret) = pair.rsplit_once(':')?;
    let [id, secret] = [id, secret].map(|part| percent_decode_str(part).decode_utf8_lossy().into_owned());
    Some((id, secret))
}

/// RFC 7523. The outer error is ours and will pass, and the inner one is the client's.
async fn check_assertion(visitor: &Visitor, client: &Client, assertion: &str) -> Result<Result<(), String>, Fault> {
    #[derive(Deserialize)]
    struct Claims {
        sub: String,
        jti: String,
        exp: f64,
    }
    let (narthex, metadata, origin) = (&visitor.narthex, &client.metadata, visitor.origin());
    let later = |why: String| Fault(Problem::new(StatusCode::SERVICE_UNAVAILABLE, "temporarily_unavailable", why));
    let keys = match (&metadata.jwks, &metadata.jwks_uri) {
        _ if !metadata.allows(AuthMethod::PrivateKeyJwt) => {
            return Ok(Err("it did not register for private_key_jwt".into()));
        }
        (Some(keys), _) => keys.clone(),
        (None, url) => {
            let http = narthex.links.http(narthex.config.load().oauth.private_network);
            let last_good =
                |why| narthex.signers.0.lock().get(&client.id).and_then(|signer| signer.keys.clone()).ok_or(why);
            let fetched = get_json(http, url.as_deref().unwrap_or_default()).await;
            fetched.or_else(last_good).map_err(|why| later(format!("The client's keys cannot be fetched: {why}.")))?
        }
    };
    let endpoints = ["", "/oauth/token", "/oauth/revoke", "/oauth/introspect"].map(|path| format!("{origin}{path}"));
    let now = to_millis(SystemTime::now()) / 1000;
    let (jti, exp) = match jwt::verify(assertion, &keys, &client.id, &endpoints.each_ref().map(String::as_str)) {
        Ok(Claims { sub, jti, exp })
            if *sub == *client.id && exp as i64 <= now + MAX_ASSERTION_SECONDS + LEEWAY_SECONDS =>
        {
            (jti, exp as i64)
        }
        Ok(_) => return Ok(Err("the assertion must be about the client itself, and expire within an hour".into())),
        Err(why) => return Ok(Err(why)),
    };
    // A client that nobody has approved holds no grant, so it has nothing to replay, and gets no room.
    if !narthex.directory.is_approved_anywhere(client) {
        return Ok(Ok(()));
    }
    let id = Digest::of(&format!("assertion {} {jti}", client.id)).sha256;
    if !narthex.signers.make_room(client, keys, (&id, exp), now) {
        return Err(later("Too many assertions are still valid. Give them a shorter life.".into()));
    }
    let is_first = narthex.store.claim(INSTALLATION, &id, from_millis((exp + LEEWAY_SECONDS + 1) * 1000)).await;
    Ok(is_first.map_err(Problem::from)?.then_some(()).ok_or_else(|| "the assertion was used before".into()))
}

impl Signers {
    /// Bounds what one client can make the database remember.
    fn make_room(&self, client: &Client, keys: Value, (id, expiry): (&str, i64), now: i64) -> bool {
        let mut signers = self.0.lock();
        signers.values_mut().for_each(|signer| signer.used.retain(|_, expiry| now <= *expiry + LEEWAY_SECONDS));
        if signers.len() >= MAX_CLIENTS {
            signers.retain(|_, signer| !signer.used.is_empty());
        }
        let is_full = |signer: &Signer| signer.used.len() >= MAX_USED_BY_A_CLIENT;
        if signers.get(&client.id).map_or(signers.len() >= MAX_CLIENTS, is_full) {
            return false;
        }
        let signer = signers.entry(client.id.clone()).or_default();
        signer.keys = Some(keys);
        signer.used.insert(id.into(), expiry);
        true
    }
}
