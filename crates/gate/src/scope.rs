//! The kinds of access a credential can be limited to.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

const BUILT_IN: [(&str, &str); 13] = [
    ("content:read", "Read your content"),
    ("content:write", "Create and change content, and send messages"),
    ("content:publish", "Publish content"),
    ("content:delete", "Delete content"),
    ("assets:write", "Upload and change files"),
    ("schema:read", "See how content is structured"),
    ("system:read", "See system settings and status"),
    ("system:write", "Change system settings, run code and spend money"),
    ("users:read", "See people's personal data"),
    ("users:write", "Change people's accounts and personal data"),
    (crate::capsules::READ, "Read shared notes"),
    (crate::capsules::APPEND, "Add shared notes"),
    (crate::capsules::WRITE, "Change and delete shared notes"),
];
const MAX_NAME: usize = 64;

/// Well formed, and not necessarily known: see [`Vocabulary`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Scope(Arc<str>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scopes {
    /// Whatever the user may do, now or later.
    All,
    Only(Arc<[Scope]>),
}

/// The scopes that exist here, built in or the operator's own, each with what it means in plain words.
#[derive(Clone, Debug, PartialEq)]
pub struct Vocabulary(Vec<(Scope, String)>);

impl Scope {
    pub(crate) fn built_in(name: &'static str) -> Self {
        Self(name.into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    fn group(&self) -> &'static str {
        if self.0.ends_with(":read") { "read" } else { "write" }
    }
}

impl TryFrom<String> for Scope {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let word =
            |word: &str| !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c));
        match name.len() <= MAX_NAME && name.contains(':') && name.split(':').all(word) {
            true => Ok(Self(name.into())),
            false => Err(format!("`{name}` is not a scope; a scope is written like content:read")),
        }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Scopes {
    pub fn contains(&self, scope: &Scope) -> bool {
        match self {
            Self::All => true,
            Self::Only(scopes) => scopes.contains(scope),
        }
    }

    pub fn intersect(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::All, only) | (only, Self::All) => only.clone(),
            (Self::Only(ours), _) if ours.iter().all(|scope| other.contains(scope)) => self.clone(),
            (Self::Only(ours), _) => ours.iter().filter(|scope| other.contains(scope)).cloned().collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Only(scopes) if scopes.is_empty())
    }

    /// Separated by spaces, as OAuth and the database have them. `None` is every scope.
    pub fn to_list(&self) -> Option<String> {
        let Self::Only(scopes) = self else { return None };
        Some(scopes.iter().map(Scope::as_str).collect::<Vec<_>>().join(" "))
    }

    pub fn from_list(list: Option<&str>) -> Self {
        list.map_or(Self::All, |list| list.split_whitespace().map(|name| Scope(name.into())).collect())
    }
}

impl FromIterator<Scope> for Scopes {
    fn from_iter<I: IntoIterator<Item = Scope>>(scopes: I) -> Self {
        Self::Only(scopes.into_iter().collect())
    }
}

impl Vocabulary {
    /// The operator may also reword a built-in scope.
    pub fn new(mut own: BTreeMap<Scope, String>) -> Self {
        let built_in = BUILT_IN.map(|(name, meaning)| {
            let scope = Scope::built_in(name);
            let meaning = own.remove(&scope).unwrap_or_else(|| meaning.into());
            (scope, meaning)
        });
        Self(built_in.into_iter().chain(own).collect())
    }

    /// Plain `read` stands for every scope that ends in `:read`, and `write` for all the others.
    pub fn parse<'a>(&self, names: impl IntoIterator<Item = &'a str>) -> Result<Scopes, String> {
        let names: Vec<_> = names.into_iter().collect();
        match names.iter().find(|name| self.select(&[name]).is_empty()) {
            Some(unknown) => Err(format!(
                "`{unknown}` is not a scope; the scopes are {}, and [scopes] in narthex.toml adds more",
                self.names(&Scopes::All).join(", ")
            )),
            None => Ok(self.select(&names)),
        }
    }

    /// Like [`parse`](Self::parse), but passes over names that mean nothing here.
    pub fn select(&self, names: &[&str]) -> Scopes {
        let scopes = self.0.iter().map(|(scope, _)| scope);
        scopes.filter(|scope| names.contains(&scope.as_str()) || names.contains(&scope.group())).cloned().collect()
    }

    pub fn names(&self, scopes: &Scopes) -> Vec<String> {
        self.explain(scopes).into_iter().map(|(name, _)| name.into()).collect()
    }

    /// Each one's name and meaning.
    pub fn explain(&self, scopes: &Scopes) -> Vec<(&str, &str)> {
        let held = self.0.iter().filter(|(scope, _)| scopes.contains(scope));
        held.map(|(scope, meaning)| (scope.as_str(), meaning.as_str())).collect()
    }
}

impl Default for Vocabulary {
    fn default() -> Self {
        Self::new(BTreeMap::new())
    }
}
