//! The pages on which a person decides a call.

use std::sync::Arc;

use askama::Template;
use axum::extract::Path;
use axum::response::{IntoResponse, Response};
use http::Uri;
use narthex_audit::{is_invisible, printable};
use narthex_gate::Effect;
use narthex_json::Json;
use serde::Deserialize;

use super::page::sentence;
use super::{Form, Notice, Page, Session, Sorry, sign_in_first};
use crate::api::access::{self, AccessRequest};
use crate::api::approvals;
use crate::api::capsules::queue;
use crate::approvals::{Request, State};
use crate::delivery::is_access_request;
use crate::front::{Principal, Rank, Visitor};
use crate::model::{Approval, Yes};

#[derive(Template)]
#[template(path = "approvals.html")]
struct ListPage {
    session: Session,
    requests: Vec<Arc<Request>>,
    projects: Vec<AccessRequest>,
    capsules: Vec<Approval>,
}

#[derive(Template)]
#[template(path = "approval.html")]
struct DecisionPage<'a> {
    session: Session,
    request: &'a Request,
    reasons: Vec<String>,
    arguments: Vec<(String, Vec<Run>)>,
    remembers: Vec<String>,
    may_label: bool,
    needs_someone_else: bool,
}

/// A stretch of an argument's value.
pub(super) enum Run {
    Plain(String),
    /// A character that would show as nothing, by its number.
    Hidden(String),
}

#[derive(Deserialize)]
pub(super) struct Decision {
    decision: String,
    remember: Option<u64>,
    label: Option<String>,
}

pub(super) async fn list(who: Principal, visitor: Visitor, uri: Uri) -> Result<Page, Sorry> {
    Ok(Page::new(&ListPage {
        session: Session::new(&who, &visitor, &uri)?,
        requests: approvals::open_to(&who),
        projects: access::open_to(&who).await?,
        capsules: queue::open_to(&who).await?.iter().map(|waiting| waiting.describe(None)).collect::<Result<_, _>>()?,
    }))
}

pub(super) async fn show(
    who: Principal,
    visitor: Visitor,
    uri: Uri,
    Path(id): Path<String>,
) -> Result<Response, Sorry> {
    if is_access_request(&id) {
        return super::access::show(&who, &visitor, &uri, &id).await;
    }
    if queue::is_its_id(&id) {
        return super::capsules::show(&who, &visitor, &uri, &id).await;
    }
    let (request, session) = (approvals::find(&who, &id)?, Session::new(&who, &visitor, &uri)?);
    let status = request.status();
    if !request.awaits_a_person() {
        return Ok(outcome(status.state, session));
    }
    if status.plea.needs_elevation && !who.is_fresh() {
        return sign_in_again(&visitor, &uri);
    }
    let members = request
        .call
        .arguments
        .as_object()
        .unwrap_or_else(|| narthex_json::Object::new().with("arguments", request.call.arguments.clone()));
    let page = DecisionPage {
        session,
        request: &request,
        reasons: status.reasons().iter().map(|reason| printable(reason).into_owned()).collect(),
        arguments: members.iter().map(|(name, value)| (printable(name).into(), runs(value))).collect(),
        remembers: status.plea.memorable.unwrap_or_default().iter().map(|what| printable(what).into()).collect(),
        may_label: request.call.target.is_unlabelled && who.rank() >= Rank::Admin,
        needs_someone_else: approvals::require_second_person(&who, &request.call.grant.user).is_err(),
    };
    Ok(Page::new(&page).into_response())
}

pub(super) async fn decide(
    who: Principal,
    visitor: Visitor,
    uri: Uri,
    Path(id): Path<String>,
    Form(form): Form<Decision>,
) -> Result<Response, Sorry> {
    if queue::is_its_id(&id) {
        return super::capsules::decide(&who, &visitor, &uri, &id, form.decision == "approve").await;
    }
    let (request, session) = (approvals::find(&who, &id)?, Session::new(&who, &visitor, &uri)?);
    if form.decision != "approve" {
        let _denied = approvals::deny(who, Path(id)).await?;
        return Ok(outcome(State::Denied, session));
    }
    let yes = Yes {
        remember_seconds: form.remember.filter(|seconds| *seconds > 0),
        label: form.label.filter(|effect| !effect.is_empty()),
        ..Yes::default()
    };
    if (request.status().plea.needs_elevation || yes.label.is_some()) && !who.is_fresh() {
        return sign_in_again(&visitor, &uri);
    }
    approvals::say_yes(&who, &request, yes)
        .await
        .map_err(|problem| crate::front::Problem { detail: sentence(&problem.detail), ..problem })?;
    Ok(outcome(State::Used, session))
}

fn sign_in_again(visitor: &Visitor, uri: &Uri) -> Result<Response, Sorry> {
    sign_in_first(visitor, uri, "This decision needs fresh proof that it is you.")
}

fn outcome(state: State, session: Session) -> Response {
    let notice = match state {
        State::Denied => Notice::done("Denied", "The call will not run."),
        _ => Notice::done("Approved", "The call runs once. If the agent has stopped waiting, tell it to try again."),
    };
    notice.signed_in(session).into_response()
}

/// Text as it reads, and anything else as JSON.
pub(super) fn runs(value: &Json) -> Vec<Run> {
    let mut runs = Vec::new();
    for c in value.as_str().filter(|text| !text.trim().is_empty()).map_or_else(|| value.indented(), Into::into).chars()
    {
        let is_hidden = is_invisible(c) || ((c.is_control() || c.is_whitespace()) && !matches!(c, ' ' | '\n' | '\t'));
        match runs.last_mut() {
            Some(Run::Hidden(numbers)) if is_hidden => *numbers += &format!(" U+{:04X}", u32::from(c)),
            _ if is_hidden => runs.push(Run::Hidden(format!("U+{:04X}", u32::from(c)))),
            Some(Run::Plain(text)) => text.push(c),
            _ => runs.push(Run::Plain(c.into())),
        }
    }
    runs
}
