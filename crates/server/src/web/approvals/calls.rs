//! The page on which a person decides a call.

use askama::Template;
use axum::response::{IntoResponse, Response};
use http::Uri;
use narthex_audit::printable;
use narthex_gate::Effect;

use super::{Decision, Run, runs};
use crate::api::approvals::{self, calls};
use crate::approvals::{Request, State};
use crate::front::{Principal, Rank, Visitor};
use crate::model::Yes;
use crate::web::page::as_sentence;
use crate::web::{Notice, Page, Session, Sorry, sign_in_first};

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

pub(super) fn show(who: &Principal, visitor: &Visitor, uri: &Uri, id: &str) -> Result<Response, Sorry> {
    let (request, session) = (calls::find(who, id)?, Session::new(who, visitor, uri)?);
    let status = request.status();
    if !request.awaits_a_person() {
        return Ok(outcome(status.state, session));
    }
    if status.plea.needs_elevation && !who.is_fresh() {
        return sign_in_again(visitor, uri);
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
        needs_someone_else: approvals::require_second_person(who, &request.call.grant.user).is_err(),
    };
    Ok(Page::new(&page).into_response())
}

pub(super) async fn decide(
    who: &Principal,
    visitor: &Visitor,
    uri: &Uri,
    id: &str,
    form: Decision,
) -> Result<Response, Sorry> {
    let (request, session) = (calls::find(who, id)?, Session::new(who, visitor, uri)?);
    if form.decision != "approve" {
        approvals::decide(who, id, None).await?;
        return Ok(outcome(State::Denied, session));
    }
    let yes = Yes {
        remember_seconds: form.remember.filter(|seconds| *seconds > 0),
        label: form.label.filter(|effect| !effect.is_empty()),
        ..Yes::default()
    };
    if (request.status().plea.needs_elevation || yes.label.is_some()) && !who.is_fresh() {
        return sign_in_again(visitor, uri);
    }
    approvals::decide(who, id, Some(yes)).await.map_err(as_sentence)?;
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
