//! Orgs, and the switches that apply to a whole one.

use std::time::SystemTime;

use axum::Json;
use narthex_identity::{GrantKind, Org};
use serde_json::json;

use super::{Input, Principal, Rank, Reply, model};
use crate::front::Problem;

pub(super) async fn list(who: Principal) -> Reply<Vec<model::Org>> {
    who.unsealed()?;
    let all = if who.rank() == Rank::Operator { who.narthex.directory.orgs() } else { vec![who.tenant.clone()] };
    Ok(Json(all.iter().map(|org| describe(org)).collect()))
}

pub(super) async fn add(who: Principal, Input(new): Input<model::NewOrg>) -> Reply<model::Org> {
    who.require_person().await?;
    let features = known(&who, new.features.as_deref())?;
    let adding = async { Ok(who.narthex.directory.add_org(&new.name, features, SystemTime::now()).await?) };
    Ok(Json(describe(&*who.change("org.add", json!(new), adding).await?)))
}

pub(super) async fn set_features(who: Principal, Input(plan): Input<model::Features>) -> Reply<model::Org> {
    who.require_person().await?;
    let features = known(&who, plan.features.as_deref())?;
    let setting = async { Ok(who.narthex.directory.set_features(&who.tenant, features).await?) };
    who.change("org.features", json!(plan), setting).await?;
    who.narthex.directory.interrupt(who.org(), |_| true);
    Ok(Json(describe(&who.tenant)))
}

pub(super) async fn allow_static_tokens(who: Principal, Input(switch): Input<model::Switch>) -> Reply<model::Org> {
    let (action, production) = ("org.static_tokens", who.narthex.config.load().production);
    let setting = async {
        let stored = who.narthex.directory.allow_static_tokens(&who.tenant, switch.on).await;
        who.narthex.directory.interrupt(who.org(), |grant| production && !switch.on && grant.kind == GrantKind::Token);
        Ok(stored?)
    };
    if switch.on {
        who.require_person().await?;
        who.change(action, json!(switch), setting).await?;
    } else {
        who.curb(action, json!(switch), setting).await?;
    }
    Ok(Json(describe(&who.tenant)))
}

pub(super) async fn freeze(who: Principal) -> Reply<model::Org> {
    who.curb("freeze", json!({}), set_frozen(&who, true)).await
}

pub(super) async fn unfreeze(who: Principal) -> Reply<model::Org> {
    who.require_person().await?;
    who.change("unfreeze", json!({}), set_frozen(&who, false)).await
}

async fn set_frozen(who: &Principal, frozen: bool) -> Reply<model::Org> {
    let thaws = who.tenant.is_frozen() && !frozen;
    who.narthex.directory.freeze(&who.tenant, frozen).await?;
    // Streams that were opened meanwhile hear nothing.
    who.narthex.directory.interrupt(who.org(), |_| thaws);
    Ok(Json(describe(&who.tenant)))
}

fn known<'a>(who: &Principal, features: Option<&'a [String]>) -> Result<Option<&'a [String]>, Problem> {
    let defined = &who.narthex.config.load().authority.features;
    match features.into_iter().flatten().find(|name| !defined.contains_key(*name)) {
        Some(name) => {
            Err(Problem::invalid(format!("there is no [features.{name}] in narthex.toml; add it, and reload")))
        }
        None => Ok(features),
    }
}

fn describe(org: &Org) -> model::Org {
    model::Org {
        name: org.name.to_string(),
        frozen: org.is_frozen(),
        static_tokens: org.allows_static_tokens(),
        features: org.features(),
    }
}
