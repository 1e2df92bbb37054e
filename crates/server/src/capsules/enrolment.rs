//! How an agent with no credential joins a capsule: it asks, shows its user a code, and polls.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::Json;
use axum::extract::Path;
use http::{Method, StatusCode};
use narthex_audit::{Digest, Event, Kind, is_invisible, timestamp};
use narthex_capsules::{Confines, Role};
use narthex_gate::Tier;
use narthex_gate::capsules::{APPEND, READ, WRITE};
use narthex_identity::{Audience, DEFAULT_ORG, NewToken, check_name};
use narthex_store::CapsuleRequestRow;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::joining::{self, APPROVED, PENDING, Wish};
use crate::api::Input;
use crate::audit::{Actor, Intent};
use crate::front::{Access, Attempt, Csrf, Problem, Table, Visitor, bearer, subscriber};

const ROUTE: &str = "/v1/agent-enrollments";
const COLLECTED: &str = "collected";
pub(crate) const LASTS: Duration = Duration::from_secs(3600);
const INTERVAL_SECONDS: u64 = 5;
/// Of requests that have not expired.
const MAX_IN_ALL: usize = 1000;
const MAX_FOR_A_SOURCE: usize = 20;
/// Of those that wait for a person.
const MAX_FOR_A_CAPSULE: usize = 20;
/// With so many agents as members, a capsule's policy approves no more.
const MAX_AUTOMATIC: usize = 100;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Application {
    org: Option<String>,
    capsule: String,
    role: Option<Role>,
    #[serde(default)]
    name: String,
    #[serde(default)]
    reason: String,
}

pub(crate) fn routes(table: Table) -> Table {
    table
        .add(Method::GET, "/.well-known/agent-enrollment", Access::Anyone, Csrf::Safe, describe)
        .api(Method::POST, ROUTE, Access::Client, Csrf::Cookieless, apply)
        .api(Method::GET, "/v1/agent-enrollments/{id}", Access::Client, Csrf::Cookieless, poll)
}

async fn describe(visitor: Visitor) -> Json<Value> {
    Json(json!({
        "enrollment_endpoint": visitor.origin() + ROUTE,
        "roles": ["reader", "appender", "writer"],
        "request": {"capsule": "its name, from your user", "role": "reader", "name": "what to call you", "reason": "why", "org": DEFAULT_ORG},
        "steps": [
            "POST the request as JSON, with a random Idempotency-Key header of at least 16 characters.",
            "Show your user the user_code and the verification_url. An owner of the capsule approves it.",
            "GET the poll_url every `interval` seconds, with the poll_token as a bearer token, while `state` is pending.",
            "Keep the token, which is given only once. Send it as a bearer token to the mcp_url.",
        ],
    }))
}

async fn apply(visitor: Visitor, Input(application): Input<Application>) -> Result<(StatusCode, Json<Value>), Problem> {
    visitor.attempt(Attempt::Enrolment)?;
    let Application { org, capsule, role, name, reason } = application;
    let (org, wish) = (
        Arc::<str>::from(org.as_deref().unwrap_or(DEFAULT_ORG)),
        Wish::new(capsule, role.unwrap_or(Role::Reader), reason)?,
    );
    check_name(&org)?;
    if name.len() > 64 || name.contains(|c: char| c.is_control() || is_invisible(c)) {
        return Err(Problem::invalid("a name is one line of at most 64 bytes"));
    }
    let key = visitor.header("idempotency-key");
    if key.is_some_and(|key| !(16..=256).contains(&key.len())) {
        return Err(Problem::invalid(
            "whoever has the Idempotency-Key can collect the token, so it is 16 to 256 random characters",
        ));
    }
    let source = visitor.actor.source.map(subscriber).unwrap_or_default();
    let sameness = json!([key, key.is_none().then_some(&source), org, wish.capsule, wish.role, name, wish.reason]);
    let row =
        CapsuleRequestRow { key_hash: Digest::of(&sameness.to_string()).sha256, source, ..wish.row(&name, LASTS) };
    visitor.unsealed()?;
    let (row, is_new) = join(&visitor, &org, row, wish.role).await.map_err(Problem::for_strangers)?;
    let origin = visitor.origin();
    let answer = json!({
        "id": row.id,
        "state": row.state,
        "user_code": row.code,
        "verification_url": format!("{origin}/approvals/{}", row.id),
        "poll_url": format!("{origin}{ROUTE}/{}", row.id),
        // Without a key, a repeat may be anyone at the same address.
        "poll_token": (is_new || key.is_some()).then(|| poll_token(&visitor, &row.id)).transpose()?,
        "interval": INTERVAL_SECONDS,
        "expires_at": timestamp(row.expires_at),
    });
    Ok((if is_new { StatusCode::CREATED } else { StatusCode::OK }, Json(answer)))
}

/// The request that stands for this one, and whether it is new.
async fn join(
    visitor: &Visitor,
    org: &Arc<str>,
    mut row: CapsuleRequestRow,
    role: Role,
) -> Result<(CapsuleRequestRow, bool), Problem> {
    let narthex = &visitor.narthex;
    let _turn = narthex.granting.turn().await?;
    let all = narthex.store.enrolments(None, SystemTime::now()).await?;
    let is_repeated = |other: &CapsuleRequestRow| {
        other.key_hash == row.key_hash && (other.state != COLLECTED || visitor.header("idempotency-key").is_some())
    };
    if let Some((_, same)) = all.iter().find(|(_, other)| is_repeated(other)) {
        return Ok((same.clone(), false));
    }
    let waiting =
        all.iter().filter(|(of, other)| **of == **org && other.capsule == row.capsule && other.state == PENDING);
    let from_here = all.iter().filter(|(_, other)| other.source == row.source);
    if all.len() >= MAX_IN_ALL || waiting.count() >= MAX_FOR_A_CAPSULE || from_here.count() >= MAX_FOR_A_SOURCE {
        let full = Problem::new(
            StatusCode::TOO_MANY_REQUESTS,
            "too_many_enrollments",
            "Too many requests wait already. Each lasts an hour.",
        );
        return Err(Problem { retry_after: Some(LASTS.as_secs()), ..full });
    }
    let capsule = narthex.capsules.find(org, &row.capsule).filter(|capsule| capsule.policy.requests);
    let automatic = capsule.as_ref().and_then(|capsule| {
        let has_room = capsule.members.iter().filter(|member| member.grant.is_some()).count() < MAX_AUTOMATIC;
        let auto = capsule.policy.auto_approval.as_ref().filter(|_| has_room && may_issue(narthex, org).is_ok())?;
        let is_owner = capsule.members.iter().any(|member| member.user == auto.sponsor && member.role == Role::Owner);
        (is_owner && auto.covers(role, visitor.actor.source?)).then(|| auto.sponsor.clone())
    });
    if automatic.is_some() {
        (row.state, row.sponsor) = (APPROVED.into(), automatic);
    }
    narthex.recorder.admit().await?;
    narthex.store.put(org, &row).await?;
    if capsule.is_some() {
        let actor = Actor { org: org.clone(), ..visitor.actor.clone() }.in_capsule(&row.capsule);
        let arguments = serde_json::value::to_raw_value(
            &json!({"id": row.id, "role": row.role, "approved_by_policy_of": row.sponsor}),
        )
        .ok();
        narthex.recorder.record(Event { arguments, ..actor.event("capsule.enrol", Kind::Success) });
    }
    if row.state == PENDING {
        joining::notify(narthex, org, &visitor.actor, &row);
    }
    Ok((row, true))
}

async fn poll(visitor: Visitor, Path(id): Path<String>) -> Result<Json<Value>, Problem> {
    visitor.attempt(Attempt::Token)?;
    let unknown = || Problem::not_found("No enrolment has that id and poll_token. It may have expired; ask again.");
    let handles = &visitor.unsealed()?.vault.handles;
    bearer(&visitor.headers).and_then(|token| handles.open(&["enrolment", &id], token)).ok_or_else(unknown)?;
    let answer = async {
        let _turn = visitor.narthex.granting.turn().await?;
        let (org, row) =
            visitor.narthex.store.enrolments(Some(&id), SystemTime::now()).await?.pop().ok_or_else(unknown)?;
        match &*row.state {
            APPROVED => collect(&visitor, org.into(), row).await,
            state => Ok(json!({"state": state, "interval": INTERVAL_SECONDS, "expires_at": timestamp(row.expires_at)})),
        }
    };
    answer.await.map(Json).map_err(Problem::for_strangers)
}

/// The token is made only now, so it is never stored, and it is marked as given before it exists.
async fn collect(visitor: &Visitor, org: Arc<str>, row: CapsuleRequestRow) -> Result<Value, Problem> {
    let (narthex, now) = (&visitor.narthex, SystemTime::now());
    let (config, gone) = (narthex.config.load_full(), || {
        Problem::conflict("The capsule, or the person who approved this, is gone. Ask again.")
    });
    let user = row.sponsor.as_ref().and_then(|name| narthex.directory.user(&org, name).ok()).ok_or_else(gone)?;
    let capsule = narthex.capsules.find(&org, &row.capsule).ok_or_else(gone)?;
    let client = format!("enrolled-{}", row.id.rsplit('_').next().and_then(|id| id.get(..8)).unwrap_or_default());
    let new = NewToken {
        user: &user,
        client: &client,
        audience: Audience::Mcp,
        // Its membership is what limits it, so that it can be given more later.
        scopes: config.authority.scopes.select(&[READ, APPEND, WRITE]),
        ceiling: Tier::try_from(2).map_err(Problem::invalid)?,
        confines: Confines { only: Some(vec![row.capsule.clone()]), enrolled: true, ..Confines::default() },
        expires_at: Some(now + config.capsules.enrolment_ttl),
    };
    let issuing = async {
        narthex.store.put(&org, &CapsuleRequestRow { state: COLLECTED.into(), ..row.clone() }).await?;
        let (token, value) = narthex.directory.create_token(new, now).await?;
        joining::admit(narthex, &capsule, &user.name, &token.grant.id, &row).await?;
        Ok(json!({
            "state": APPROVED,
            "token": value,
            "mcp_url": format!("{}/mcp/capsules/{}", visitor.origin(), row.capsule),
            "capsule": row.capsule,
            "role": row.role,
            "grant_id": token.grant.id,
            "expires_at": token.expires_at().map(timestamp),
        }))
    };
    let actor = Actor { client: Some(client.as_str().into()), ..visitor.actor.clone().being(&user, &config.authority) }
        .in_capsule(&row.capsule);
    narthex.audited(&actor, "capsule.collect", json!({"id": row.id, "role": row.role}), Intent::Durable, issuing).await
}

/// An enrolled agent's token is a static one.
pub(crate) fn may_issue(narthex: &crate::state::Narthex, org: &str) -> Result<(), Problem> {
    match narthex.config.load().production && !narthex.directory.org(org)?.allows_static_tokens() {
        true => Err(Problem::conflict(narthex_identity::Rejection::StaticInProduction)),
        false => Ok(()),
    }
}

fn poll_token(visitor: &Visitor, id: &str) -> Result<String, Problem> {
    Ok(visitor.unsealed()?.vault.handles.seal(&["enrolment", id], vec![0; 16]).map_err(crate::Error::from)?)
}
