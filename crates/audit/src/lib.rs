//! The audit record, its chain, its signed trees, and their verifiers. Where records are kept is not this crate's business.

mod branch;
mod chain;
mod checkpoint;
pub mod csv;
pub mod export;
mod follower;
mod line;
mod record;
mod redact;
pub mod tree;

pub use branch::{Batch, Branch};
pub use chain::{Broken, Chain, Link};
pub use checkpoint::{Checkpoint, Signer, VerifierKey};
pub use follower::{Fault, Follower, PRUNE, Pruned, Summary};
pub use line::{is_invisible, line, printable};
pub use record::{Decision, Digest, Event, Failure, Grounds, Kind, Origin, Place, Record, Touch, timestamp};
pub use redact::Redactor;

#[cfg(test)]
mod tests;
