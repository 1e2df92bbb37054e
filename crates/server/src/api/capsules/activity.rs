//! What has happened in one capsule: its records in the audit chain, less their arguments.

use axum::Json;
use axum::extract::{Path, Query};
use narthex_audit::{Event, Kind, timestamp};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::api::model::Activity;
use crate::api::{Principal, Reply};
use crate::front::Problem;

const USUAL: usize = 50;
const MOST: usize = 1000;

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Position {
    before: Option<i64>,
    limit: Option<usize>,
}

/// Latest first.
pub(crate) async fn list(
    who: Principal,
    Path(name): Path<String>,
    Query(position): Query<Position>,
) -> Reply<Vec<Activity>> {
    let (who, view) = super::owned(&who, &name)?;
    let _failure_is_in_status = who.narthex.recorder.gather().await;
    let (limit, mut before) = (position.limit.unwrap_or(USUAL).min(MOST), position.before.unwrap_or(i64::MAX));
    // Anything earlier is of another capsule that had the name.
    let (began, mut found) = (timestamp(view.capsule().created_at), Vec::new());
    while found.len() < limit {
        let rows = who.narthex.store.capsule_audit_before(who.org(), &name, before, 2 * limit as i64).await?;
        let Some(last) = rows.last() else { break };
        before = last.seq;
        for row in rows {
            let damaged = |_| Problem::conflict(format!("record {} is damaged; run `narthex audit verify`", row.seq));
            let event: Event = serde_json::from_str(&row.record).map_err(damaged)?;
            if event.time < began {
                before = 0;
            } else if event.kind != Kind::Intent {
                found.push(describe(row.seq, event));
            }
        }
    }
    found.truncate(limit);
    Ok(Json(found))
}

fn describe(seq: i64, event: Event) -> Activity {
    let touch = event.capsule.unwrap_or_default();
    let tool = event.tool.strip_prefix("capsules__").filter(|_| event.action == "tools/call");
    Activity {
        seq,
        time: event.time,
        user: event.user.as_deref().map(Into::into),
        client: event.client.as_deref().map(Into::into),
        action: tool.unwrap_or(&event.action).into(),
        uri: touch.uri,
        version: touch.version,
        size: touch.size,
        grant_id: event.grant.as_deref().map(Into::into),
        request_id: event.request_id,
        outcome: event.error.map_or(event.kind.name().into(), |failure| failure.class),
    }
}
