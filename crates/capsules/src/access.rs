//! The limits that meet in one request: its member's, its token's and its capsule's own.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Policy, Prefix, Result, Uri, check_name, ensure};

const MAX_PREFIXES: usize = 32;
const MAX_NAMED: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "CapsuleRole")]
pub enum Role {
    Reader,
    /// Also creates entries.
    Appender,
    Writer,
    /// Also manages the capsule, in person. Their agents are writers.
    Owner,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rights {
    pub read: bool,
    pub create: bool,
    pub change: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Prefixes {
    /// With none, everything is allowed.
    pub allow: Vec<Prefix>,
    pub deny: Vec<Prefix>,
}

/// What a credential is held to, whatever its user is a member of.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Confines {
    /// With no list, any capsule.
    pub only: Option<Vec<String>>,
    pub except: Vec<String>,
    #[serde(flatten)]
    pub prefixes: Prefixes,
    /// It has nothing of its user's memberships.
    pub enrolled: bool,
}

/// As the credential establishes it. Nothing here is the writer's own claim.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Author {
    pub writer: Arc<str>,
    pub client: Arc<str>,
    /// `None` for a person.
    pub grant: Option<Arc<str>>,
}

/// Whoever makes one request.
#[derive(Clone, Debug)]
pub struct Visitor {
    pub org: Arc<str>,
    pub user: Arc<str>,
    pub author: Author,
    pub confines: Confines,
    /// What its scopes allow.
    pub rights: Rights,
    /// An administrator in person, who counts as an owner of every capsule.
    pub manages: bool,
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Reader, Self::Appender, Self::Writer, Self::Owner];

    pub fn parse(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|role| role.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Reader => "reader",
            Self::Appender => "appender",
            Self::Writer => "writer",
            Self::Owner => "owner",
        }
    }
}

impl Rights {
    pub const ALL: Self = Self { read: true, create: true, change: true };

    #[must_use]
    pub fn within(self, role: Role) -> Self {
        Self {
            read: self.read,
            create: self.create && role >= Role::Appender,
            change: self.change && role >= Role::Writer,
        }
    }
}

impl Prefixes {
    pub fn admit(&self, uri: &Uri) -> bool {
        !self.deny.iter().any(|prefix| prefix.begins(uri))
            && (self.allow.is_empty() || self.allow.iter().any(|prefix| prefix.holds(uri)))
    }

    /// A misspelled scheme would deny nothing.
    pub(crate) fn check_schemes(&self, policy: &Policy) -> Result<()> {
        let schemes: Vec<_> = policy.all_schemes().collect();
        let is_known =
            |prefix: &Prefix| prefix.as_str().split_once(':').is_some_and(|(scheme, _)| schemes.contains(&scheme));
        ensure(
            self.allow.iter().chain(&self.deny).all(is_known),
            &format!("a prefix has one of this capsule's schemes: {}", schemes.join(", ")),
        )
    }

    pub(crate) fn check(&self) -> Result<()> {
        let is_glob = self.allow.iter().chain(&self.deny).any(|prefix| prefix.as_str().contains('*'));
        ensure(!is_glob, "a prefix is no pattern; leave the `*` out, as in notes://private/")?;
        ensure(
            self.allow.len().max(self.deny.len()) <= MAX_PREFIXES,
            "at most 32 prefixes can be allowed, and 32 denied",
        )
    }
}

impl Confines {
    /// Each limit as a phrase.
    pub fn in_words(&self) -> Vec<String> {
        let list = |prefixes: &[Prefix]| prefixes.iter().map(Prefix::as_str).collect::<Vec<_>>().join(" ");
        let only = self.only.as_ref().map(|names| if names.is_empty() { "none".into() } else { names.join(" ") });
        let limits = [
            ("capsules:", only.unwrap_or_default()),
            ("not the capsules", self.except.join(" ")),
            ("only", list(&self.prefixes.allow)),
            ("never", list(&self.prefixes.deny)),
        ];
        limits.into_iter().filter(|(_, named)| !named.is_empty()).map(|(how, named)| format!("{how} {named}")).collect()
    }

    pub fn admit(&self, capsule: &str) -> bool {
        let names_it = |names: &Vec<String>| names.iter().any(|name| name == capsule);
        self.only.as_ref().is_none_or(names_it) && !names_it(&self.except)
    }

    #[must_use]
    pub fn narrowed_to(self, capsule: &str) -> Self {
        Self { only: Some(self.admit(capsule).then(|| capsule.into()).into_iter().collect()), ..self }
    }

    pub fn check(&self) -> Result<()> {
        let mut named = self.only.iter().flatten().chain(&self.except);
        ensure(named.clone().count() <= MAX_NAMED, "a token can name at most 256 capsules")?;
        named.try_for_each(|name| check_name(name))?;
        self.prefixes.check()
    }
}
