//! The page on which a person lets a client act for them.

use std::sync::Arc;
use std::time::SystemTime;

use askama::Template;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::Uri;
use narthex_capsules::{Capsule, Confines};
use narthex_gate::capsules::{APPEND, READ, WRITE, holds};
use narthex_gate::{Scopes, Tier};
use narthex_identity::{Admission, Client, ClientKind, Consent};
use serde_json::json;

use super::authorize::Authorization;
use super::{Fault, Params};
use crate::capsules::of_endpoint;
use crate::front::{Principal, Problem, Rank, Visitor};
use crate::notify::{self, Event};
use crate::web::{self, CEILINGS, Notice, Page, Session, Sorry};

#[derive(Template)]
#[template(path = "consent.html")]
struct ConsentPage<'a> {
    session: Session,
    request: &'a Authorization,
    /// The host that vouches for the client's name, if any does.
    publisher: Option<&'a str>,
    scopes: Vec<(&'a str, &'a str)>,
    capsules: Vec<Arc<Capsule>>,
    offers_later_capsules: bool,
    ceilings: &'a [(&'a str, &'a str)],
    error: Option<&'a str>,
}

#[derive(Template)]
#[template(path = "waiting.html")]
struct WaitingPage<'a> {
    session: Session,
    request: &'a Authorization,
    publisher: Option<&'a str>,
    may_approve: bool,
}

impl WaitingPage<'_> {
    /// Someone will paste it into a shell, and a client chooses the id that is its URL.
    fn quoted_id(&self) -> String {
        let id = &self.request.client.id;
        if self.publisher.is_some() { format!("'{}'", id.replace('\'', r"'\''")) } else { id.to_string() }
    }
}

pub(super) async fn show(visitor: Visitor, uri: Uri) -> Result<Response, Sorry> {
    let request = match Authorization::read(&visitor, &uri).await? {
        Ok(request) => request,
        Err(refusal) => return Ok(refusal),
    };
    let Ok(who) = Principal::signed_in(&visitor) else {
        let is_vetted = visitor.narthex.config.load().oauth.auto_approve_clients
            || visitor.narthex.directory.is_approved_anywhere(&request.client);
        let note = if is_vetted { "" } else { " It is new here, and is waiting for an administrator to approve it." };
        return web::sign_in_first(
            &visitor,
            &uri,
            &format!("{} wants to connect to your tools.{note}", request.client.metadata.name),
        );
    };
    match obstacle(&who, &visitor, &uri, &request).await? {
        Some(page) => Ok(page),
        None => consent_page(&who, &visitor, &uri, &request, None),
    }
}

pub(super) async fn decide(who: Principal, visitor: Visitor, uri: Uri, form: Bytes) -> Result<Response, Sorry> {
    let request = match Authorization::read(&visitor, &uri).await? {
        Ok(request) => request,
        Err(refusal) => return Ok(refusal),
    };
    let form = Params::parse(&form);
    match form.all("decision").next() {
        Some("allow") => {}
        Some("approve-client") => {
            who.require(Rank::Admin)?;
            if who.require_person().await.is_err() {
                return web::sign_in_first(&visitor, &uri, "Sign in again to approve this client for everyone.");
            }
            approve_client(&who, &request.client).await?;
            return Ok(web::redirect(&uri.to_string()));
        }
        _ => {
            return Ok(web::redirect(&request.way_back.with_error(&Fault::new("access_denied", "The user declined."))));
        }
    }
    if let Some(page) = obstacle(&who, &visitor, &uri, &request).await? {
        return Ok(page);
    }
    // The form can only narrow what was offered.
    let (offered, highest) = offer(&who, &request);
    let scopes = form.scopes(&who.narthex.config.load().authority.scopes).map(|chosen| chosen.intersect(&offered));
    let ceiling = form.all("ceiling").next().and_then(|tier| Tier::try_from(tier.parse::<u8>().ok()?).ok());
    let Some((scopes, ceiling)) = scopes.filter(|scopes| !scopes.is_empty()).zip(ceiling.map(|tier| tier.min(highest)))
    else {
        return consent_page(
            &who,
            &visitor,
            &uri,
            &request,
            Some("Choose at least one thing that it may do, or cancel."),
        );
    };

    let confines = confines(&capsules(&who, &request), &form);
    confines.check().map_err(Problem::from)?;
    let Authorization { client, way_back, challenge, resource, .. } = request;
    let (place, names) = (way_back.redirect.place(), scopes.to_list());
    let record = json!({"client_id": client.id, "redirect": place, "resource": resource, "scopes": names, "ceiling": ceiling, "capsules": confines.only});
    let consent = Consent {
        user: &who.user,
        client: &client,
        scopes,
        ceiling,
        confines,
        resource,
        redirect_uri: &way_back.redirect.text,
        challenge: &challenge,
    };
    let granting = async { Ok(who.narthex.directory.consent(consent, SystemTime::now()).await?) };
    let (_, code) = who.audited("oauth.consent", record, granting).await?;
    Ok(web::redirect(&way_back.with_code(&code)))
}

pub(crate) async fn approve_client(who: &Principal, client: &Client) -> Result<(), Problem> {
    let approving =
        async { Ok(who.narthex.directory.approve_client(who.org(), client, &who.name(), SystemTime::now()).await?) };
    let record =
        json!({"id": client.id, "client": client.metadata.name, "redirect_uris": client.metadata.redirect_uris});
    who.change("client.approve", record, approving).await
}

/// The page that says why this person cannot connect this client, if they cannot.
async fn obstacle(
    who: &Principal,
    visitor: &Visitor,
    uri: &Uri,
    request: &Authorization,
) -> Result<Option<Response>, Sorry> {
    let (config, directory, client) = (who.narthex.config.load_full(), &who.narthex.directory, &request.client);
    let blocked = |title, text: &str| {
        Ok(Some(Notice::blocked(title, text).signed_in(Session::new(who, visitor, uri)?).into_response()))
    };
    if who.tenant.is_frozen() {
        return blocked("This org is frozen", "An owner has stopped all agents. Try again once they have lifted that.");
    }
    if !config.authority.role(&who.user.role()).allows_agents(who.user.agent_access()) {
        return blocked(
            "Agent access is off for you",
            "Ask an administrator of your org to turn it on, then reload this page.",
        );
    }
    if offer(who, request).0.is_empty() {
        return blocked(
            "There is nothing to allow",
            "Your role has none of the permissions that this client asks for.",
        );
    }

    let (automatic, admission) =
        (config.oauth.auto_approve_clients, || directory.admission(who.org(), client).map(|(state, _)| state));
    if admission().is_none_or(|state| automatic && state == Admission::Pending) {
        let asking = async { Ok(directory.request_admission(&who.user, client, automatic, SystemTime::now()).await?) };
        let record = json!({"id": client.id, "client": client.metadata.name, "approved": automatic});
        who.audited("client.request", record, asking).await?;
        if !automatic {
            let notice = notify::Notice::new(Event::ClientWaiting).by(&who.actor).with("client", &client.metadata.name);
            who.narthex.links.notifier.notify(who.org(), notice.with("id", &client.id));
        }
    }
    match admission() {
        Some(Admission::Approved) => Ok(None),
        Some(Admission::Revoked) => {
            blocked("This client is not allowed", "An administrator has revoked it for your org.")
        }
        Some(Admission::Pending) | None => {
            let (session, may_approve) = (Session::new(who, visitor, uri)?, who.rank() >= Rank::Admin);
            Ok(Some(
                Page::new(&WaitingPage { session, request, publisher: publisher(client), may_approve })
                    .leading_elsewhere()
                    .into_response(),
            ))
        }
    }
}

fn consent_page(
    who: &Principal,
    visitor: &Visitor,
    uri: &Uri,
    request: &Authorization,
    error: Option<&str>,
) -> Result<Response, Sorry> {
    let (config, (scopes, ceiling)) = (who.narthex.config.load(), offer(who, request));
    let page = ConsentPage {
        session: Session::new(who, visitor, uri)?,
        request,
        publisher: publisher(&request.client),
        scopes: config.authority.scopes.explain(&scopes),
        capsules: capsules(who, request),
        offers_later_capsules: endpoint(request).and_then(of_endpoint).is_none(),
        ceilings: CEILINGS.get(..=usize::from(u8::from(ceiling))).unwrap_or_default(),
        error,
    };
    Ok(Page::new(&page).leading_elsewhere().into_response())
}

/// What the client asks for, within what the person's role has.
fn offer(who: &Principal, request: &Authorization) -> (Scopes, Tier) {
    let config = who.narthex.config.load();
    let role = config.authority.role(&who.user.role());
    (request.scopes.intersect(&role.scopes), role.ceiling)
}

/// Those of the person's that this client could reach.
fn capsules(who: &Principal, request: &Authorization) -> Vec<Arc<Capsule>> {
    let (scopes, mut all) = (offer(who, request).0, who.narthex.capsules.of_org(who.org()));
    let is_asked_for = [READ, APPEND, WRITE].into_iter().any(|scope| holds(&scopes, scope));
    all.retain(|capsule| {
        let is_served =
            endpoint(request).is_none_or(|name| name == "capsules" || of_endpoint(name) == Some(&capsule.name));
        is_asked_for
            && is_served
            && capsule.members.iter().any(|member| member.user == who.user.name && member.grant.is_none())
    });
    all
}

/// With nothing to pick from, nothing has been ruled out.
fn confines(offered: &[Arc<Capsule>], form: &Params) -> Confines {
    let names = offered.iter().map(|capsule| capsule.name.to_string());
    let (picked, except) = names.partition(|name| form.all("capsule").any(|picked| picked == name));
    match offered.is_empty() || form.all("later_capsules").next().is_some() {
        true => Confines { except, ..Confines::default() },
        false => Confines { only: Some(picked), ..Confines::default() },
    }
}

/// `None` for `/mcp`, or for all.
fn endpoint(request: &Authorization) -> Option<&str> {
    request.resource.as_deref()?.strip_prefix("/mcp/")
}

fn publisher(client: &Client) -> Option<&str> {
    client.id.split('/').nth(2).filter(|_| matches!(client.kind, ClientKind::Document | ClientKind::Pinned))
}
