//! The root key: its slots, rotating it, and recovering it.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use axum::Json;
use axum::extract::Path;
use narthex_identity::DEFAULT_ORG;
use narthex_vault::{Key, Opener, Secret, shares};
use serde_json::json;

use super::{Input, Principal, Reply, model};
use crate::Error;
use crate::audit::Actor;
use crate::front::Problem;
use crate::notify::{Event, Notice};
use crate::vault::{Opening, try_slot};

pub(super) async fn show(who: Principal) -> Reply<model::Keys> {
    Ok(Json(model::Keys {
        slots: who.narthex.slots.all().iter().map(|slot| slot.opener.name().into()).collect(),
        rotation: who.unsealed()?.vault.rotation.get().map(|(done, total)| model::RotationProgress { done, total }),
    }))
}

pub(super) async fn rotate(who: Principal, Input(wanted): Input<model::NewRotation>) -> Reply<model::Rotation> {
    who.require_person().await?;
    let may_go = |name: &str| wanted.void.iter().any(|void| void == name);
    if who.passphrase.is_none() && who.narthex.slots.has_passphrase() && !may_go("passphrase") {
        return Err(Problem::passphrase_required());
    }
    let rotating = async {
        let (openings, void) = open_all(&who).await?;
        let kept = openings.iter().map(|opening| opening.opener.name().into()).collect();
        if wanted.dry_run {
            return Ok(Json(model::Rotation { keys: None, kept, void }));
        }
        if let Some((name, why)) = void.iter().find(|(name, _)| !may_go(name)) {
            return Err(Problem::conflict(format!(
                "it would make the slot `{name}` void ({why}); nothing was changed"
            )));
        }
        let unsealed = who.unsealed()?;
        let keys = who.narthex.rotate(&unsealed.vault, &openings).await?;
        if wanted.signing {
            unsealed.vault.renew_signing_key().await?;
        }
        Ok(Json(model::Rotation { keys: Some(keys), kept, void }))
    };
    if wanted.dry_run { rotating.await } else { who.change("key.rotate", json!(wanted), rotating).await }
}

pub(super) async fn set_passphrase(who: Principal, Input(new): Input<model::NewPassphrase>) -> Reply<model::Keys> {
    who.require_person().await?;
    change_slots(&who, "key.passphrase", Some(passphrase(new.passphrase).await?), &[]).await?;
    show(who).await
}

pub(super) async fn add_command(who: Principal) -> Reply<model::Keys> {
    who.require_person().await?;
    // Twice, since one that prints something new each time would lock everyone out.
    let config = who.narthex.config.load_full();
    let (opening, again) = (Opening::command(&config).await?, Opening::command(&config).await?);
    if opening.key.expose() != again.key.expose() {
        return Err(Problem::conflict("`unseal_command` must print the same each time; nothing was changed"));
    }
    change_slots(&who, "key.command", Some(opening), &[]).await?;
    show(who).await
}

pub(super) async fn make_shares(
    who: Principal,
    Input(model::NewShares { threshold, count }): Input<model::NewShares>,
) -> Reply<model::Shares> {
    who.require_person().await?;
    let key = Key::generate();
    let shares = shares::split(&key, threshold, count).map_err(Problem::invalid)?;
    change_slots(&who, "key.shares", Some(Opening { opener: Opener::Shares, key }), &[]).await?;
    Ok(Json(model::Shares { threshold, shares }))
}

pub(super) async fn remove_slot(who: Principal, Path(name): Path<String>) -> Reply<model::Keys> {
    who.require_person().await?;
    if !who.narthex.slots.all().iter().any(|slot| slot.opener.name() == name) {
        return Err(Problem::not_found("there is no such slot; `narthex key list` shows them"));
    }
    // Another must be seen to work.
    if !open_all(&who).await?.0.iter().any(|opening| opening.opener.name() != name) {
        let is_untried = who.passphrase.is_none() && who.narthex.slots.has_passphrase() && name != "passphrase";
        let alone = Problem::conflict(
            "no other slot opens the vault; add one with `narthex key passphrase` or `narthex key command`",
        );
        return Err(if is_untried { Problem::passphrase_required() } else { alone });
    }
    change_slots(&who, "key.remove", None, &[&name]).await?;
    show(who).await
}

/// It works while sealed, and unseals.
pub(super) async fn recover(who: Principal, Input(new): Input<model::NewPassphrase>) -> Reply<model::Keys> {
    let (narthex, key) = (&who.narthex, shares::combine(&new.shares).map_err(Problem::invalid)?);
    let (opening, turn) = (passphrase(new.passphrase).await?, narthex.changing.turn().await?);
    let actor = Actor { org: DEFAULT_ORG.into(), ..who.actor.clone() };
    narthex.slots.reload().await?;
    let slots = narthex.slots.all();
    let Some(root) =
        slots.iter().find(|slot| matches!(slot.opener, Opener::Shares)).and_then(|slot| slot.open(&key).ok())
    else {
        let why =
            "those are not this vault's shares, or newer ones or a rotation have made them void; nothing was changed";
        narthex.recorder.record(actor.alarm("key.recover", "wrong_shares", why));
        return Err(Problem::new(http::StatusCode::FORBIDDEN, "wrong_shares", why));
    };
    if narthex.unsealed.load().is_none() {
        narthex.unseal_with(&actor, root).await?;
        narthex.exits_when_idle.store(false, Ordering::Relaxed);
    }
    narthex
        .recorder
        .record_durably(actor.alarm("key.recover", "recovery", "recovery shares were used to set a new passphrase"))
        .await?;
    narthex.links.notifier.notify(&actor.org, Notice::new(Event::Recovery).by(&actor));

    // A key file that is lost would otherwise still be asked for at each start.
    let mut lost = Vec::new();
    for slot in slots.iter().filter(|slot| slot.opener.needs_no_person()) {
        lost.extend(try_slot(slot, None, &narthex.config.load_full()).await.is_err().then(|| slot.opener.name()));
    }
    narthex.slots.change(&who.unsealed()?.vault, Some(opening), &lost).await?;
    drop(turn);
    show(who).await
}

/// The slots whose keys are at hand, and why each of the others is not.
async fn open_all(who: &Principal) -> Result<(Vec<Opening>, BTreeMap<String, String>), Problem> {
    let (slots, config, mut openings, mut closed) =
        (&who.narthex.slots, who.narthex.config.load_full(), Vec::new(), BTreeMap::new());
    for slot in slots.all().iter() {
        match try_slot(slot, who.passphrase.as_ref(), &config).await {
            Ok((opening, _)) => openings.push(opening),
            Err(Error::WrongPassphrase) => return Err(who.wrong_passphrase(Error::WrongPassphrase)),
            Err(why) => _ = closed.insert(slot.opener.name().into(), why.to_string()),
        }
    }
    Ok((openings, closed))
}

async fn passphrase(text: String) -> Result<Opening, Problem> {
    if text.is_empty() {
        return Err(Problem::invalid("the new passphrase is empty; nothing was changed"));
    }
    Ok(Opening::new_passphrase(Secret::new(text)).await?)
}

async fn change_slots(who: &Principal, action: &str, add: Option<Opening>, remove: &[&str]) -> Result<(), Problem> {
    let changing = async { Ok(who.narthex.slots.change(&who.unsealed()?.vault, add, remove).await?) };
    who.change(action, json!({"removes": remove}), changing).await
}
