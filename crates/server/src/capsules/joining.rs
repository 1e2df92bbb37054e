//! Requests to join a capsule. One is kept and answered alike whether or not its capsule exists.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_audit::{is_invisible, timestamp};
use narthex_capsules::{Capsule, Error, Member, Role, check_name};
use narthex_identity::{new_id, user_code};
use narthex_mcp::Listing;
use narthex_store::{CapsuleRequestRow, Changes};
use narthex_vault::sensitive::redact_text;
use serde_json::{Value, json};

use crate::audit::Actor;
use crate::notify::{Event, Notice};
use crate::path::Call;
use crate::state::Narthex;

pub(crate) const PREFIX: &str = "join";
pub(crate) const PENDING: &str = "pending";
pub(crate) const APPROVED: &str = "approved";
pub(crate) const DENIED: &str = "denied";
const MAX_REASON: usize = 500;
const MAX_FOR_A_GRANT: usize = 5;
const LASTS: Duration = Duration::from_secs(7 * 24 * 3600);

pub(super) struct Wish {
    pub(super) capsule: String,
    pub(super) role: Role,
    pub(super) reason: String,
}

impl Wish {
    pub(super) fn new(capsule: String, role: Role, reason: String) -> Result<Self, Error> {
        check_name(&capsule)?;
        if role == Role::Owner {
            return Err(Error::Invalid("an agent can be a reader, an appender or a writer".into()));
        }
        if reason.len() > MAX_REASON || reason.contains(|c: char| (c.is_control() && c != '\n') || is_invisible(c)) {
            return Err(Error::Invalid(format!("a reason is at most {MAX_REASON} bytes, with no hidden characters")));
        }
        Ok(Self { capsule, role, reason: redact_text(&reason).into() })
    }

    pub(super) fn row(&self, name: &str, lasts: Duration) -> CapsuleRequestRow {
        let (code, now) = (user_code(), SystemTime::now());
        let (first, second) = code.split_at(4);
        CapsuleRequestRow {
            id: new_id(PREFIX),
            capsule: self.capsule.clone(),
            role: self.role.name().into(),
            grant_id: None,
            name: name.into(),
            reason: self.reason.clone(),
            code: format!("{first}-{second}"),
            key_hash: String::new(),
            source: String::new(),
            state: PENDING.into(),
            sponsor: None,
            created_at: now,
            expires_at: now + lasts,
        }
    }
}

/// For an agent that is connected already. Asking again gives the same request, and how it stands.
pub(super) async fn ask(call: &Call, wish: &Wish) -> Result<Value, Error> {
    let Call { narthex, caller, .. } = call;
    if let Some(view) =
        narthex.capsules.view(&call.visitor(), &wish.capsule).ok().filter(|view| view.role() >= wish.role)
    {
        return Ok(json!({"state": APPROVED, "capsule": wish.capsule, "role": view.role()}));
    }
    let _turn = narthex.granting.turn().await?;
    let mut own = narthex.store.rows::<CapsuleRequestRow>(&caller.org).await?;
    own.retain(|row| row.grant_id.as_ref() == Some(&caller.grant) && SystemTime::now() < row.expires_at);
    let row = match own.iter().find(|row| row.capsule == wish.capsule && row.role == wish.role.name()) {
        Some(same) => same.clone(),
        None if own.len() >= MAX_FOR_A_GRANT => {
            return Err(Error::Full(format!("this agent has {MAX_FOR_A_GRANT} requests already, which last a week")));
        }
        None => {
            let keyring = narthex
                .unsealed
                .load()
                .as_ref()
                .map(|unsealed| unsealed.vault.keyring(&caller.org))
                .unwrap_or_default();
            let reason = keyring.values().scrubber.text(&wish.reason).into();
            let row =
                CapsuleRequestRow { grant_id: Some(caller.grant.clone()), reason, ..wish.row(&caller.client, LASTS) };
            narthex.store.put(&caller.org, &row).await?;
            notify(narthex, &caller.org, &call.actor, &row);
            row
        }
    };
    let next = match &*row.state {
        DENIED => "A person said no.".into(),
        _ => format!(
            "If that capsule exists, its owners can run `narthex approvals approve {}`. Ask again to see how it stands.",
            row.code
        ),
    };
    Ok(
        json!({"state": row.state, "capsule": row.capsule, "role": row.role, "approval_id": row.id, "user_code": row.code, "expires_at": timestamp(row.expires_at), "message": next}),
    )
}

pub(super) fn notify(narthex: &Narthex, org: &Arc<str>, actor: &Actor, row: &CapsuleRequestRow) {
    if narthex.capsules.find(org, &row.capsule).is_some_and(|capsule| capsule.policy.requests) {
        let notice = Notice::new(Event::CapsuleWaiting).with("capsule", &row.capsule).with("role", &row.role).by(actor);
        narthex.links.notifier.notify(org, notice.for_approval(&row.id));
    }
}

/// Gives one agent the role that it asked for. Whatever prefixes it was held to stay.
pub(crate) async fn admit(
    narthex: &Narthex,
    capsule: &Capsule,
    user: &Arc<str>,
    grant: &Arc<str>,
    row: &CapsuleRequestRow,
) -> Result<(), Error> {
    let role = Role::parse(&row.role).ok_or(Error::Unreadable("request"))?;
    let earlier = capsule.members.iter().find(|member| member.grant.as_ref() == Some(grant));
    let prefixes = earlier.map(|member| member.prefixes.clone()).unwrap_or_default();
    narthex.capsules.admit(capsule, Member { user: user.clone(), grant: Some(grant.clone()), role, prefixes }).await?;
    super::announce_lists(narthex, &capsule.org, Some(user), &[Listing::Resources, Listing::Prompts]);
    if row.grant_id.is_some() {
        narthex.store.commit(Changes::default().delete(&capsule.org, row)).await?;
    }
    Ok(())
}
