//! What an action does to the world, and how much harm that can be.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Scope;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Effect {
    Read,
    Fetch,
    Write,
    Send,
    Spend,
    Grant,
    Destroy,
    Execute,
    #[serde(skip_deserializing)]
    Unlabelled,
}

impl Effect {
    /// Every effect that can be given as a label.
    pub const ALL: [Self; 8] =
        [Self::Read, Self::Fetch, Self::Write, Self::Send, Self::Spend, Self::Grant, Self::Destroy, Self::Execute];

    pub fn parse(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|effect| effect.name() == name)
    }

    /// By tier, and then by what it takes to be allowed. Of equals, the first.
    pub fn gravest(self, others: impl IntoIterator<Item = Self>) -> Self {
        let gravity = |it: &Self| (it.tier(), *it == Self::Grant, !matches!(it, Self::Read | Self::Send));
        others.into_iter().fold(self, |one, other| std::cmp::max_by_key(other, one, gravity))
    }

    pub(crate) fn changes_something(self) -> bool {
        !matches!(self, Self::Read | Self::Fetch)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Fetch => "fetch",
            Self::Write => "write",
            Self::Send => "send",
            Self::Spend => "spend",
            Self::Grant => "grant",
            Self::Destroy => "destroy",
            Self::Execute => "execute",
            Self::Unlabelled => "unlabelled",
        }
    }

    pub fn meaning(self) -> &'static str {
        match self {
            Self::Read => "changes nothing, and contacts nobody the model picks",
            Self::Fetch => "reads from a place the model picks",
            Self::Write => "a reversible change that only the user sees",
            Self::Send => "content reaches someone else",
            Self::Spend => "money or a booking",
            Self::Grant => "changes who has access",
            Self::Destroy => "cannot be undone",
            Self::Execute => "runs code that the model wrote",
            Self::Unlabelled => "nobody has said, so the worst is assumed",
        }
    }

    pub fn tier(self) -> Tier {
        Tier(match self {
            Self::Read | Self::Fetch => 0,
            Self::Write => 1,
            Self::Send | Self::Spend | Self::Grant => 2,
            Self::Destroy | Self::Execute | Self::Unlabelled => 3,
        })
    }

    pub(crate) fn default_scope(self) -> Scope {
        Scope::built_in(match self {
            Self::Read | Self::Fetch => "content:read",
            Self::Write | Self::Send => "content:write",
            Self::Destroy => "content:delete",
            Self::Spend | Self::Grant | Self::Execute | Self::Unlabelled => "system:write",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "u8")]
pub struct Tier(u8);

impl Tier {
    /// From here on, a call reaches beyond its user.
    pub(crate) const OUTWARD: Self = Self(2);
    pub const HIGHEST: Self = Self(3);
}

impl TryFrom<u8> for Tier {
    type Error = &'static str;

    fn try_from(tier: u8) -> Result<Self, Self::Error> {
        (tier <= Self::HIGHEST.0).then_some(Self(tier)).ok_or("a ceiling is 0, 1, 2 or 3")
    }
}

impl From<Tier> for u8 {
    fn from(tier: Tier) -> Self {
        tier.0
    }
}

impl fmt::Display for Tier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
