//! People, how they sign in, and what they grant to clients. Everything that authentication needs is
//! in memory. A change that gives access reaches the database first, and one that takes it away
//! holds at once, whatever the database then does.

mod agent;
mod allowance;
mod bearer;
mod client;
mod directory;
pub mod dpop;
mod enrolment;
mod family;
mod grant;
pub mod jwt;
mod keys;
mod login;
mod mirror;
mod org;
pub mod passkey;
mod password;
mod sweep;
mod token;
mod totp;
mod user;

pub use agent::{Agent, LOCAL_AGENT, NewAgent};
pub use allowance::{Overdrawn, Raise};
pub use bearer::{holds_token, new_project_token, pkce_challenge, unguessable};
pub use client::{Admission, AuthMethod, BadMetadata, Client, ClientKind, Metadata, Redirect};
pub use directory::Directory;
pub use enrolment::{Applicant, Codes, Enrolments, Poll, user_code};
pub use family::{Consent, Denied, Issued, Lifetimes, Presented};
pub use grant::{Grant, GrantKind, GrantState, UNNAMED_CLIENT};
pub use keys::{PublicKey, SigningKey};
pub use login::{Login, Proved};
pub use narthex_store::{from_millis, to_millis};
pub use org::{DEFAULT_ORG, Org};
pub use password::PasswordHash;
pub use token::{Audience, NewToken, Rejection, Token};
pub use totp::Authenticator;
pub use user::{Account, FIRST_USER, Federated, User};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("there is no {0} with that name or id; `narthex {0} list` shows them")]
    NotFound(&'static str),
    #[error("that {0} already exists")]
    Exists(&'static str),
    /// The text says what is wrong with the input.
    #[error("{0}")]
    Invalid(&'static str),
    /// The text says what stands in the way.
    #[error("{0}")]
    Conflict(&'static str),
    #[error("the database holds a {0} that this release cannot read")]
    Unreadable(&'static str),
    #[error(transparent)]
    Crypto(#[from] narthex_vault::Error),
    #[error(transparent)]
    Store(#[from] narthex_store::Error),
}

pub fn new_id(prefix: &str) -> String {
    format!("{prefix}_{}", hex::encode(narthex_vault::random::<8>()))
}

pub fn unix_seconds(time: std::time::SystemTime) -> u64 {
    to_millis(time).cast_unsigned() / 1000
}

pub fn check_name(name: &str) -> Result<(), Error> {
    let valid = name.len() <= 64
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-.@+".contains(c));
    let rule = "a name is 1 to 64 letters, digits and `_ - . @ +`, and starts with a letter or digit";
    valid.then_some(()).ok_or(Error::Invalid(rule))
}

#[cfg(test)]
mod tests;
