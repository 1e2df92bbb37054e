//! A remote server's URL, and the headers that every request to it carries.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, USER_AGENT};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Response, StatusCode, Uri};
use hyper::body::Incoming;
use narthex_mcp::headers;
use narthex_mcp::trace;
use url::Url;

use super::Context;
use crate::http::Client;
use crate::{Account, Error, Refusal};

const IDENTITY: HeaderName = HeaderName::from_static("narthex-identity");

#[derive(Clone)]
pub(super) struct Endpoint {
    context: Arc<Context>,
    client: Client,
    account: Option<Arc<dyn Account>>,
    pub(super) uri: Uri,
    /// From the config alone. No header of a caller's is ever forwarded.
    headers: HeaderMap,
    pub(super) session: OnceLock<HeaderValue>,
}

impl Endpoint {
    pub(super) fn new(
        context: Arc<Context>,
        client: Client,
        account: Option<Arc<dyn Account>>,
        url: &str,
        configured: &BTreeMap<String, String>,
    ) -> Result<Self, Error> {
        let invalid = |what: &str| Error::Unavailable(format!("{what} is not valid once its secrets are filled in"));
        let mut url = Url::parse(url).map_err(|_| invalid("its URL"))?;
        let mut headers = HeaderMap::new();
        headers.insert(USER_AGENT, HeaderValue::from_static(concat!("narthex/", env!("CARGO_PKG_VERSION"))));
        let basic = take_userinfo(&mut url).map(|basic| (AUTHORIZATION.to_string(), basic));
        for (name, value) in basic.iter().map(|(name, value)| (name, value)).chain(configured) {
            let header = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok());
            let (name, mut value) = header.ok_or_else(|| invalid(&format!("its header {name}")))?;
            value.set_sensitive(true);
            headers.insert(name, value);
        }
        let uri = url.as_str().parse().ok().filter(|_| matches!(url.scheme(), "http" | "https"));
        Ok(Self {
            context,
            client,
            account,
            uri: uri.ok_or_else(|| invalid("its URL"))?,
            headers,
            session: OnceLock::new(),
        })
    }

    pub(super) async fn send(
        &self,
        method: Method,
        mut headers: HeaderMap,
        body: Bytes,
    ) -> Result<Response<Incoming>, Error> {
        if !headers.contains_key(IDENTITY) {
            headers.extend(self.context.host.assertion(None).as_deref().and_then(identity_header));
        }
        // Most frameworks verify a JWT only here. A configured `Authorization` takes its place below.
        let bearer = headers.get(IDENTITY).map(|assertion| [b"Bearer ", assertion.as_bytes()].concat());
        headers.extend(bearer.and_then(|bearer| Some((AUTHORIZATION, HeaderValue::try_from(bearer).ok()?))));
        for (name, value) in &self.headers {
            headers.insert(name, value.clone());
        }
        if let Some(session) = self.session.get() {
            headers.insert(headers::SESSION_ID, session.clone());
        }
        if method == Method::POST {
            headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
            headers.insert(ACCEPT, HeaderValue::from_static("application/json, text/event-stream"));
        } else {
            headers.insert(ACCEPT, HeaderValue::from_static("text/event-stream"));
        }
        let mut request = Request::new(body);
        (*request.method_mut(), *request.uri_mut(), *request.headers_mut()) = (method, self.uri.clone(), headers);
        match &self.account {
            Some(account) => Box::pin(self.send_as(&**account, request)).await,
            None => Ok(self.client.send(request).await?),
        }
    }

    /// A request that was turned away has not run, so it is safe to repeat.
    async fn send_as(&self, account: &dyn Account, mut request: Request<Bytes>) -> Result<Response<Incoming>, Error> {
        let (mut token, mut is_final) = (account.token().await?, false);
        loop {
            request.headers_mut().insert(AUTHORIZATION, token.clone());
            let (head, body) = self.client.send(request.clone()).await?.into_parts();
            if !matches!(head.status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
                return Ok(Response::from_parts(head, body));
            }
            token = account.refused(Refusal { token, status: head.status, headers: head.headers, is_final }).await?;
            if std::mem::replace(&mut is_final, true) {
                return Err(Error::Status(head.status));
            }
        }
    }
}

fn take_userinfo(url: &mut Url) -> Option<String> {
    let userinfo = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    url.set_password(None).and_then(|()| url.set_username("")).ok().filter(|()| userinfo != ":")?;
    let decoded: Vec<u8> = percent_encoding::percent_decode_str(&userinfo).collect();
    Some(format!("Basic {}", BASE64_STANDARD.encode(decoded)))
}

pub(super) fn identity_header(assertion: &str) -> Option<(HeaderName, HeaderValue)> {
    let mut value = HeaderValue::from_str(assertion).ok()?;
    value.set_sensitive(true);
    Some((IDENTITY, value))
}

/// For a legacy server, which knows nothing of mirrored headers.
pub(super) fn without_mirrored(mut headers: HeaderMap) -> HeaderMap {
    let kept = [IDENTITY, http::HeaderName::from_static(trace::PARENT), http::HeaderName::from_static(trace::STATE)];
    kept.into_iter().filter_map(|name| Some((name.clone(), headers.remove(name)?))).collect()
}
