//! Reading the audit log.

use std::time::{Duration, SystemTime};

use axum::Json;
use axum::extract::Query;
use http::StatusCode;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::model::{AUDIT_PAGE, ActivityPage, AuditRecord, Overview};
use super::{Principal, Reply};
use crate::audit::search::{Search, buckets};
use crate::front::Problem;

const MAX_BUCKETS: u64 = 60;

/// A record as it is stored, byte for byte.
#[derive(serde::Serialize, JsonSchema)]
#[serde(transparent)]
pub(super) struct Stored(#[schemars(with = "AuditRecord")] Box<RawValue>);

/// Each is matched exactly.
#[derive(Deserialize, JsonSchema)]
pub(super) struct Filter {
    user: Option<String>,
    /// A grant's id, or a client's name.
    agent: Option<String>,
    tool: Option<String>,
    decision: Option<String>,
    kind: Option<String>,
    action: Option<String>,
    approval: Option<String>,
    since: Option<String>,
    until: Option<String>,
    before: Option<u64>,
    limit: Option<u16>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Window {
    /// Up to 90 days.
    hours: Option<u16>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Position {
    /// Begin after this sequence number.
    after: Option<i64>,
    /// Or this many records before the end.
    last: Option<u32>,
}

/// One page, oldest first. A page that is not full is the end.
pub(super) async fn list(who: Principal, Query(Position { after, last }): Query<Position>) -> Reply<Vec<Stored>> {
    who.unsealed()?;
    let (store, org) = (&who.narthex.store, who.org());
    // What is already stored can be read even while nothing more can be.
    let _failure_is_in_status = who.narthex.recorder.gather().await;
    let tail = match last {
        Some(count) => store.org_audit_tail(org, count.into()).await?,
        None => 0,
    };
    let rows = store.org_audit_after(org, after.unwrap_or(0).max(tail), AUDIT_PAGE as i64).await?;
    let record = |row: narthex_store::AuditRow| {
        #[derive(Deserialize)]
        struct Numbered {
            seq: i64,
        }
        // A client pages by this number, so a forged one could hide records from it.
        let in_place = serde_json::from_str::<Numbered>(&row.record).is_ok_and(|record| record.seq == row.seq);
        let damaged = format!("record {} is damaged; run `narthex audit verify`, or list with `--after {0}`", row.seq);
        let record = RawValue::from_string(row.record).ok().filter(|_| in_place).map(Stored);
        record.ok_or_else(|| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "audit_damaged", damaged))
    };
    rows.into_iter().map(record).collect::<Result<_, _>>().map(Json)
}

pub(super) async fn activity(who: Principal, Query(filter): Query<Filter>) -> Reply<ActivityPage> {
    let Filter { user, agent, tool, decision, kind, action, approval, since, until, before, limit } = filter;
    let terms = [
        ("user", user),
        ("agent", agent),
        ("tool", tool),
        ("decision", decision),
        ("kind", kind),
        ("action", action),
        ("approval", approval),
    ];
    let time = |text: Option<String>| {
        let parsed = text.filter(|text| !text.is_empty()).map(|text| humantime::parse_rfc3339_weak(&text)).transpose();
        parsed.map_err(|_| Problem::invalid("a time is in UTC, and written like 2026-01-31T12:00:00Z"))
    };
    let search = Search {
        terms: terms
            .into_iter()
            .filter_map(|(field, value)| Some((field, value.filter(|value| !value.is_empty())?)))
            .collect(),
        since: time(since)?,
        until: time(until)?,
        before: before.unwrap_or(u64::MAX),
        limit: limit.map_or(50, usize::from).clamp(1, AUDIT_PAGE),
    };
    who.narthex.recorder.settle().await;
    Ok(Json(search.run(&who.narthex.store, who.org()).await?))
}

pub(super) async fn overview(who: Principal, Query(Window { hours }): Query<Window>) -> Reply<Overview> {
    let minutes = 60 * u64::from(hours.unwrap_or(24)).clamp(1, 90 * 24);
    let width = [1, 5, 30, 180, 720].into_iter().find(|width| minutes / width <= MAX_BUCKETS).unwrap_or(2 * 24 * 60);
    let (store, since) = (&who.narthex.store, Some(SystemTime::now() - Duration::from_secs(60 * minutes)));
    who.narthex.recorder.settle().await;
    let alarms = Search { terms: vec![("kind", "security".into())], since, until: None, before: u64::MAX, limit: 8 };
    Ok(Json(Overview {
        bucket_seconds: 60 * width,
        buckets: buckets(store, who.org(), width, minutes.div_ceil(width)).await?,
        alarms: alarms.run(store, who.org()).await?.records,
    }))
}
