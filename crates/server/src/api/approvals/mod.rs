//! The one queue of what waits for a person: calls, projects that ask for secrets, and capsules' notes and joiners.
//! The command line, the console and the pages all decide through it, and no agent's token reaches it.

pub(crate) mod calls;
pub(crate) mod capsules;
pub(crate) mod projects;

use std::sync::Arc;

use axum::Json;
use axum::extract::Path;
use narthex_identity::User;

use super::model::{Approval, Yes};
use super::{Input, Principal, Reply};
use crate::delivery::is_access_request;
use crate::front::Problem;

/// An id says which it is of.
pub(crate) enum Kind {
    Call,
    Project,
    Capsule,
}

pub(super) async fn list(who: Principal) -> Reply<Vec<Approval>> {
    open_to(&who).await.map(Json)
}

pub(super) async fn show(who: Principal, Path(id): Path<String>) -> Reply<Approval> {
    Ok(Json(match Kind::of(&id) {
        Kind::Call => calls::describe(&*calls::find(&who, &id)?)?,
        Kind::Project => projects::describe(&projects::find(&who, &id).await?)?,
        Kind::Capsule => capsules::find(&who, &id).await?.in_full().await?,
    }))
}

pub(super) async fn approve(who: Principal, Path(id): Path<String>, Input(yes): Input<Yes>) -> Reply<Approval> {
    decide(&who, &id, Some(yes)).await.map(Json)
}

pub(super) async fn deny(who: Principal, Path(id): Path<String>) -> Reply<Approval> {
    decide(&who, &id, None).await.map(Json)
}

pub(crate) async fn open_to(who: &Principal) -> Result<Vec<Approval>, Problem> {
    let (calls, projects, capsules) =
        (calls::open_to(who), projects::open_to(who).await?, capsules::open_to(who).await?);
    let calls = calls.iter().map(|request| calls::describe(request));
    calls.chain(projects.iter().map(projects::describe)).chain(capsules.iter().map(|it| it.describe(None))).collect()
}

/// With no `Yes`, it is denied.
pub(crate) async fn decide(who: &Principal, id: &str, yes: Option<Yes>) -> Result<Approval, Problem> {
    match Kind::of(id) {
        Kind::Call => calls::decide(who, id, yes).await,
        Kind::Project => projects::decide(who, id, yes).await,
        Kind::Capsule => capsules::decide(who, id, yes).await,
    }
}

pub(crate) fn require_second_person(who: &Principal, user: &Arc<User>) -> Result<(), Problem> {
    match who.is(user) && who.narthex.config.load().authority.role(&user.role()).second_person {
        true => Err(Problem::forbidden("This user's role needs a second person: another owner or admin must approve.")),
        false => Ok(()),
    }
}

impl Kind {
    pub(crate) fn of(id: &str) -> Self {
        match id {
            _ if is_access_request(id) => Self::Project,
            _ if capsules::is_its_id(id) => Self::Capsule,
            _ => Self::Call,
        }
    }
}
