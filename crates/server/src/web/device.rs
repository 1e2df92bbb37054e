//! The page on which a person enrols a machine.

use askama::Template;
use axum::extract::{Path, Query};
use axum::response::{IntoResponse, Response};
use http::Uri;
use serde::Deserialize;

use super::page::as_sentence;
use super::{CEILINGS, Form, Notice, Page, Session, Sorry, sign_in_first};
use crate::api::{Input, agents};
use crate::front::{Principal, Rank, Visitor};
use crate::model::{AgentTerms, Applicant};

#[derive(Template)]
#[template(path = "device_code.html")]
struct CodePage<'a> {
    session: Session,
    error: Option<&'a str>,
}

#[derive(Template)]
#[template(path = "device.html")]
struct DevicePage<'a> {
    session: Session,
    code: &'a str,
    applicant: Applicant,
    ceilings: &'a [(&'a str, &'a str)],
    may_choose_namespace: bool,
}

#[derive(Deserialize)]
pub(super) struct Answer {
    #[serde(default)]
    user_code: String,
    decision: Option<String>,
    ceiling: Option<u8>,
    namespace: Option<String>,
}

pub(super) async fn show(
    who: Principal,
    visitor: Visitor,
    uri: Uri,
    Query(Answer { user_code, .. }): Query<Answer>,
) -> Result<Response, Sorry> {
    let session = Session::new(&who, &visitor, &uri)?;
    if user_code.is_empty() {
        return Ok(Page::new(&CodePage { session, error: None }).into_response());
    }
    let applicant = match agents::show_device(who.clone(), visitor.clone(), Path(user_code.clone())).await {
        Ok(found) if found.manages && !who.is_fresh() => {
            return sign_in_first(&visitor, &uri, "Letting a machine manage Narthex needs fresh proof that it is you.");
        }
        Ok(found) => found.0,
        Err(problem) => {
            let problem = problem.for_strangers();
            return Ok(Page::new(&CodePage { session, error: Some(&problem.detail) })
                .failing(Some(&problem))
                .into_response());
        }
    };
    let highest = u8::from(who.narthex.config.load().authority.role(&who.user.role()).ceiling);
    let (ceilings, may_choose_namespace) =
        (CEILINGS.get(..=highest.into()).unwrap_or_default(), who.rank() >= Rank::Admin);
    Ok(Page::new(&DevicePage { session, code: &user_code, applicant, ceilings, may_choose_namespace }).into_response())
}

pub(super) async fn decide(
    who: Principal,
    visitor: Visitor,
    uri: Uri,
    Form(answer): Form<Answer>,
) -> Result<Response, Sorry> {
    let (session, code) = (Session::new(&who, &visitor, &uri)?, Path(answer.user_code));
    let terms = AgentTerms {
        namespace: answer.namespace.filter(|name| !name.is_empty()),
        scopes: None,
        ceiling: answer.ceiling.or(Some(0)),
    };
    let decided = match answer.decision.as_deref() {
        Some("approve") => agents::approve_device(who, visitor, code, Input(terms)).await.map(|_| {
            Notice::done(
                "Enrolled",
                "You can go back to the terminal. Each project still needs its secrets approved once.",
            )
        }),
        _ => agents::deny_device(who, visitor, code).await.map(|_| Notice::done("Denied", "The machine gets nothing.")),
    };
    Ok(decided.map_err(as_sentence)?.signed_in(session).into_response())
}
