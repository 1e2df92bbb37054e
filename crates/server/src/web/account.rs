//! A person's own page: their connections, and how they sign in.

use std::sync::Arc;
use std::time::SystemTime;

use askama::Template;
use axum::extract::{Path, Query};
use axum::response::{IntoResponse, Response};
use http::Uri;
use narthex_gate::{Scopes, Sensitivity};
use narthex_identity::{Grant, GrantKind, GrantState, Proved};
use serde::Deserialize;
use serde_json::json;

use super::setup::NewPassword;
use super::{CEILINGS, Form, Page, Proof, Session, Sorry, redirect, sign_in};
use crate::api::{approvals, grants, links};
use crate::front::{Principal, Problem, Rank, Visitor};
use crate::model::Link;

#[derive(Template)]
#[template(path = "account.html")]
struct AccountPage {
    session: Session,
    origin: String,
    has_access: bool,
    waiting: usize,
    connections: Vec<Connection>,
    links: Vec<Link>,
    manages: bool,
}

struct Connection {
    grant: Arc<Grant>,
    paused: bool,
    may_resume: bool,
    has_read: Sensitivity,
    ceiling: &'static str,
    scopes: String,
    since: String,
}

#[derive(Template)]
#[template(path = "password.html")]
struct PasswordPage<'a> {
    session: Session,
    error: Option<&'a str>,
}

#[derive(Deserialize)]
#[serde(tag = "action", rename_all = "lowercase")]
pub(super) enum GrantChange {
    Pause,
    Resume,
    Reset,
    Revoke,
}

#[derive(Deserialize)]
pub(super) struct PasswordChange {
    #[serde(flatten)]
    proof: Proof,
    #[serde(flatten)]
    new: NewPassword,
}

pub(super) async fn show(who: Principal, visitor: Visitor, uri: Uri) -> Result<Page, Sorry> {
    let (authority, directory) = (&who.narthex.config.load().authority, &who.narthex.directory);
    let connection = |grant: Arc<Grant>| {
        let state = Some(directory.state_of(&grant, SystemTime::now())).filter(|state| !state.is_over())?;
        let (scopes, all) = (authority.scopes.names(&grant.scopes), authority.scopes.names(&Scopes::All));
        Some(Connection {
            paused: state == GrantState::Paused,
            has_read: grants::has_read(&who, &grant),
            may_resume: grants::may_resume(&who, &grant),
            ceiling: CEILINGS.get(usize::from(u8::from(grant.ceiling)))?.0,
            scopes: if scopes == all { "all that your role allows".into() } else { scopes.join(", ") },
            since: narthex_audit::timestamp(grant.created_at).get(..10)?.into(),
            grant,
        })
    };
    let own = directory.grants(who.org())?.into_iter().rev().filter(|grant| who.is(&grant.user));
    Ok(Page::new(&AccountPage {
        session: Session::new(&who, &visitor, &uri)?,
        origin: visitor.origin(),
        waiting: approvals::open_to(&who).await?.len(),
        has_access: authority.role(&who.user.role()).allows_agents(who.user.agent_access()),
        connections: own.filter_map(connection).collect(),
        links: links::list(who.clone(), Query(links::Whose { user: None })).await?.0,
        manages: who.rank() >= Rank::Admin,
    }))
}

pub(super) async fn change_grant(
    who: Principal,
    id: Path<String>,
    Form(change): Form<GrantChange>,
) -> Result<Response, Sorry> {
    let _changed = match change {
        GrantChange::Pause => grants::pause(who, id).await?,
        GrantChange::Resume => grants::resume(who, id).await?,
        GrantChange::Reset => grants::reset(who, id).await?,
        GrantChange::Revoke => grants::revoke(who, id).await?,
    };
    Ok(redirect("/account"))
}

pub(super) async fn show_password(who: Principal, visitor: Visitor, uri: Uri) -> Result<Page, Sorry> {
    password_page(&who, &visitor, &uri, None)
}

pub(super) async fn change_password(
    who: Principal,
    visitor: Visitor,
    uri: Uri,
    Form(change): Form<PasswordChange>,
) -> Result<Response, Sorry> {
    const ACTION: &str = "user.password";
    let checked = async {
        change.proof.check(&visitor, ACTION, &who.user).await?;
        change.new.hash().await
    };
    let hash = match checked.await {
        Ok(hash) => hash,
        Err(problem) => return Ok(password_page(&who, &visitor, &uri, Some(problem.for_strangers()))?.into_response()),
    };
    let setting = async { Ok(who.narthex.directory.set_password(&who.user, hash).await?) };
    who.change(ACTION, json!({"user": who.user.name}), setting).await?;
    sign_in::admit(&visitor, &who.user, &Proved::new(&who.user, SystemTime::now()), "password", "/account").await
}

fn password_page(who: &Principal, visitor: &Visitor, uri: &Uri, problem: Option<Problem>) -> Result<Page, Sorry> {
    let page = PasswordPage {
        session: Session::new(who, visitor, uri)?,
        error: problem.as_ref().map(|problem| &*problem.detail),
    };
    Ok(Page::new(&page).failing(problem.as_ref()))
}
