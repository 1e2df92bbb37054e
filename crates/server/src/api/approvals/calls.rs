//! A person's answer to a call that waits.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_audit::timestamp;
use serde_json::json;
use serde_json::value::RawValue;

use super::require_second_person;
use crate::api::tools::Labelling;
use crate::api::{Principal, Rank, model};
use crate::approvals::{Request, State};
use crate::front::Problem;

const MAX_REMEMBER_SECONDS: u64 = 365 * 24 * 3600;

pub(super) async fn decide(who: &Principal, id: &str, yes: Option<model::Yes>) -> Result<model::Approval, Problem> {
    let request = find(who, id)?;
    match yes {
        Some(yes) => say_yes(who, &request, yes).await?,
        None => {
            let record = json!({"id": id, "tool": request.call.tool});
            who.curb("approval.deny", record, settle(who, &request, State::Denied)).await?;
        }
    }
    describe(&request)
}

async fn say_yes(
    who: &Principal,
    request: &Request,
    model::Yes { remember_seconds, label, only, map }: model::Yes,
) -> Result<(), Problem> {
    let call = &request.call;
    require_second_person(who, &call.grant.user)?;
    if only.is_some() || !map.is_empty() {
        return Err(Problem::invalid("a call is approved whole, and as it is"));
    }
    let remembered = match remember_seconds {
        None => Vec::new(),
        Some(seconds @ 1..=MAX_REMEMBER_SECONDS) => {
            let facts = request.status().plea.remembered_until(SystemTime::now() + Duration::from_secs(seconds));
            facts.map_err(|why| {
                Problem::conflict(format!("this cannot be remembered: {why}; approve it for this once"))
            })?
        }
        Some(_) => return Err(Problem::invalid("an answer is remembered for one second to a year")),
    };
    let labelling = match &label {
        Some(effect) => Some(Labelling::check(who, &call.server, &call.target.definition, effect).await?),
        None => None,
    };
    // For one call, a browser that is signed in is person enough.
    if who.login().is_none() || label.is_some() {
        who.require_person().await?;
    }
    let approving = async {
        if !request.awaits_a_person() {
            return Err(too_late());
        }
        who.narthex.ledgers.of(call.grant.org(), &call.grant.id).learn(&remembered).await?;
        settle(who, request, State::Approved { elevates: who.is_fresh() }).await
    };
    let record =
        json!({"id": request.id, "tool": call.tool, "for": call.grant.user.name, "remember_seconds": remember_seconds});
    who.audited("approval.approve", record, approving).await?;
    Labelling::apply(who, labelling.into_iter().collect()).await
}

pub(crate) fn open_to(who: &Principal) -> Vec<Arc<Request>> {
    visible_to(who).filter(|request| request.awaits_a_person()).collect()
}

pub(crate) fn find(who: &Principal, id: &str) -> Result<Arc<Request>, Problem> {
    let missing = || {
        Problem::not_found(
            "No call of yours waits under that id. Someone may have decided it already, or it has expired.",
        )
    };
    visible_to(who).find(|request| *request.id == *id).ok_or_else(missing)
}

fn visible_to(who: &Principal) -> impl Iterator<Item = Arc<Request>> {
    let sees_all = who.rank() >= Rank::Admin;
    who.narthex
        .approvals
        .of_org(who.org())
        .into_iter()
        .filter(move |request| sees_all || who.is(&request.call.grant.user))
}

async fn settle(who: &Principal, request: &Request, answer: State) -> Result<(), Problem> {
    let ttl = who.narthex.config.load().approvals.ttl;
    who.narthex.approvals.settle(request, answer, ttl).await?.then_some(()).ok_or_else(too_late)
}

fn too_late() -> Problem {
    Problem::conflict("That call has been decided already, or has expired.")
}

pub(super) fn describe(request: &Request) -> Result<model::Approval, Problem> {
    let (call, status) = (&request.call, request.status());
    Ok(model::Approval {
        id: request.id.to_string(),
        kind: "call".into(),
        tool: call.tool.clone(),
        arguments: RawValue::from_string(call.arguments.text().into()).map_err(Problem::invalid)?,
        reason: status.reasons().join("; "),
        reasons: status.reasons(),
        user: call.grant.user.name.to_string(),
        client: call.client.to_string(),
        grant_id: call.grant.id.to_string(),
        state: status.state.name().into(),
        needs_elevation: status.plea.needs_elevation
            && !matches!(status.state, State::Approved { elevates: true } | State::Used),
        unlabelled: call.target.is_unlabelled,
        remembers: status.plea.memorable.unwrap_or_default(),
        created_at: timestamp(request.created_at),
        expires_at: timestamp(status.until),
    })
}
