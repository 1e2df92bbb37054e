//! This machine as an agent of a remote server: its key, where it has logged in, and the tokens that the key gets.

use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, Instant, SystemTime};

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, Method, Response};
use narthex_identity::SigningKey;
use narthex_server::Home;
use narthex_server::model::{JWT_BEARER, MANAGE_SCOPE};
use narthex_upstream::http::{Body, Error, read_body};
use narthex_vault::Secret;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::Mutex;

use crate::control::Control;
use crate::environment;
use crate::failure::Failure;

pub(crate) const TOKEN_ENDPOINT: &str = "/oauth/token";

#[derive(Serialize, Deserialize)]
pub(crate) struct Login {
    pub(crate) url: String,
    pub(crate) agent_id: String,
    pub(crate) agent_name: String,
}

#[derive(Deserialize)]
pub(crate) struct Issued {
    access_token: String,
    expires_in: u64,
    pub(crate) agent_id: String,
    pub(crate) agent_name: String,
}

/// They are held in memory only. The first is for `/mcp`, and the second for `/v1`.
pub(crate) struct Tokens {
    key: SigningKey,
    held: Mutex<[Option<(HeaderValue, Instant)>; 2]>,
}

pub(crate) fn login(home: &Home) -> Result<Option<Login>, Failure> {
    let damaged = |_| Failure::new(format!("{} is damaged; run `narthex login URL` again", home.login().display()));
    std::fs::read(home.login()).ok().map(|bytes| serde_json::from_slice(&bytes).map_err(damaged)).transpose()
}

/// Where `run` gets its secrets, if not from this home's own server.
pub(crate) fn server(home: &Home) -> Result<Option<String>, Failure> {
    environment::remote_url().map_or_else(|| Ok(login(home)?.map(|login| login.url)), |url| Ok(Some(url)))
}

/// Where other commands go: a home that has a server of its own keeps using it.
pub(crate) fn only_server(home: &Home) -> Result<Option<String>, Failure> {
    if home.is_initialised() { Ok(environment::remote_url()) } else { server(home) }
}

pub(crate) fn key(home: &Home) -> Result<SigningKey, Failure> {
    let path = home.agent_key();
    let unusable = |why: &str| Failure::new(format!("this machine's key, {}, {why}", path.display()));
    let pem = Secret::new(std::fs::read(&path).map_err(|_| unusable("cannot be read; run `narthex login URL`"))?);
    if path.metadata()?.permissions().mode() & 0o077 != 0 {
        return Err(unusable("can be read by others; run `chmod 600` on it"));
    }
    SigningKey::from_pem(&pem).ok_or_else(|| unusable("is no Ed25519 key in PEM"))
}

/// It never replaces one.
pub(crate) fn key_or_new(home: &Home) -> Result<SigningKey, Failure> {
    let turn = home.open_private("setup.lock")?;
    turn.lock()?;
    if !home.agent_key().exists() {
        narthex_files::write_atomically(&home.agent_key(), SigningKey::generate()?.to_pem().expose())?;
    }
    key(home)
}

/// A form that proves the key.
pub(crate) fn signed_form(key: &SigningKey, url: &str, fields: &[(&str, &str)]) -> Result<String, Failure> {
    let (id, assertion) = (key.public().agent_id(), key.assert(url, json!({}), SystemTime::now())?);
    let proof = [("client_id", &*id), ("client_assertion_type", JWT_BEARER), ("client_assertion", &assertion)];
    serde_urlencoded::to_string([fields, &proof].concat()).map_err(Failure::new)
}

pub(crate) fn form_headers() -> HeaderMap {
    HeaderMap::from_iter([(CONTENT_TYPE, HeaderValue::from_static("application/x-www-form-urlencoded"))])
}

impl Tokens {
    pub(crate) fn new(key: SigningKey) -> Self {
        Self { key, held: Mutex::default() }
    }

    /// The inner error is the server's refusal.
    pub(crate) async fn get(
        &self,
        control: &Control,
        to_manage: bool,
    ) -> Result<Result<HeaderValue, Response<Body>>, Error> {
        let [for_calls, for_management] = &mut *self.held.lock().await;
        let (held, scope) = if to_manage { (for_management, MANAGE_SCOPE) } else { (for_calls, "") };
        if let Some((token, _)) = held.as_ref().filter(|(_, renew_at)| Instant::now() < *renew_at) {
            return Ok(Ok(token.clone()));
        }
        let fields = [("grant_type", "client_credentials"), ("scope", scope)];
        let form =
            signed_form(&self.key, control.origin(), &fields).map_err(|failure| Error::Connect(failure.to_string()))?;
        let mut response = control.send_as_is(Method::POST, TOKEN_ENDPOINT, form_headers(), form.into()).await?;
        if !response.status().is_success() {
            // Or it would be taken for an answer in JSON-RPC.
            response.headers_mut().remove(CONTENT_TYPE);
            return Ok(Err(response));
        }
        let issued = serde_json::from_slice::<Issued>(&read_body(response.into_body(), 1 << 16).await?).ok();
        let usable = issued.and_then(|issued| {
            Some((HeaderValue::try_from(format!("Bearer {}", issued.access_token)).ok()?, issued.expires_in))
        });
        let (token, lasts) = usable.ok_or_else(|| Error::Broken("it gave no token".into()))?;
        Ok(Ok(held.insert((token, Instant::now() + Duration::from_secs(lasts.min(86_400) / 2))).0.clone()))
    }
}
