//! The pages on which a person decides what waits.

mod calls;
mod capsules;
pub(super) mod projects;

use std::sync::Arc;

use askama::Template;
use axum::extract::Path;
use axum::response::Response;
use http::Uri;
use narthex_audit::is_invisible;
use narthex_json::Json;
use serde::Deserialize;

use super::{Form, Page, Session, Sorry};
use crate::api::approvals::projects::AccessRequest;
use crate::api::approvals::{self as queue, Kind};
use crate::approvals::Request;
use crate::front::{Principal, Visitor};
use crate::model::Approval;

#[derive(Template)]
#[template(path = "approvals.html")]
struct ListPage {
    session: Session,
    requests: Vec<Arc<Request>>,
    projects: Vec<AccessRequest>,
    capsules: Vec<Approval>,
}

/// A stretch of an argument's value.
enum Run {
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
        requests: queue::calls::open_to(&who),
        projects: queue::projects::open_to(&who).await?,
        capsules: queue::capsules::open_to(&who)
            .await?
            .iter()
            .map(|waiting| waiting.describe(None))
            .collect::<Result<_, _>>()?,
    }))
}

pub(super) async fn show(
    who: Principal,
    visitor: Visitor,
    uri: Uri,
    Path(id): Path<String>,
) -> Result<Response, Sorry> {
    match Kind::of(&id) {
        Kind::Call => calls::show(&who, &visitor, &uri, &id),
        Kind::Project => projects::show(&who, &visitor, &uri, &id).await,
        Kind::Capsule => capsules::show(&who, &visitor, &uri, &id).await,
    }
}

/// A project's form has other fields, and a route of its own.
pub(super) async fn decide(
    who: Principal,
    visitor: Visitor,
    uri: Uri,
    Path(id): Path<String>,
    Form(form): Form<Decision>,
) -> Result<Response, Sorry> {
    match Kind::of(&id) {
        Kind::Capsule => capsules::decide(&who, &visitor, &uri, &id, form.decision == "approve").await,
        Kind::Call | Kind::Project => calls::decide(&who, &visitor, &uri, &id, form).await,
    }
}

/// Text as it reads, and anything else as JSON.
fn runs(value: &Json) -> Vec<Run> {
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
