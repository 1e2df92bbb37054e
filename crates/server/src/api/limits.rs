//! Hourly limits that an operator has raised for a while.

use std::time::{Duration, SystemTime};

use axum::Json;
use axum::extract::Query;
use narthex_audit::timestamp;
use narthex_identity::Raise;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::{Input, Principal, Reply, model};
use crate::front::Problem;

const MAX_TTL_SECONDS: u64 = 365 * 24 * 3600;

#[derive(Deserialize, JsonSchema)]
pub(super) struct Whose {
    user: Option<String>,
}

pub(super) async fn list(who: Principal) -> Reply<Vec<model::Raise>> {
    let (users, now) = (who.narthex.directory.users(who.org())?, SystemTime::now());
    let of_users = users.iter().filter_map(|user| Some(describe(Some(&user.name), user.raise(now)?)));
    Ok(Json(who.tenant.raise(now).map(|raise| describe(None, raise)).into_iter().chain(of_users).collect()))
}

pub(super) async fn raise(who: Principal, Input(new): Input<model::NewRaise>) -> Reply<model::Raise> {
    if !(1..=MAX_TTL_SECONDS).contains(&new.ttl_seconds) {
        return Err(Problem::invalid("a raised limit lasts from one second to a year"));
    }
    who.require_person().await?;
    let raise =
        Raise { calls_per_hour: new.calls_per_hour, until: SystemTime::now() + Duration::from_secs(new.ttl_seconds) };
    who.change("limit.raise", json!(new), set(&who, new.user.as_deref(), Some(raise))).await?;
    Ok(Json(describe(new.user.as_deref(), raise)))
}

pub(super) async fn reset(who: Principal, Query(Whose { user }): Query<Whose>) -> Reply<Vec<model::Raise>> {
    who.change("limit.reset", json!({"user": user}), set(&who, user.as_deref(), None)).await?;
    list(who).await
}

async fn set(who: &Principal, user: Option<&str>, raise: Option<Raise>) -> Result<(), Problem> {
    let user = user.map(|name| who.narthex.directory.user(who.org(), name)).transpose()?;
    Ok(who.narthex.directory.raise_limit(&who.tenant, user.as_deref(), raise).await?)
}

fn describe(user: Option<&str>, raise: Raise) -> model::Raise {
    model::Raise { user: user.map(Into::into), calls_per_hour: raise.calls_per_hour, until: timestamp(raise.until) }
}
