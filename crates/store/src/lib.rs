//! All SQL and migrations, for SQLite and PostgreSQL. Every call that touches a tenant's rows
//! takes the org.

mod access;
mod activity;
mod audit;
mod capsules;
mod column;
mod containment;
mod delivery;
mod evidence;
mod migrate;
mod secrets;
mod sql;
mod table;

use std::fs::OpenOptions;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use sqlx::any::AnyPoolOptions;
use sqlx::{AnyConnection, AnyPool, Connection};
use tokio::sync::Mutex;

pub use access::{AdmissionRow, ClientRow, FamilyRow, GrantRow, LoginRow, OrgRow, PasskeyRow, TokenRow, UserRow};
pub use activity::{MinuteRow, TermRow};
pub use audit::AuditRow;
pub use capsules::{CapsuleRequestRow, CapsuleRow, Editing, Filter, MemberRow, Searchable, VersionRow, words};
pub use column::{from_millis, to_millis};
pub use containment::{AllowanceRow, FactRow, PinRow};
pub use delivery::{AccessRequestRow, AgentRow, DaemonRow, OutboxRow, ProjectGrantRow, ProjectRow, ProjectTokenRow};
pub use evidence::{CheckpointRow, CursorRow, SubtreeRow, TreeRow};
pub use secrets::{DataKey, SecretRow, SlotRow};
pub use table::{Changes, Row};

/// The org of what belongs to no org.
pub const INSTALLATION: &str = "";

const WAIT_FOR_CONNECTION: Duration = Duration::from_secs(5);

/// "narthex" in ASCII: the advisory lock that makes one server the owner of a PostgreSQL database.
const OWNER_LOCK: i64 = 0x006e_6172_7468_6578;

#[derive(Clone)]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(String),
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "the database has format {found}, from a newer Narthex; this one reads up to {supported}. \
         Nothing was changed: upgrade Narthex"
    )]
    Newer { found: i64, supported: i64 },
    #[error("another Narthex server is using this database; stop it first")]
    InUse,
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
}

type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone)]
pub struct Store {
    pool: AnyPool,
    is_postgres: bool,
    owner: Arc<Mutex<Option<AnyConnection>>>,
}

impl Store {
    /// Connects, and brings the tables up to this release's format.
    pub async fn open(location: &Location) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let (url, connections, owner) = match location {
            Location::Sqlite(path) => {
                // SQLite would create it readable by everyone.
                if !path.exists() {
                    OpenOptions::new().append(true).create(true).mode(0o600).open(path).map_err(sqlx::Error::Io)?;
                }
                (format!("sqlite:{}", percent_encode(path.as_os_str().as_bytes(), NON_ALPHANUMERIC)), 6, None)
            }
            Location::Postgres(url) => (url.clone(), 8, Some(claim(url).await?)),
        };
        let pool = AnyPoolOptions::new().max_connections(connections).acquire_timeout(WAIT_FOR_CONNECTION);
        // Only a connection over a network can break while it lies idle.
        let pool = pool.test_before_acquire(owner.is_some());
        let store =
            Self { pool: pool.connect(&url).await?, is_postgres: owner.is_some(), owner: Arc::new(Mutex::new(owner)) };
        match migrate::run(&store.pool, location).await {
            Ok(()) => Ok(store),
            Err(error) => {
                store.close().await;
                Err(error)
            }
        }
    }

    pub async fn close(&self) {
        self.pool.close().await;
        if let Some(owner) = self.owner.lock().await.take() {
            // The lock goes with the connection, however that ends.
            let _ = owner.close().await;
        }
    }
}

/// Tokens and the audit chain's head are cached in the server, so two servers would disagree.
async fn claim(url: &str) -> Result<AnyConnection> {
    let connecting = tokio::time::timeout(WAIT_FOR_CONNECTION, AnyConnection::connect(url));
    let mut connection = connecting.await.map_err(|_| sqlx::Error::PoolTimedOut)??;
    // A server that has just stopped may hold the lock a moment longer.
    for _ in 0..20 {
        let lock = sqlx::query_scalar("SELECT pg_try_advisory_lock($1)").bind(OWNER_LOCK);
        if lock.fetch_one(&mut connection).await? {
            return Ok(connection);
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    Err(Error::InUse)
}

#[cfg(test)]
mod tests;
