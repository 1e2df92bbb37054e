//! Grants. Everyone manages their own, and administrators manage those of the people below them.

use std::sync::Arc;
use std::time::SystemTime;

use axum::Json;
use axum::extract::Path;
use narthex_audit::timestamp;
use narthex_gate::Sensitivity;
use narthex_identity::Grant;
use serde_json::json;

use super::{Input, Principal, Rank, Reply, model};
use crate::cluster::Word;
use crate::front::Problem;

pub(super) async fn list(who: Principal) -> Reply<Vec<model::Grant>> {
    let (all, sees_all) = (who.narthex.directory.grants(who.org())?, who.rank() >= Rank::Admin);
    Ok(Json(all.iter().filter(|grant| sees_all || who.is(&grant.user)).map(|grant| describe(&who, grant)).collect()))
}

pub(crate) async fn pause(who: Principal, Path(id): Path<String>) -> Reply<model::Grant> {
    let grant = find(&who, &id)?;
    // Pausing it again must not make someone else's pause its user's own, to be lifted at will.
    let by = grant.paused_by().filter(|_| who.is(&grant.user)).unwrap_or(who.name());
    who.curb("grant.pause", json!({"id": id}), async { Ok(who.narthex.directory.pause(&grant, Some(by)).await?) })
        .await?;
    Ok(Json(describe(&who, &grant)))
}

pub(crate) async fn resume(who: Principal, Path(id): Path<String>) -> Reply<model::Grant> {
    let grant = find(&who, &id)?;
    if !may_resume(&who, &grant) {
        return Err(Problem::forbidden("An administrator paused that connection, so only one of them can resume it."));
    }
    who.require_login_or_person().await?;
    who.change("grant.resume", json!({"id": id}), async { Ok(who.narthex.directory.pause(&grant, None).await?) })
        .await?;
    Ok(Json(describe(&who, &grant)))
}

/// For when the agent's conversation has ended: it no longer holds what it read.
pub(crate) async fn reset(who: Principal, Path(id): Path<String>) -> Reply<model::Grant> {
    let grant = find(&who, &id)?;
    who.require_login_or_person().await?;
    let resetting = async {
        who.narthex.ledgers.of(grant.org(), &grant.id).reset().await?;
        // A result that is on its way was noted before this, and must not arrive after it.
        who.narthex.tell(grant.org(), Word::Reset(grant.id.clone())).await?;
        Ok(who.narthex.approvals.drop_all_of(&grant.id).await?)
    };
    who.change("grant.reset", json!({"id": id}), resetting).await?;
    Ok(Json(describe(&who, &grant)))
}

pub(crate) fn has_read(who: &Principal, grant: &Grant) -> Sensitivity {
    who.narthex.ledgers.find(&grant.id).map(|ledger| ledger.knowledge().has_read()).unwrap_or_default()
}

pub(crate) fn may_resume(who: &Principal, grant: &Grant) -> bool {
    grant.paused_by().is_none_or(|by| by == who.name()) || who.require_above(&grant.user.role()).is_ok()
}

pub(crate) async fn revoke(who: Principal, Path(id): Path<String>) -> Reply<model::Grant> {
    let grant = find(&who, &id)?;
    let revoking = async { Ok(who.narthex.directory.revoke_grant(&grant, SystemTime::now()).await?) };
    who.curb("grant.revoke", json!({"id": id}), revoking).await?;
    Ok(Json(describe(&who, &grant)))
}

pub(super) async fn limit(
    who: Principal,
    Path(id): Path<String>,
    Input(limit): Input<model::GrantLimit>,
) -> Reply<model::Grant> {
    let (grant, new) = (find(&who, &id)?, limit.calls_per_hour.filter(|calls| *calls > 0));
    if new.unwrap_or(u64::MAX) > grant.calls_per_hour().unwrap_or(u64::MAX) {
        who.require_person().await?;
    }
    let limiting = async { Ok(who.narthex.directory.limit_grant(&grant, new).await?) };
    who.change("grant.limit", json!({"id": id, "calls_per_hour": new}), limiting).await?;
    Ok(Json(describe(&who, &grant)))
}

fn find(who: &Principal, id: &str) -> Result<Arc<Grant>, Problem> {
    let grant = who.narthex.directory.grant(who.org(), id)?;
    who.require_self_or_above(&grant.user).map(|()| grant)
}

fn describe(who: &Principal, grant: &Grant) -> model::Grant {
    model::Grant {
        id: grant.id.to_string(),
        user: grant.user.name.to_string(),
        client: grant.client.to_string(),
        client_id: grant.client_id.as_deref().map(Into::into),
        kind: grant.kind.name().into(),
        state: who.narthex.directory.state_of(grant, SystemTime::now()).name().into(),
        scopes: who.narthex.config.load().authority.scopes.names(&grant.scopes),
        ceiling: grant.ceiling.into(),
        capsules: grant.confines.clone(),
        calls_per_hour: grant.calls_per_hour(),
        paused_by: grant.paused_by().as_deref().map(Into::into),
        has_read: has_read(who, grant).name().into(),
        created_at: timestamp(grant.created_at),
    }
}
