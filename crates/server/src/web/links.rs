//! The pages on which a person links an account at an upstream server.

use askama::Template;
use axum::Json;
use axum::extract::{Path, Query};
use axum::response::{IntoResponse, Response};
use http::Uri;
use serde_json::Value;

use super::page::as_sentence;
use super::{Notice, Page, Session, Sorry, redirect};
use crate::accounts::description;
use crate::api::links::{self, Subject, Whose};
use crate::front::{Principal, Problem, Visitor};

#[derive(Template)]
#[template(path = "link.html")]
struct LinkPage {
    session: Session,
    server: String,
    is_shared: bool,
}

pub(super) async fn show(
    who: Principal,
    visitor: Visitor,
    uri: Uri,
    Path(server): Path<String>,
) -> Result<Page, Sorry> {
    let is_shared = Subject::new(&who, &server).map_err(as_sentence)?.account.key.user.is_none();
    Ok(Page::new(&LinkPage { session: Session::new(&who, &visitor, &uri)?, server, is_shared }).leading_elsewhere())
}

pub(super) async fn leave(who: Principal, visitor: Visitor, Path(server): Path<String>) -> Result<Response, Sorry> {
    let (subject, [callback, document]) = (Subject::new(&who, &server).map_err(as_sentence)?, urls(&visitor, &server));
    let document = document.starts_with("https:").then_some(document);
    Ok(redirect(&subject.begin(callback, document).await.map_err(as_sentence)?))
}

pub(super) async fn come_back(
    who: Principal,
    visitor: Visitor,
    uri: Uri,
    Path(server): Path<String>,
) -> Result<Response, Sorry> {
    Subject::new(&who, &server)
        .map_err(as_sentence)?
        .finish(uri.query().unwrap_or_default())
        .await
        .map_err(as_sentence)?;
    let (text, session) = (
        format!("Your agents can use `{server}` now. You can close this page."),
        Session::new(&who, &visitor, &Uri::from_static("/account"))?,
    );
    Ok(Notice::done("Linked", &text).signed_in(session).into_response())
}

pub(super) async fn unlink(who: Principal, server: Path<String>) -> Result<Response, Sorry> {
    let _unlinked = links::unlink(who, server, Query(Whose { user: None })).await.map_err(as_sentence)?;
    Ok(redirect("/account"))
}

/// Every name has one, so that it does not tell which servers there are.
pub(super) async fn document(visitor: Visitor, Path(server): Path<String>) -> Result<Json<Value>, Problem> {
    narthex_config::check_server_name(&server).map_err(Problem::not_found)?;
    let [callback, own] = urls(&visitor, &server);
    Ok(Json(description(Some(&own), &callback, "none")))
}

/// Each server has its own, so that one authorization server cannot answer for another.
fn urls(visitor: &Visitor, server: &str) -> [String; 2] {
    ["callback", "client.json"].map(|name| format!("{}/account/links/{server}/{name}", visitor.origin()))
}
