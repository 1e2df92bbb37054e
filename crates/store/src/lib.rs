//! All SQL and migrations, for SQLite and PostgreSQL. A call on a tenant's rows takes the org,
//! but for upkeep across orgs and the look-ups that find out whose a credential or request is.

mod access;
mod activity;
mod audit;
mod capsules;
mod cluster;
mod column;
mod containment;
mod copy;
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
use sqlx::{AnyPool, ConnectOptions};

use self::cluster::Cluster;
use self::migrate::WhenEmpty;

pub use access::{
    AdmissionRow, ClientRow, FamilyRow, GrantRow, GrantRows, LoginRow, OrgRow, PasskeyRow, TokenRow, UserRow,
};
pub use activity::{MinuteRow, TermRow};
pub use audit::AuditRow;
pub use capsules::{CapsuleRequestRow, CapsuleRow, Editing, Filter, MemberRow, Searchable, VersionRow, words};
pub use cluster::{BatchRow, Change, Lock, MailboxRow, NodeRow, Topic, Turn};
pub use column::{from_millis, to_millis};
pub use containment::{AllowanceRow, ApprovalRow, FactRow, PinRow};
pub use copy::{Loading, Snapshot};
pub use delivery::{
    AccessRequestRow, AgentRow, DaemonRow, DeviceRow, OutboxRow, ProjectGrantRow, ProjectRow, ProjectTokenRow,
    TicketRow,
};
pub use evidence::{CheckpointRow, CursorRow, SubtreeRow, TreeRow};
pub use secrets::{DataKey, SecretRow, SlotRow};
pub use table::{Changes, Row};

/// The org of what belongs to no org.
pub const INSTALLATION: &str = "";

const WAIT_FOR_CONNECTION: Duration = Duration::from_secs(5);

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
    #[error(
        "a node with this home's id is running already, or has only just died. If the home is a copy, remove its `node.id`"
    )]
    SameNode,
    #[error("that database is not empty; nothing was changed")]
    NotEmpty,
    #[error("the database is empty: it is not the one this home was made with. Check its URL, or restore a backup")]
    Empty,
    #[error("the copy is damaged: {0}")]
    BadCopy(String),
    #[error("the database does not answer")]
    Silent,
    #[error("this node cannot tell what has changed: {0}")]
    Behind(Arc<str>),
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
}

type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone)]
pub struct Store {
    pool: AnyPool,
    /// `None` on SQLite, where the lock on the home leaves one process alone with the database.
    cluster: Option<Arc<Cluster>>,
}

impl Store {
    /// Connects, and brings the tables up to this release's format.
    pub async fn open(location: &Location) -> Result<Self> {
        Self::migrated(location, WhenEmpty::Fill).await
    }

    /// The same for one that has been in use. If it is empty it stays so, for a backup to be restored into.
    pub async fn reopen(location: &Location) -> Result<Self> {
        Self::migrated(location, WhenEmpty::Refuse).await
    }

    async fn migrated(location: &Location, when_empty: WhenEmpty) -> Result<Self> {
        let store = Self::connect(location).await?;
        let opening = async {
            migrate::run(&store, when_empty).await?;
            store.start_following().await
        };
        match opening.await {
            Ok(()) => Ok(store),
            Err(error) => {
                store.close().await;
                Err(error)
            }
        }
    }

    async fn connect(location: &Location) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let pool = AnyPoolOptions::new().acquire_timeout(WAIT_FOR_CONNECTION);
        match location {
            Location::Sqlite(path) => {
                // SQLite would create it readable by everyone.
                if !path.exists() {
                    OpenOptions::new().append(true).create(true).mode(0o600).open(path).map_err(sqlx::Error::Io)?;
                }
                let url = format!("sqlite:{}", percent_encode(path.as_os_str().as_bytes(), NON_ALPHANUMERIC));
                // Only a connection over a network can break while it lies idle.
                Ok(Self {
                    pool: pool.max_connections(6).test_before_acquire(false).connect(&url).await?,
                    cluster: None,
                })
            }
            Location::Postgres(url) => {
                let options = url.parse::<sqlx::any::AnyConnectOptions>()?.disable_statement_logging();
                let cluster = Some(Cluster::connect(&options).await?.into());
                let pool =
                    pool.max_connections(8).after_connect(|connection, _| Box::pin(cluster::prepare(connection)));
                Ok(Self { pool: pool.connect_lazy_with(options), cluster })
            }
        }
    }

    /// Whether other nodes may be using the database too, as they may on PostgreSQL.
    pub fn is_shared(&self) -> bool {
        self.cluster.is_some()
    }

    pub async fn close(&self) {
        self.pool.close().await;
        if let Some(cluster) = &self.cluster {
            cluster.close().await;
        }
    }
}

#[cfg(test)]
mod tests;
