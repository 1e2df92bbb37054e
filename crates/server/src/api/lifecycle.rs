//! Stopping, reloading, sealing and unsealing.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use narthex_audit::Kind;
use narthex_config::Config;
use serde_json::json;

use super::model::Status;
use super::{Principal, Reply, status};
use crate::front::Problem;
use crate::state::Narthex;

/// Stopping and sealing only take access away, so they work even when the log cannot be written.
pub(super) async fn stop(who: Principal) -> Reply<Status> {
    who.narthex.recorder.record(who.actor.event("stop", Kind::Success));
    who.narthex.stopping.cancel();
    status::status(who).await
}

pub(super) async fn seal(who: Principal) -> Reply<Status> {
    let turn = who.narthex.changing.here().await;
    who.narthex.recorder.record(who.actor.event("seal", Kind::Success));
    who.narthex.seal().await;
    drop(turn);
    status::status(who).await
}

pub(super) async fn unseal(who: Principal) -> Reply<Status> {
    let narthex = &who.narthex;
    if narthex.unsealed.load().is_none() {
        if who.passphrase.is_none() && narthex.slots.needs_passphrase() {
            return Err(Problem::passphrase_required());
        }
        narthex.unseal(&who.actor, who.passphrase.clone()).await?;
        narthex.exits_when_idle.fetch_and(!narthex.slots.needs_passphrase(), Ordering::Relaxed);
    }
    status::status(who).await
}

pub(super) async fn reload(who: Principal) -> Reply<Status> {
    apply_files(&who).await?;
    status::status(who).await
}

pub(crate) async fn reload_on_signal(narthex: &Arc<Narthex>) -> Result<(), String> {
    async { apply_files(&Principal::local(narthex, "signal")?).await }.await.map_err(|problem| problem.detail)
}

async fn apply_files(who: &Principal) -> Result<(), Problem> {
    let narthex = &who.narthex;
    let applying = async {
        let config = Config::load(narthex.home.path())?;
        who.approve(&config).await?;
        Ok(narthex.apply(config)?)
    };
    who.change("reload", json!({}), applying).await
}
