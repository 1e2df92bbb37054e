//! The page behind a one-time link, on which someone chooses their password.

use std::sync::Arc;
use std::time::SystemTime;

use askama::Template;
use axum::extract::Query;
use axum::response::{IntoResponse, Response};
use narthex_identity::{DEFAULT_ORG, FIRST_USER, PasswordHash, Proved, User};
use narthex_vault::Secret;
use serde::Deserialize;
use serde_json::json;

use super::page::sentence;
use super::{BrowserForm, Form, Page, Sorry, sign_in};
use crate::audit::Intent;
use crate::front::{Attempt, Problem, Visitor};

#[derive(Deserialize)]
pub(super) struct Link {
    #[serde(default)]
    code: String,
}

#[derive(Deserialize)]
pub(super) struct NewPassword {
    new_password: String,
    repeated: String,
}

#[derive(Template)]
#[template(path = "setup.html")]
struct SetupPage<'a> {
    form: &'a BrowserForm,
    user: &'a User,
    error: Option<&'a str>,
}

pub(super) async fn show(visitor: Visitor, Query(Link { code }): Query<Link>) -> Result<Response, Sorry> {
    page(&visitor, &*invited(&visitor, &code)?, None)
}

pub(super) async fn submit(
    visitor: Visitor,
    Query(Link { code }): Query<Link>,
    Form(chosen): Form<NewPassword>,
) -> Result<Response, Sorry> {
    let (narthex, user) = (&visitor.narthex, invited(&visitor, &code)?);
    let hash = match chosen.hash().await {
        Ok(hash) => hash,
        Err(problem) => return page(&visitor, &user, Some(problem)),
    };
    let actor = visitor.actor.clone().being(&user, &narthex.config.load().authority);
    let accepting = async { Ok(narthex.directory.accept_invitation(&user, &code, hash).await?) };
    narthex.audited(&actor, "user.setup", json!({}), Intent::Durable, accepting).await?;
    if (&*user.org.name, &*user.name) == (DEFAULT_ORG, FIRST_USER) {
        let _there_may_be_none = std::fs::remove_file(narthex.home.setup_link());
    }
    sign_in::after_password(&visitor, &user, Proved::new(&user, SystemTime::now()), "/account").await
}

impl NewPassword {
    pub(super) async fn hash(self) -> Result<PasswordHash, Problem> {
        if self.new_password != self.repeated {
            return Err(Problem::invalid("The two passwords differ."));
        }
        PasswordHash::new(Secret::new(self.new_password))
            .await
            .map_err(|error| Problem::invalid(sentence(&error.to_string())))
    }
}

fn invited(visitor: &Visitor, code: &str) -> Result<Arc<User>, Problem> {
    visitor.attempt(Attempt::SignIn)?;
    let user = visitor.narthex.directory.invited(code, SystemTime::now()).inspect(|_| visitor.forgive(Attempt::SignIn));
    user.ok_or_else(|| {
        Problem::invalid(
            "This link has been used, or has expired. An administrator can make a new one with `narthex user invite`.",
        )
    })
}

fn page(visitor: &Visitor, user: &User, problem: Option<Problem>) -> Result<Response, Sorry> {
    let form = BrowserForm::new(visitor)?;
    let page = SetupPage { form: &form, user, error: problem.as_ref().map(|problem| &*problem.detail) };
    Ok(Page::new(&page).failing(problem.as_ref()).with_cookie(form.cookie.clone()).into_response())
}
