//! The page on which an administrator gives a project its secrets.

use askama::Template;
use axum::extract::Path;
use axum::response::{IntoResponse, Response};
use http::Uri;

use crate::api::approvals;
use crate::api::approvals::projects::{self, AccessRequest};
use crate::front::{Principal, Problem, Visitor};
use crate::model::Yes;
use crate::web::page::as_sentence;
use crate::web::{Form, Notice, Page, Session, Sorry, in_words, sign_in_first};

const WHY_FRESH: &str = "Giving out secrets needs fresh proof that it is you.";

#[derive(Template)]
#[template(path = "access.html")]
struct AccessPage {
    session: Session,
    request: AccessRequest,
    lasts: String,
}

pub(super) async fn show(who: &Principal, visitor: &Visitor, uri: &Uri, id: &str) -> Result<Response, Sorry> {
    let request = projects::find(who, id).await?;
    if !who.is_fresh() {
        return sign_in_first(visitor, uri, WHY_FRESH);
    }
    let lasts = in_words(who.narthex.config.load().delivery.grant_ttl);
    Ok(Page::new(&AccessPage { session: Session::new(who, visitor, uri)?, request, lasts }).into_response())
}

/// The form has `grant` for each variable that is ticked, and `path:VARIABLE`.
pub(crate) async fn decide(
    who: Principal,
    visitor: Visitor,
    Path(id): Path<String>,
    Form(form): Form<Vec<(String, String)>>,
) -> Result<Response, Sorry> {
    let page =
        Uri::try_from(format!("/approvals/{}", projects::find(&who, &id).await?.row.id)).map_err(Problem::invalid)?;
    let field = |name: &str| form.iter().find(|(other, _)| other == name).map(|(_, value)| value.trim().to_owned());
    let only: Vec<_> = form.iter().filter(|(name, _)| name == "grant").map(|(_, variable)| variable.clone()).collect();
    let map =
        only.iter().filter_map(|variable| Some((variable.clone(), field(&format!("path:{variable}"))?))).collect();
    let yes = (field("decision").as_deref() == Some("approve") && !only.is_empty()).then(|| Yes {
        only: Some(only),
        map,
        ..Yes::default()
    });
    let notice = match yes {
        Some(_) if !who.is_fresh() => return sign_in_first(&visitor, &page, WHY_FRESH),
        Some(_) => Notice::done("Granted", "The project gets them from its next run on."),
        None => Notice::done("Denied", "The project gets none of them."),
    };
    approvals::decide(&who, &id, yes).await.map_err(as_sentence)?;
    Ok(notice.signed_in(Session::new(&who, &visitor, &page)?).into_response())
}
