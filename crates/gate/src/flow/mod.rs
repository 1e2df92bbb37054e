//! Flow rules: where data may go without a person's yes, given what a grant has read.

mod destination;
mod inspection;
mod knowledge;
mod lessons;
mod links;
mod pattern;

use serde::{Deserialize, Serialize};

pub use destination::Destination;
pub(crate) use inspection::{Inspection, destinations};
pub use knowledge::{Fact, Knowledge};
pub(crate) use lessons::{Audiences, Object, Vouch};

use self::pattern::Pattern;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Flow {
    pub mode: Mode,
    /// The user's own addresses.
    #[serde(rename = "self")]
    own: Vec<Pattern>,
    known: Vec<Pattern>,
    /// Known, but readable by anyone.
    public: Vec<Pattern>,
    /// Whether any tool vouches for anything. If none does, what agents write need not be noted.
    #[serde(skip)]
    pub uses_vouches: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    Off,
    #[default]
    Guarded,
    Strict,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Sensitivity {
    #[default]
    Public,
    Private,
    Secret,
}

impl Flow {
    pub(crate) fn knowing(&self, host: &str, is_private: bool) -> Self {
        let mut flow = self.clone();
        (if is_private { &mut flow.known } else { &mut flow.public })
            .extend(Pattern::try_from(format!("https://{host}")));
        flow
    }

    /// A user whose name is an address has that one too.
    fn is_own(&self, user: &str, destination: &Destination) -> bool {
        matches!(destination, Destination::Email(address) if address.eq_ignore_ascii_case(user))
            || matches!(destination, Destination::Member(name) if name == user)
            || any(&self.own, destination)
    }

    fn is_public(&self, destination: &Destination) -> bool {
        any(&self.public, destination)
    }

    fn may_be_public(&self, destination: &Destination) -> bool {
        self.public.iter().any(|pattern| pattern.may_match(destination))
    }

    /// Whether it is the user or one of their colleagues, and not a place where anyone can write.
    fn is_inside(&self, user: &str, destination: &Destination) -> bool {
        self.is_own(user, destination) || any(&self.known, destination) || matches!(destination, Destination::Member(_))
    }
}

impl Mode {
    pub fn name(self) -> &'static str {
        match self {
            Self::Off => "off",
            Self::Guarded => "guarded",
            Self::Strict => "strict",
        }
    }
}

impl Sensitivity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Public => "public",
            Self::Private => "private",
            Self::Secret => "secret",
        }
    }
}

fn any(patterns: &[Pattern], destination: &Destination) -> bool {
    patterns.iter().any(|pattern| pattern.matches(destination))
}

#[cfg(test)]
mod tests;
