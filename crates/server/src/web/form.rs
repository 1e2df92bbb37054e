//! What a form needs on its way out, and reading it on its way back.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequest, Request};
use bytes::Bytes;
use http::{HeaderValue, Uri};
use narthex_identity::{User, unguessable};
use serde::de::DeserializeOwned;

use super::Sorry;
use crate::front::{Cookie, Principal, Problem, Visitor};

const BROWSER_IS_KNOWN_FOR: Duration = Duration::from_secs(24 * 3600);

pub(crate) struct Form<T>(pub(crate) T);

/// For a page of someone who is signed in.
pub(crate) struct Session {
    pub(crate) user: Arc<User>,
    pub(crate) csrf: String,
    /// This page's path and query.
    pub(crate) here: String,
}

/// For a form that comes before any login.
pub(crate) struct BrowserForm {
    pub(crate) csrf: String,
    pub(crate) cookie: HeaderValue,
    /// What to ask a passkey, as JSON, if any could answer here.
    pub(crate) passkey: Option<String>,
}

impl Session {
    pub(crate) fn new(who: &Principal, visitor: &Visitor, uri: &Uri) -> Result<Self, Problem> {
        let csrf = visitor.csrf_token(&who.login().map(|login| login.id()).unwrap_or_default())?;
        Ok(Self { user: who.user.clone(), csrf, here: local_path(uri) })
    }
}

impl BrowserForm {
    pub(crate) fn new(visitor: &Visitor) -> Result<Self, Problem> {
        let id = visitor.browser_id().map_or_else(unguessable, Into::into);
        Ok(Self {
            csrf: visitor.csrf_token(&id)?,
            passkey: super::passkey::request_options(visitor, &id).ok().map(|options| options.to_string()),
            cookie: visitor.set_cookie(Cookie::Browser, &id, BROWSER_IS_KNOWN_FOR),
        })
    }
}

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for Form<T> {
    type Rejection = Sorry;

    async fn from_request(request: Request, state: &S) -> Result<Self, Sorry> {
        let unreadable = || Problem::invalid("The form is incomplete. Go back, reload the page and try again.");
        let bytes = Bytes::from_request(request, state).await.map_err(|_| unreadable())?;
        Ok(Self(serde_urlencoded::from_bytes(&bytes).map_err(|_| unreadable())?))
    }
}

pub(super) fn local_path(uri: &Uri) -> String {
    own_page(uri.path_and_query().map_or("", |path| path.as_str())).into()
}

/// Where to go on to. Whatever could lead off this site becomes the account page.
pub(super) fn own_page(next: &str) -> &str {
    let stays_here = next
        .strip_prefix('/')
        .is_some_and(|rest| rest.is_empty() || rest.starts_with(|c: char| c.is_ascii_alphabetic() || c == '#'));
    if stays_here && next.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\') { next } else { "/account" }
}
