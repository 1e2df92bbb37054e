//! What is known about one grant: what it has read, and whom it may therefore reach.

use std::collections::{BTreeSet, HashMap};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::{Destination, Sensitivity};

/// Past this many, nothing more is vouched for or noted, so more calls ask.
const MAX_FACTS: usize = 10_000;
const MAX_MEMBERS: usize = 256;

pub(crate) type People = BTreeSet<Destination>;

/// Stored as JSON, so a variant is never renamed or removed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Fact {
    /// The worst that it has read, and who could read all of it too. `None` is everyone.
    Read {
        level: Sensitivity,
        readers: Option<People>,
    },
    Vouched {
        destination: Destination,
    },
    /// The agent wrote it somewhere, so reading it back proves nothing.
    Written {
        destination: Destination,
        until: SystemTime,
    },
    Audience {
        object: String,
        members: People,
    },
    Remembered {
        tool: String,
        what: String,
        until: SystemTime,
    },
}

#[derive(Clone, Debug, Default)]
pub struct Knowledge {
    pub(super) level: Sensitivity,
    pub(super) readers: Option<People>,
    /// By key, less the `Read`.
    facts: HashMap<String, Fact>,
}

impl Fact {
    /// A fact replaces the earlier one with its key.
    pub fn key(&self) -> String {
        match self {
            Self::Read { .. } => "read".into(),
            Self::Vouched { destination } => format!("vouched {destination:?}"),
            Self::Written { destination, .. } => format!("written {destination:?}"),
            Self::Audience { object, .. } => format!("audience {object}"),
            Self::Remembered { tool, what, .. } => format!("remembered {tool} {what}"),
        }
    }

    /// Those without one last until the grant has been idle for long enough.
    pub fn expiry(&self) -> Option<SystemTime> {
        match self {
            Self::Written { until, .. } | Self::Remembered { until, .. } => Some(*until),
            Self::Read { .. } | Self::Vouched { .. } | Self::Audience { .. } => None,
        }
    }
}

impl Knowledge {
    pub fn has_read(&self) -> Sensitivity {
        self.level
    }

    pub fn facts(&self) -> impl Iterator<Item = Fact> {
        let read =
            (self.level > Sensitivity::Public).then(|| Fact::Read { level: self.level, readers: self.readers.clone() });
        read.into_iter().chain(self.facts.values().cloned())
    }

    /// The facts as they are to be kept, joined with what is known. Empty if there is nothing new.
    pub fn news(&self, facts: &[Fact]) -> Vec<Fact> {
        let (mut news, mut read) = (HashMap::new(), None);
        for fact in facts {
            if let Fact::Read { level, readers } = fact {
                let known = read.as_ref().map_or((self.level, &self.readers), |(level, readers)| (*level, readers));
                read = narrowed(known, (*level, readers)).or(read);
                continue;
            }
            let key = fact.key();
            let old = news.get(&key).or(self.facts.get(&key));
            let has_room =
                old.is_some() || matches!(fact, Fact::Remembered { .. }) || self.facts.len() + news.len() < MAX_FACTS;
            news.extend(joined(old, fact).filter(|_| has_room).map(|fact| (key, fact)));
        }
        read.map(|(level, readers)| Fact::Read { level, readers }).into_iter().chain(news.into_values()).collect()
    }

    pub fn insert(&mut self, fact: Fact) {
        match fact {
            Fact::Read { level, readers } => (self.level, self.readers) = (level, readers),
            fact => _ = self.facts.insert(fact.key(), fact),
        }
    }

    pub fn remove(&mut self, fact: &Fact) {
        match fact {
            Fact::Read { .. } => (self.level, self.readers) = Default::default(),
            fact => _ = self.facts.remove(&fact.key()),
        }
    }

    pub(super) fn is_vouched(&self, destination: &Destination) -> bool {
        self.get(&Fact::Vouched { destination: destination.clone() }).is_some()
    }

    pub(super) fn was_written(&self, destination: &Destination) -> bool {
        self.get(&Fact::Written { destination: destination.clone(), until: SystemTime::UNIX_EPOCH }).is_some()
    }

    pub(super) fn audience(&self, object: &str) -> Option<&People> {
        match self.get(&Fact::Audience { object: object.into(), members: People::new() }) {
            Some(Fact::Audience { members, .. }) => Some(members),
            _ => None,
        }
    }

    pub(super) fn remembers(&self, tool: &str, what: &str, now: SystemTime) -> bool {
        let like = || Fact::Remembered { tool: tool.into(), what: what.into(), until: now };
        !self.facts.is_empty() && self.get(&like()).and_then(Fact::expiry) > Some(now)
    }

    fn get(&self, like: &Fact) -> Option<&Fact> {
        self.facts.get(&like.key())
    }
}

type Reading<'a> = (Sensitivity, &'a Option<People>);

/// `None` if reading this too changes nothing.
fn narrowed(old: Reading<'_>, new: Reading<'_>) -> Option<(Sensitivity, Option<People>)> {
    let readers = match (old.1, new.1) {
        (Some(old), Some(new)) => Some(old.intersection(new).cloned().collect()),
        (old, new) => old.as_ref().or(new.as_ref()).map(|readers| readers.iter().take(MAX_MEMBERS).cloned().collect()),
    };
    (new.0 > old.0 || readers != *old.1).then(|| (old.0.max(new.0), readers))
}

/// An audience only grows: someone who was dropped from one reading may still have a copy.
fn joined(old: Option<&Fact>, new: &Fact) -> Option<Fact> {
    match (old, new) {
        (Some(Fact::Written { .. }), _) => None,
        (_, Fact::Audience { object, members }) => {
            let earlier = if let Some(Fact::Audience { members, .. }) = old { Some(members) } else { None };
            let mut members: People = members.iter().chain(earlier.into_iter().flatten()).cloned().collect();
            if members.len() > MAX_MEMBERS {
                members = [Destination::Unclear("more people than can be checked".into())].into();
            }
            Some(Fact::Audience { object: object.clone(), members })
        }
        _ => Some(new.clone()),
    }
    .filter(|new| Some(new) != old)
}
