//! Decoys. No honest agent asks for one or holds its value, so whoever does loses their access.

use std::sync::Arc;
use std::time::SystemTime;

use narthex_identity::{Grant, GrantKind, Rejection};

use crate::audit::Actor;
use crate::notify::{Event, Notice};
use crate::state::Narthex;
use crate::vault::Stored;

impl Narthex {
    /// Returns what the caller is to be told, which is what anyone with such a grant now would be.
    pub(crate) async fn spring_trap(
        self: &Arc<Self>,
        actor: &Actor,
        grant: &Arc<Grant>,
        decoy: &Stored,
        how: &str,
    ) -> Rejection {
        // A stdio client has no credential to revoke.
        let (narthex, caught, is_local) = (self.clone(), grant.clone(), grant.kind == GrantKind::Stdio);
        // On a task of its own, so that hanging up cannot keep it from being stored.
        let ending = self.requests.spawn(async move {
            let stored = match is_local {
                true => narthex.directory.pause(&caught, Some("(a decoy)".into())).await,
                false => narthex.directory.revoke_grant(&caught, SystemTime::now()).await,
            };
            stored.unwrap_or_else(|error| tracing::error!("the end of {} is not stored yet: {error}", caught.id));
        });
        self.sound_alarm(actor, decoy, &format!("{how}; its grant is {}", if is_local { "paused" } else { "revoked" }));
        let _it_logs_its_own_failure = ending.await;
        if is_local { Rejection::Paused } else { Rejection::GrantRevoked }
    }

    pub(crate) fn sound_alarm(&self, actor: &Actor, decoy: &Stored, how: &str) {
        let name = format!("{} in {}", decoy.path, decoy.namespace);
        self.recorder.record(actor.alarm("honey_token", "honey_token", &format!("{name}: {how}")));
        self.links
            .notifier
            .notify(&actor.org, Notice::new(Event::HoneyToken).with("decoy", name).with("what", how).by(actor));
    }
}
