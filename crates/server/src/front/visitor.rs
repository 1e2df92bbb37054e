//! A request to any route but `/mcp`, before anything is known of who sent it.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::extract::FromRequestParts;
use http::header::{AsHeaderName, COOKIE, HOST};
use http::request::Parts;
use http::{HeaderMap, HeaderValue};
use narthex_identity::{Login, from_millis, to_millis};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Problem;
use crate::audit::Actor;
use crate::listen::Peer;
use crate::state::{Narthex, Unsealed};

#[derive(Clone)]
pub(crate) struct Visitor {
    pub(crate) narthex: Arc<Narthex>,
    pub(crate) peer: Peer,
    /// Anonymous.
    pub(crate) actor: Actor,
    pub(crate) headers: HeaderMap,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cookie {
    Login,
    /// Names a browser before it has signed in.
    Browser,
    /// Holds a sign-in while it is at an identity provider.
    Federation,
}

impl Visitor {
    /// The scheme, host and port that this visitor reaches us at, which is also our name as an issuer.
    pub(crate) fn origin(&self) -> String {
        self.narthex.origin(self.headers.get(HOST))
    }

    /// The URLs of a path for which a signature is good: the public one, and the one that this visitor used.
    pub(crate) fn urls(&self, path: &str) -> Vec<String> {
        let direct = self.narthex.exposure.as_ref().map(|exposure| exposure.origin(self.header(HOST)));
        direct.into_iter().chain([self.origin()]).map(|origin| origin + path).collect()
    }

    pub(crate) fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub(crate) fn unsealed(&self) -> Result<Arc<Unsealed>, Problem> {
        self.narthex.require_unsealed()
    }

    pub(crate) fn login(&self) -> Option<Arc<Login>> {
        self.narthex.directory.find_login(self.cookie(Cookie::Login)?, SystemTime::now())
    }

    /// As far as their credential says, whether or not it was good enough.
    pub(super) fn actor(&self) -> Actor {
        let (actor, authority) = (self.actor.clone(), &self.narthex.config.load().authority);
        let token = super::auth::bearer(&self.headers).and_then(|token| self.narthex.directory.find_token(token));
        match (token, self.login()) {
            (Some(token), _) => actor.holding(&token.grant, authority),
            (None, Some(login)) => actor.being(&login.user, authority),
            (None, None) => actor,
        }
    }

    pub(crate) fn browser_id(&self) -> Option<&str> {
        self.cookie(Cookie::Browser).filter(|id| id.len() == 43 && id.bytes().all(|byte| byte.is_ascii_graphic()))
    }

    pub(crate) fn cookie(&self, cookie: Cookie) -> Option<&str> {
        let (name, lists) = (self.cookie_name(cookie), self.headers.get_all(COOKIE));
        let pairs = lists.into_iter().flat_map(|list| list.as_bytes().split(|byte| *byte == b';'));
        pairs
            .filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='))
            .find(|pair| pair.0 == name)
            .map(|pair| pair.1)
    }

    /// A `Set-Cookie` value. A lifetime of zero removes the cookie.
    pub(crate) fn set_cookie(&self, cookie: Cookie, value: &str, lasts: Duration) -> HeaderValue {
        // A provider's redirect back to us is a request from another site.
        let same_site = if cookie == Cookie::Federation { "Lax" } else { "Strict" };
        let (name, secure) = (self.cookie_name(cookie), if self.is_https() { "; Secure" } else { "" });
        let header =
            format!("{name}={value}; Path=/; Max-Age={}; HttpOnly; SameSite={same_site}{secure}", lasts.as_secs());
        header.try_into().unwrap_or(HeaderValue::from_static(""))
    }

    /// `id` is that of a login, or of a browser.
    pub(crate) fn csrf_token(&self, id: &str) -> Result<String, Problem> {
        Ok(self.unsealed()?.vault.handles.seal(&["csrf", id], Vec::new()).map_err(crate::Error::from)?)
    }

    pub(super) fn accepts_csrf_token(&self, id: &str, token: &str) -> Result<bool, Problem> {
        Ok(self.unsealed()?.vault.handles.open(&["csrf", id], token).is_some())
    }

    /// State for the browser to carry, which it can neither read nor use for another purpose.
    pub(crate) fn seal(&self, purpose: &[&str], state: &impl Serialize, lasts: Duration) -> Result<String, Problem> {
        let state = serde_json::json!([to_millis(SystemTime::now() + lasts), state]).to_string();
        Ok(self.unsealed()?.vault.handles.seal(purpose, state.into()).map_err(crate::Error::from)?)
    }

    pub(crate) fn open<T: DeserializeOwned>(&self, purpose: &[&str], sealed: &str) -> Result<T, Problem> {
        let opened = self.unsealed()?.vault.handles.open(purpose, sealed);
        match opened.and_then(|bytes| serde_json::from_slice::<(i64, T)>(&bytes).ok()) {
            Some((until, state)) if SystemTime::now() < from_millis(until) => Ok(state),
            _ => Err(Problem::invalid("That took too long, or was begun in another browser. Start again.")),
        }
    }

    /// With the prefix, no neighbouring host can set it.
    fn cookie_name(&self, cookie: Cookie) -> String {
        let name = match cookie {
            Cookie::Login => "narthex_login",
            Cookie::Browser => "narthex_browser",
            Cookie::Federation => "narthex_federation",
        };
        format!("{}{name}", if self.is_https() { "__Host-" } else { "" })
    }

    fn is_https(&self) -> bool {
        self.origin().starts_with("https:")
    }
}

impl<S: Sync> FromRequestParts<S> for Visitor {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        parts.extensions.remove().ok_or_else(|| Problem::forbidden("The request came past the front door."))
    }
}
