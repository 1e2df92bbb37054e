//! The page on which a capsule's owner reviews a note, or lets an agent join.

use askama::Template;
use axum::response::{IntoResponse, Response};
use http::Uri;
use narthex_json::Json;

use super::{Run, runs};
use crate::api::approvals::{self, capsules};
use crate::front::{Principal, Visitor};
use crate::model::{Approval, Yes};
use crate::web::page::{as_sentence, sentence};
use crate::web::{Notice, Page, Session, Sorry, sign_in_first};

const WHY_FRESH: &str = "Deciding for a capsule needs fresh proof that it is you.";

#[derive(Template)]
#[template(path = "capsule_request.html")]
struct RequestPage {
    session: Session,
    request: Approval,
    /// What Narthex knows, and then what the agent wrote.
    facts: Vec<(String, String)>,
    texts: Vec<(String, Vec<Run>)>,
}

pub(super) async fn show(who: &Principal, visitor: &Visitor, uri: &Uri, id: &str) -> Result<Response, Sorry> {
    let request = capsules::find(who, id).await?.in_full().await?;
    if !who.is_fresh() {
        return sign_in_first(visitor, uri, WHY_FRESH);
    }
    let about =
        Json::parse(request.arguments.get().to_owned().into(), usize::MAX).ok().and_then(|json| json.as_object());
    let (mut facts, mut texts) = (Vec::new(), Vec::new());
    for (name, value) in about.unwrap_or_default().iter().filter(|(_, value)| value.text() != r#""""#) {
        let heading = sentence(&name.replace('_', " ")).trim_end_matches('.').replace("Uri", "Entry");
        match name {
            "calls_itself" | "reason" | "diff" | "content" => texts.push((heading, runs(value))),
            _ => facts.push((heading, value.as_str().unwrap_or(value.text().into()).into())),
        }
    }
    Ok(Page::new(&RequestPage { session: Session::new(who, visitor, uri)?, request, facts, texts }).into_response())
}

pub(super) async fn decide(
    who: &Principal,
    visitor: &Visitor,
    uri: &Uri,
    id: &str,
    is_yes: bool,
) -> Result<Response, Sorry> {
    if is_yes && !who.is_fresh() {
        return sign_in_first(visitor, uri, WHY_FRESH);
    }
    let decided = approvals::decide(who, id, is_yes.then(Yes::default)).await;
    let decided = decided.map_err(as_sentence)?;
    let notice = match (is_yes, decided.kind == "note") {
        (true, true) => Notice::done("Approved", "The capsule's members are served this version from now on."),
        (true, false) => Notice::done("Approved", "The agent is a member from its next request on."),
        (false, true) => Notice::done("Denied", "Nobody is served this version."),
        (false, false) => Notice::done("Denied", "The agent is told so, and gets nothing."),
    };
    Ok(notice.signed_in(Session::new(who, visitor, uri)?).into_response())
}
