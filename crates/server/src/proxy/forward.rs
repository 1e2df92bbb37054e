//! One request's way to a bound host and back.

use axum::response::Response;
use http::header::{self, CONNECTION};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, StatusCode};
use hyper::body::{Body as _, Incoming};
use narthex_audit::{Event, Kind};
use narthex_gate::{CleanPath, HttpRequest, Permit, Site};
use narthex_json::Json;
use narthex_upstream::http::Upload;
use serde_json::json;

use super::pass::Holder;
use super::record::Record;
use super::swap::Head;
use super::{Trip, bodies};
use crate::front::Problem;

/// These are about one connection.
const OF_ONE_HOP: [&str; 9] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];
/// A range could hold half of a secret, and we must be able to read all that comes back.
const NOT_SENT: [&str; 5] = ["host", "expect", "range", "if-range", "accept-encoding"];
/// These describe the body as it was, or lead past the proxy.
const NOT_RETURNED: [&str; 5] = ["content-encoding", "content-md5", "content-digest", "accept-ranges", "alt-svc"];
/// With one of these, a server could do something other than what was decided.
const OVERRIDES: [&str; 6] = [
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
    "x-original-url",
    "x-rewrite-url",
    "x-forwarded-host",
];

impl Trip {
    /// `path` is the request's own, less what led it to us.
    pub(super) async fn forward(
        self,
        site: &Site,
        path: &str,
        request: Request<Incoming>,
    ) -> Result<Response, Problem> {
        self.count().inspect_err(|problem| self.reject(problem))?;
        self.narthex.recorder.admit().await?;
        let (http::request::Parts { method, uri, headers, .. }, body) = request.into_parts();
        let head = Head { path: path.into(), query: uri.query().map(Into::into), headers };
        let mut record = Record::new(&self, site, json!({"method": method.as_str(), "path": head.path}));
        let answer = self.exchange(&mut record, site, method, head, body).await;
        let (mut head, body) = answer.inspect_err(|problem| record.fail(problem))?.into_parts();

        let status = head.status;
        record.end(
            (!status.is_success() && !status.is_redirection()).then(|| format!("HTTP status {}", status.as_u16())),
        );
        let keeps_its_length = body.is_end_stream() && !head.headers.contains_key(header::CONTENT_ENCODING);
        let broken = move || record.end(Some("its answer broke off".into()));
        let body = bodies::scrubbed(&head.headers, body, self.values.clone(), self.pass.until_over(), broken);
        let body = body.ok_or_else(|| bad_gateway("its answer is in an encoding that Narthex cannot scrub"))?;
        remove(&mut head.headers, NOT_RETURNED.into_iter().chain((!keeps_its_length).then_some("content-length")));

        // Built anew, so that not even the status line is theirs.
        let mut response = Response::new(body);
        *response.status_mut() = status;
        for (name, value) in
            head.headers.iter().filter(|(name, _)| self.values.scrubber.text(name.as_str()) == name.as_str())
        {
            let clean = HeaderValue::try_from(
                self.values.scrubber.text(&String::from_utf8_lossy(value.as_bytes())).into_owned(),
            );
            clean.into_iter().for_each(|clean| _ = response.headers_mut().append(name, clean));
        }
        Ok(response)
    }

    async fn exchange(
        &self,
        record: &mut Record,
        site: &Site,
        method: Method,
        mut head: Head,
        body: Incoming,
    ) -> Result<Response<Incoming>, Problem> {
        let clean_path = CleanPath::parse(&head.path)
            .ok_or_else(|| Problem::invalid("a path with `.` or `..` in it is not sent"))?;
        let (path, query, own) = (head.path.clone(), head.query.clone(), self.credentials());
        let request = HttpRequest {
            site,
            method: method.as_str(),
            path: &path,
            clean_path: &clean_path,
            query: query.as_deref(),
        };
        self.beware(&head).await?;
        let used = self.presented(&own, &head, &request)?;
        let towards: Vec<_> = own.iter().filter(|credential| credential.reach.has_site(site)).collect();
        if !towards.iter().any(|credential| credential.reach.admits(&request)) {
            return Err(self.not_allowed(site, !towards.is_empty()));
        }
        let names_a_method = url::form_urlencoded::parse(query.as_deref().unwrap_or_default().as_bytes())
            .any(|(name, _)| name == "_method");
        let is_odd = method == Method::TRACE
            || method == Method::CONNECT
            || !method.as_str().bytes().all(|byte| byte.is_ascii_uppercase());
        if is_odd || names_a_method || OVERRIDES.into_iter().any(|name| head.headers.contains_key(name)) {
            return Err(Problem::invalid(
                "a request that overrides its method, path or host is not sent, and nor is TRACE",
            ));
        }
        if head.headers.values().any(|value| narthex_identity::holds_token(&String::from_utf8_lossy(value.as_bytes())))
        {
            return Err(Problem::invalid(
                "a request with a token of Narthex's is not sent; the placeholder is all that it needs",
            ));
        }
        let permit = self.admit(&request, &used, &towards).await?;
        record.permit(&permit, used.iter().map(|credential| &*credential.stored.path).collect()).await?;

        remove(&mut head.headers, NOT_SENT);
        // What HEAD says of the length must hold for the body that we would pass on.
        let encodings = if method == Method::HEAD { "identity" } else { "gzip, identity" };
        head.headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static(encodings));
        if !body.is_end_stream() && !head.headers.contains_key(header::CONTENT_LENGTH) {
            head.headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        used.iter()
            .for_each(|credential| head.swap(&credential.placeholder.text, credential.stored.value.expose_line()));
        let (trip, what) = (self.clone(), format!("a placeholder was in a body that went to {site}, as it was"));
        let body = bodies::watched(body, move || _ = trip.misplaced(&what));
        let is_inside = site.is_literal() || towards.iter().all(|credential| credential.bound.private_network);
        self.send(&permit, site, is_inside, method, head, body).await
    }

    async fn send(
        &self,
        _: &Permit,
        site: &Site,
        is_inside: bool,
        method: Method,
        head: Head,
        body: Upload,
    ) -> Result<Response<Incoming>, Problem> {
        let (mut request, query) =
            (Request::new(body), head.query.map(|query| format!("?{query}")).unwrap_or_default());
        let uri = format!("https://{site}{}{query}", head.path)
            .parse()
            .map_err(|_| Problem::invalid("its URL is not valid"))?;
        (*request.method_mut(), *request.uri_mut(), *request.headers_mut()) = (method, uri, head.headers);
        tokio::select! {
            response = self.narthex.links.streaming(is_inside).send(request) => response.map_err(|error| bad_gateway(&self.values.sanitise(&error.to_string()))),
            () = self.pass.until_over() => Err(super::no_pass()),
        }
    }

    async fn beware(&self, head: &Head) -> Result<(), Problem> {
        let mut texts = Vec::new();
        head.each_place(|text, _| texts.push(Json::string(&String::from_utf8_lossy(text))));
        let (Some(decoy), how) = (self.values.decoy_in(&Json::array(texts)), "its value was in an HTTP request") else {
            return Ok(());
        };
        match self.pass.holder {
            Holder::Run { .. } => _ = self.narthex.spring_trap(&self.actor, &self.pass.grant, decoy, how).await,
            Holder::Child { .. } => self.narthex.sound_alarm(&self.actor, decoy, how),
        }
        self.pass.ended.cancel();
        Err(super::no_pass())
    }

    fn not_allowed(&self, site: &Site, is_bound: bool) -> Problem {
        let detail = match &self.pass.holder {
            _ if is_bound => format!("no secret is bound to that method and path at {site}"),
            Holder::Run { project, .. } => format!(
                "{site} is not allowed; an administrator can run `narthex project set {project} --allow-host {site}`"
            ),
            Holder::Child { name } => format!("{site} is not allowed; it can be added to `allow_hosts` of {name}"),
        };
        Problem::new(StatusCode::FORBIDDEN, "not_allowed", detail)
    }

    pub(super) fn reject(&self, problem: &Problem) {
        self.narthex.recorder.record_rejection(Event {
            kind: Kind::Refused,
            ..self.actor.alarm("proxy", problem.code, &problem.detail)
        });
    }
}

/// Also those of one hop.
fn remove(headers: &mut HeaderMap, names: impl IntoIterator<Item = &'static str>) {
    let lists = headers.get_all(CONNECTION).iter().filter_map(|list| list.to_str().ok());
    let named: Vec<HeaderName> =
        lists.flat_map(|list| list.split(',')).filter_map(|name| name.trim().parse().ok()).collect();
    for name in named.into_iter().chain(OF_ONE_HOP.into_iter().chain(names).map(HeaderName::from_static)) {
        headers.remove(name);
    }
}

pub(super) fn bad_gateway(why: &str) -> Problem {
    Problem::new(StatusCode::BAD_GATEWAY, "upstream_unavailable", why)
}
