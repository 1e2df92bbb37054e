//! Where an org's notifications go. A channel's config holds its credential, so it is kept in the vault.

use axum::Json;
use axum::extract::Path;
use base64::prelude::{BASE64_STANDARD, Engine};
use http::StatusCode;
use narthex_identity::{check_name, new_id};
use narthex_store::{Changes, OutboxRow};
use narthex_vault::Secret;
use serde_json::json;

use super::model::{Channel, NewChannel, Target, WEBHOOK_SECRET_PREFIX};
use super::{Input, Principal, Rank, Reply};
use crate::front::Problem;
use crate::notify::{self, Event, Notice};
use crate::vault::{Item, Shelf};

const MAX_FOR_AN_ORG: usize = 32;

pub(super) async fn list(who: Principal) -> Reply<Vec<Channel>> {
    let waiting = who.narthex.store.rows(who.org()).await?;
    Ok(Json(all(&who).await?.iter().map(|channel| describe(channel, &waiting)).collect()))
}

pub(super) async fn add(who: Principal, Input(mut new): Input<NewChannel>) -> Reply<Channel> {
    check_name(&new.name)?;
    notify::check(&new).map_err(Problem::invalid)?;
    // These reach into the server's own machine or network.
    if new.private_network || matches!(new.target, Target::Program { .. }) {
        who.require(Rank::Operator)?;
    }
    who.require_person().await?;

    let mut added = describe(&new, &[]);
    if let Target::Webhook { secret, .. } = &mut new.target {
        *secret = format!("{WEBHOOK_SECRET_PREFIX}{}", BASE64_STANDARD.encode(narthex_vault::random::<32>()));
        added.secret = Some(secret.clone());
    }
    let adding = async {
        let others = all(&who).await?;
        if others.len() >= MAX_FOR_AN_ORG || others.iter().any(|other| other.name == new.name) {
            return Err(Problem::conflict(format!(
                "that name is taken, or the org has {MAX_FOR_AN_ORG} channels; remove one"
            )));
        }
        let item = Item::new(&new.name, Secret::new(json!(new).to_string()));
        Ok(who.unsealed()?.vault.cabinet.put(Shelf::channels(who.org()), vec![item]).await?)
    };
    who.change("channel.add", json!({"channel": added.name, "type": added.kind}), adding).await?;
    Ok(Json(added))
}

/// It is sent at once and not again, so that the answer says whether the channel works.
pub(super) async fn test(who: Principal, Path(name): Path<String>) -> Reply<Channel> {
    let channel = find(&who, &name).await?;
    let sending = async {
        let message = Notice::new(Event::Test).by(&who.actor).into_message(who.org(), None);
        let sent =
            notify::send(&channel, who.narthex.links.http(channel.private_network), &new_id("test"), &message).await;
        sent.map_err(|failure| {
            Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "channel_failed", format!("it failed: {}", failure.why))
        })
    };
    who.audited("channel.test", json!({"channel": name}), sending).await?;
    Ok(Json(describe(&channel, &who.narthex.store.rows(who.org()).await?)))
}

/// It silences alarms, so it needs a person too.
pub(super) async fn remove(who: Principal, Path(name): Path<String>) -> Reply<Channel> {
    let channel = find(&who, &name).await?;
    who.require_person().await?;
    let removing = async {
        who.unsealed()?.vault.cabinet.remove(Shelf::channels(who.org()), &name).await?;
        Ok(who.narthex.store.commit(Changes::default().delete_under::<OutboxRow>(who.org(), &[&name])).await?)
    };
    who.change("channel.remove", json!({"channel": name}), removing).await?;
    Ok(Json(describe(&channel, &[])))
}

async fn all(who: &Principal) -> Result<Vec<NewChannel>, Problem> {
    Ok(notify::channels(&who.unsealed()?.vault, who.org()).await?)
}

async fn find(who: &Principal, name: &str) -> Result<NewChannel, Problem> {
    Ok(all(who)
        .await?
        .into_iter()
        .find(|channel| channel.name == name)
        .ok_or(narthex_identity::Error::NotFound("channel"))?)
}

fn describe(channel: &NewChannel, outbox: &[OutboxRow]) -> Channel {
    let waiting = outbox.iter().filter(|row| row.channel == channel.name);
    let kind = match channel.target {
        Target::Slack { .. } => "slack",
        Target::Discord { .. } => "discord",
        Target::Telegram { .. } => "telegram",
        Target::Email { .. } => "email",
        Target::Program { .. } => "program",
        Target::Webhook { .. } => "webhook",
    };
    Channel {
        name: channel.name.clone(),
        kind: kind.into(),
        alarms_only: channel.alarms_only,
        last_error: waiting.clone().find_map(|row| row.last_error.clone()),
        waiting: waiting.count(),
        secret: None,
    }
}
