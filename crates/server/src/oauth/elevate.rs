//! Elevation: a token's own user proves again who they are, and that one token may then do grave
//! things for a few minutes. The model holds the link, so the link only says which token.

use std::sync::Arc;
use std::time::SystemTime;

use askama::Template;
use axum::extract::Query;
use axum::response::{IntoResponse, Response};
use http::HeaderValue;
use narthex_identity::{Audience, Token};
use serde::Deserialize;
use serde_json::json;

use crate::audit::Intent;
use crate::front::{Problem, Visitor};
use crate::state::Narthex;
use crate::web::{self, BrowserForm, Form, Notice, Page, Proof, Sorry};

const PURPOSE: [&str; 1] = ["elevate"];

#[derive(Deserialize)]
pub(super) struct Link {
    #[serde(default)]
    id: String,
}

#[derive(Template)]
#[template(path = "elevate.html")]
struct ElevatePage<'a> {
    form: &'a BrowserForm,
    id: &'a str,
    token: &'a Token,
    lasts: String,
    /// The name and label of the provider at which the user signs in.
    provider: Option<(&'a str, &'a str)>,
    error: Option<&'a str>,
}

pub(crate) fn elevation_link(narthex: &Narthex, host: Option<&HeaderValue>, token: &Token) -> Option<String> {
    let which = json!([token.grant.org(), token.grant.id, token.id()]).to_string();
    let id = narthex.unsealed.load().as_ref()?.vault.handles.seal(&PURPOSE, which.into()).ok()?;
    Some(format!("{}/oauth/elevate?id={id}", narthex.origin(host)))
}

pub(super) async fn show(visitor: Visitor, Query(Link { id }): Query<Link>) -> Result<Response, Sorry> {
    page(&visitor, &id, &*token_to_elevate(&visitor, &id)?, None)
}

pub(super) async fn submit(
    visitor: Visitor,
    Query(Link { id }): Query<Link>,
    Form(proof): Form<Proof>,
) -> Result<Response, Sorry> {
    let token = token_to_elevate(&visitor, &id)?;
    match proof.check(&visitor, "oauth.elevate", &token.grant.user).await {
        Ok(()) => elevate(&visitor, &token).await,
        Err(problem) => page(&visitor, &id, &token, Some(problem.for_strangers())),
    }
}

pub(crate) fn token_to_elevate(visitor: &Visitor, id: &str) -> Result<Arc<Token>, Problem> {
    let (directory, production) = (&visitor.narthex.directory, visitor.narthex.config.load().production);
    let opened = visitor.unsealed()?.vault.handles.open(&PURPOSE, id);
    let token = opened.and_then(|which| {
        let [org, grant, token]: [String; 3] = serde_json::from_slice(&which).ok()?;
        directory.tokens_of(&*directory.grant(&org, &grant).ok()?).into_iter().find(|other| other.id() == token)
    });
    let token = token.filter(|token| token.check(Audience::Mcp, production, SystemTime::now()).is_ok());
    token.ok_or_else(|| {
        Problem::invalid(
            "This link is incomplete or out of date. Have your agent try again, and it will get a new one.",
        )
    })
}

/// For a user who has just proved who they are.
pub(crate) async fn elevate(visitor: &Visitor, token: &Token) -> Result<Response, Sorry> {
    let (narthex, config) = (&visitor.narthex, visitor.narthex.config.load_full());
    let (actor, lasts) = (visitor.actor.clone().holding(&token.grant, &config.authority), config.oauth.elevation_ttl);
    let elevating = async {
        narthex.directory.elevate(token, SystemTime::now() + lasts).await?;
        Ok(narthex.approvals.drop_elevations_of(&token.grant.id).await?)
    };
    narthex
        .audited(
            &actor,
            "oauth.elevate",
            json!({"id": token.id(), "seconds": lasts.as_secs()}),
            Intent::Durable,
            elevating,
        )
        .await?;
    let text =
        format!("Go back to {} and have it try again. This lasts for {}.", token.grant.client, web::in_words(lasts));
    Ok(Notice::done("Confirmed", &text).into_response())
}

fn page(visitor: &Visitor, id: &str, token: &Token, problem: Option<Problem>) -> Result<Response, Sorry> {
    let (config, form, user) = (visitor.narthex.config.load(), BrowserForm::new(visitor)?, &token.grant.user);
    let issuer = user.federated().map(|identity| identity.issuer);
    let provider = config
        .oidc
        .iter()
        .find(|(_, provider)| Some(&provider.issuer) == issuer.as_ref() && *provider.org == *user.org.name);
    let page = ElevatePage {
        form: &form,
        id,
        token,
        lasts: web::in_words(config.oauth.elevation_ttl),
        provider: provider.map(|(name, provider)| (&**name, provider.label.as_deref().unwrap_or(name))),
        error: problem.as_ref().map(|problem| &*problem.detail),
    };
    Ok(Page::new(&page).failing(problem.as_ref()).with_cookie(form.cookie.clone()).into_response())
}
