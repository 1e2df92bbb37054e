//! Signing in with a password and a second factor, and signing out.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use askama::Template;
use axum::extract::{Query, Request};
use axum::response::{IntoResponse, Response};
use http::header::SET_COOKIE;
use http::{Method, Uri};
use narthex_identity::{DEFAULT_ORG, Login, Proved, User};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::form::{local_path, own_page};
use super::proof::{check_code, check_password};
use super::{BrowserForm, Form, Page, Sorry, redirect};
use crate::audit::Intent;
use crate::front::{Cookie, Principal, Problem, Visitor};

const ACTION: &str = "sign_in";
const TIME_FOR_A_CODE: Duration = Duration::from_secs(300);

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Fields {
    next: String,
    org: String,
    username: String,
    password: String,
    ticket: String,
    code: String,
    passkey: String,
}

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignInPage<'a> {
    form: &'a BrowserForm,
    fields: &'a Fields,
    reason: &'a str,
    asks_for_org: bool,
    /// Each one's name and label.
    providers: Vec<(&'a str, &'a str)>,
    error: Option<&'a str>,
}

#[derive(Template)]
#[template(path = "second_factor.html")]
struct CodePage<'a> {
    form: &'a BrowserForm,
    next: &'a str,
    ticket: &'a str,
    error: Option<&'a str>,
}

#[derive(Template)]
#[template(path = "arriving.html")]
struct Arriving<'a> {
    next: &'a str,
}

/// Says that a password was right. It is bound to the browser that sent it.
#[derive(Serialize, Deserialize)]
struct Ticket {
    org: Arc<str>,
    user: Arc<str>,
    proved: Proved,
}

/// For a page that needs a login, and came without one.
pub(crate) fn to_sign_in(visitor: &Visitor, request: &Request) -> Response {
    let next = if request.method() == Method::GET || request.uri().path() == "/oauth/authorize" {
        local_path(request.uri())
    } else {
        String::new()
    };
    let query = url::form_urlencoded::Serializer::new(String::new()).append_pair("next", own_page(&next)).finish();
    arriving(visitor, &next)
        .filter(|_| request.method() == Method::GET)
        .unwrap_or_else(|| redirect(&format!("/login?{query}")))
}

/// Shows the form in the place of the page at `uri`, and goes on to that page afterwards.
pub(crate) fn sign_in_first(visitor: &Visitor, uri: &Uri, reason: &str) -> Result<Response, Sorry> {
    let fields = Fields { next: local_path(uri), ..Fields::default() };
    arriving(visitor, &fields.next).map_or_else(|| page(visitor, &fields, reason, None), Ok)
}

/// A browser that comes from another site holds back its SameSite=Strict cookies. When a page of
/// ours sends it on, it shows them.
fn arriving(visitor: &Visitor, next: &str) -> Option<Response> {
    (visitor.header("sec-fetch-site") == Some("cross-site"))
        .then(|| Page::new(&Arriving { next: own_page(next) }).into_response())
}

pub(super) async fn show(visitor: Visitor, Query(Fields { next, org, .. }): Query<Fields>) -> Result<Response, Sorry> {
    page(
        &visitor,
        &Fields { next: if next.is_empty() { "/".into() } else { next }, org, ..Fields::default() },
        "",
        None,
    )
}

pub(super) async fn with_password(visitor: Visitor, Form(fields): Form<Fields>) -> Result<Response, Sorry> {
    let org = Some(fields.org.trim()).filter(|org| !org.is_empty()).unwrap_or(DEFAULT_ORG);
    let user = visitor.narthex.directory.user_like(org, fields.username.trim());
    let proved = user.as_ref().map(|user| Proved::new(user, SystemTime::now()));
    let checked =
        check_password(&visitor, ACTION, user.as_deref(), &fields.password, "That name or password is wrong.").await;
    match (checked, user.zip(proved)) {
        (Ok(()), Some((user, proved))) => after_password(&visitor, &user, proved, &fields.next).await,
        (checked, _) => page(&visitor, &fields, "", checked.err()),
    }
}

/// A passkey is two factors by itself.
pub(super) async fn with_passkey(visitor: Visitor, Form(fields): Form<Fields>) -> Result<Response, Sorry> {
    match super::passkey::owner_in_form(&visitor, ACTION, &fields.passkey, None).await {
        Ok(user) => admit(&visitor, &user, &Proved::new(&user, SystemTime::now()), "passkey", &fields.next).await,
        Err(problem) => page(&visitor, &fields, "", Some(problem.for_strangers())),
    }
}

pub(super) async fn after_password(
    visitor: &Visitor,
    user: &Arc<User>,
    proved: Proved,
    next: &str,
) -> Result<Response, Sorry> {
    if !user.has_totp() {
        return admit(visitor, user, &proved, "password", next).await;
    }
    let ticket = Ticket { org: user.org.name.clone(), user: user.name.clone(), proved };
    code_page(visitor, next, &visitor.seal(&ticket_purpose(visitor), &ticket, TIME_FOR_A_CODE)?, None)
}

pub(super) async fn with_code(visitor: Visitor, Form(fields): Form<Fields>) -> Result<Response, Sorry> {
    let ticket = visitor.open::<Ticket>(&ticket_purpose(&visitor), &fields.ticket).ok();
    let opened = ticket
        .and_then(|ticket| Some((visitor.narthex.directory.user(&ticket.org, &ticket.user).ok()?, ticket.proved)));
    let Some((user, proved)) = opened else {
        return page(&visitor, &fields, "", Some(Problem::invalid("That took too long. Sign in again.")));
    };
    match check_code(&visitor, ACTION, &user, &fields.code).await {
        Ok(()) => admit(&visitor, &user, &proved, "totp", &fields.next).await,
        Err(problem) => code_page(&visitor, &fields.next, &fields.ticket, Some(problem.for_strangers())),
    }
}

pub(super) async fn admit(
    visitor: &Visitor,
    user: &Arc<User>,
    proved: &Proved,
    method: &str,
    next: &str,
) -> Result<Response, Sorry> {
    let cookie = log_in(visitor, user, proved, method).await?;
    Ok(([(SET_COOKIE, visitor.set_cookie(Cookie::Login, &cookie, Login::LASTS))], redirect(own_page(next)))
        .into_response())
}

/// For a user who has proved who they are. Any login that the browser had ends. Returns the new cookie's value.
pub(crate) async fn log_in(
    visitor: &Visitor,
    user: &Arc<User>,
    proved: &Proved,
    method: &str,
) -> Result<String, Problem> {
    let narthex = &visitor.narthex;
    let actor = visitor.actor.clone().being(user, &narthex.config.load().authority);
    let signing_in = async {
        narthex.directory.sign_out(visitor.login().as_slice()).await?;
        Ok(narthex.directory.sign_in(user, proved, SystemTime::now()).await?)
    };
    narthex.audited(&actor, ACTION, json!({"method": method}), Intent::Durable, signing_in).await
}

pub(super) async fn sign_out(who: Principal, visitor: Visitor, Form(fields): Form<Fields>) -> Result<Response, Sorry> {
    let leaving = async { Ok(who.narthex.directory.sign_out(who.login().cloned().as_slice()).await?) };
    who.curb("sign_out", json!({}), leaving).await?;
    Ok(([(SET_COOKIE, visitor.set_cookie(Cookie::Login, "", Duration::ZERO))], redirect(own_page(&fields.next)))
        .into_response())
}

fn page(visitor: &Visitor, fields: &Fields, reason: &str, problem: Option<Problem>) -> Result<Response, Sorry> {
    let (form, config) = (BrowserForm::new(visitor)?, visitor.narthex.config.load());
    let page = SignInPage {
        form: &form,
        fields,
        reason,
        asks_for_org: visitor.narthex.directory.orgs().len() > 1,
        providers: config
            .oidc
            .iter()
            .map(|(name, provider)| (&**name, provider.label.as_deref().unwrap_or(name)))
            .collect(),
        error: problem.as_ref().map(|problem| &*problem.detail),
    };
    Ok(Page::new(&page).failing(problem.as_ref()).with_cookie(form.cookie.clone()).into_response())
}

fn code_page(visitor: &Visitor, next: &str, ticket: &str, problem: Option<Problem>) -> Result<Response, Sorry> {
    let page = CodePage {
        form: &BrowserForm::new(visitor)?,
        next,
        ticket,
        error: problem.as_ref().map(|problem| &*problem.detail),
    };
    Ok(Page::new(&page).failing(problem.as_ref()).into_response())
}

fn ticket_purpose(visitor: &Visitor) -> [&str; 2] {
    ["second-factor", visitor.browser_id().unwrap_or_default()]
}
