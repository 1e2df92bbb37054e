//! Whose calls a connection is carrying. On stdio a server's question or log line does not say
//! which call it is about, so it is delivered only when it can belong to one caller alone.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::call::Inbox;
use crate::Error;

/// A server may ignore a cancellation, so a cancelled call counts as running for this long.
const ABANDONED_FOR: Duration = Duration::from_secs(300);
const MAX_ABANDONED: usize = 1024;

#[derive(Clone, Debug)]
pub struct Owner {
    pub user: Arc<str>,
    pub role: Arc<str>,
    pub grant: Arc<str>,
}

#[derive(Default)]
pub(super) struct Callers {
    open: BTreeMap<u64, Open>,
    abandoned: BTreeMap<u64, (Sole, Instant)>,
    /// Everyone who was ever served.
    users: Sole,
    grants: Sole,
}

struct Open {
    inbox: Arc<Inbox>,
    owner: Option<Owner>,
    task: Option<String>,
}

#[derive(Clone, Default, PartialEq, Eq)]
enum Sole {
    #[default]
    Nobody,
    One(Arc<str>),
    Several,
}

impl Callers {
    pub(super) fn open(&mut self, id: u64, inbox: Arc<Inbox>, owner: Option<Owner>, task: Option<String>) {
        if let Some(Owner { user, grant, .. }) = &owner {
            self.users.add(user);
            self.grants.add(grant);
        }
        self.open.insert(id, Open { inbox, owner, task });
    }

    pub(super) fn close(&mut self, id: u64, abandoned: bool) {
        let Some(Open { owner: Some(owner), .. }) = self.open.remove(&id).filter(|_| abandoned) else { return };
        // Past the limit we no longer know whose calls were forgotten, so we assume anyone's.
        let overflowed = self.abandoned.len() == MAX_ABANDONED && self.abandoned.pop_first().is_some();
        let (id, whose) = if overflowed { (u64::MAX, Sole::Several) } else { (id, Sole::One(owner.grant)) };
        self.abandoned.insert(id, (whose, Instant::now() + ABANDONED_FOR));
    }

    /// The call that a response ends, if anyone still waits for it.
    pub(super) fn answered(&mut self, id: u64) -> Option<Arc<Inbox>> {
        self.abandoned.remove(&id);
        self.open.remove(&id).map(|open| open.inbox)
    }

    pub(super) fn fail_all(&mut self, why: &Error) {
        std::mem::take(&mut self.open).values().for_each(|open| open.inbox.end(Err(why.clone())));
    }

    pub(super) fn by_id(&self, id: u64) -> Option<Arc<Inbox>> {
        self.open.get(&id).map(|open| open.inbox.clone())
    }

    pub(super) fn is_a_callers(&self, id: u64) -> bool {
        self.open.get(&id).is_some_and(|open| open.owner.is_some())
    }

    pub(super) fn by_task(&self, task: &str) -> Option<Arc<Inbox>> {
        self.open.values().find(|open| open.task.as_deref() == Some(task)).map(|open| open.inbox.clone())
    }

    /// The latest call, if everything that may be running belongs to one grant.
    pub(super) fn by_sole_caller(&mut self) -> Option<Arc<Inbox>> {
        let now = Instant::now();
        self.abandoned.retain(|_, (_, until)| *until > now);
        let mut calls = self.open.values().rev().filter_map(|open| Some((open, &open.owner.as_ref()?.grant)));
        let (latest, grant) = calls.next()?;
        let alone = calls.all(|(_, other)| other == grant)
            && self.abandoned.values().all(|(whose, _)| matches!(whose, Sole::One(other) if other == grant));
        alone.then(|| latest.inbox.clone())
    }

    /// A log line can be about a call that ended long ago, so it also matters who came before.
    pub(super) fn has_served_one_user(&self) -> bool {
        self.users != Sole::Several
    }

    pub(super) fn only_grant_served(&self) -> Option<Arc<str>> {
        match &self.grants {
            Sole::One(grant) => Some(grant.clone()),
            Sole::Nobody | Sole::Several => None,
        }
    }
}

impl Sole {
    fn add(&mut self, name: &Arc<str>) {
        match self {
            Self::Nobody => *self = Self::One(name.clone()),
            Self::One(first) if first == name => {}
            Self::One(_) | Self::Several => *self = Self::Several,
        }
    }
}
