//! Capsules: named sets of entries that agents share. Entries are reached only through a [`View`], which holds no more
//! than its visitor may touch.

mod access;
mod content;
mod entry;
pub mod layout;
mod policy;
mod registry;
mod review;
mod risk;
mod search;
mod uri;
mod view;
mod write;

pub use access::{Author, Confines, Prefixes, Rights, Role, Visitor};
pub use content::{Edit, text_of};
pub use entry::{Details, Entry, Notes};
pub use policy::{AutoApproval, Policy, SCHEMES};
pub use registry::{Capsule, Capsules, Member, check_name};
pub use review::Review;
pub use risk::Risk;
pub use uri::{Prefix, Uri};
pub use view::View;
pub use write::{Change, Rules, Written};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The same whether it does not exist or is not the visitor's to see.
    #[error("there is no such capsule, or it is not yours to see")]
    NoCapsule,
    #[error("there is no such entry, or no such version of it")]
    NoEntry,
    /// The text says what is wrong with the input.
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Forbidden(&'static str),
    #[error("it holds a secret of the vault's, or something shaped like a key; name the secret instead of quoting it")]
    Secret,
    /// 0 is the version of an entry that does not exist.
    #[error("{}", match .current { 0 => "the entry does not exist".into(), current => format!("the entry is at version {current}") })]
    Conflict { current: u64 },
    /// The text says what stands in the way.
    #[error("{0}")]
    Full(String),
    #[error("the database holds a capsule's {0} that this release cannot read")]
    Unreadable(&'static str),
    #[error(transparent)]
    Store(#[from] narthex_store::Error),
}

type Result<T, E = Error> = std::result::Result<T, E>;

fn ensure(holds: bool, rule: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Invalid(rule.into())) }
}

fn to_json(value: &impl serde::Serialize) -> String {
    serde_json::json!(value).to_string()
}

#[cfg(test)]
mod tests;
