//! Copies of a whole installation: backups, and moving to PostgreSQL.

mod file;
mod making;
mod migration;
mod restoring;

pub(crate) use making::make;
pub use migration::migrate;
pub use restoring::{Backup, Unlocking};
