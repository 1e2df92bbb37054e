//! How nodes on one PostgreSQL keep in step. Each holds in memory what deciding a call needs. Whoever changes any of
//! that takes a [`Turn`], and says in the feed what it changed. Every request first reads the feed.

mod batches;
mod feed;
mod line;
mod nodes;
mod turn;

use sqlx::any::AnyConnectOptions;
use sqlx::{AnyConnection, AnyPool};
use tokio::sync::{Mutex, Semaphore};

pub use self::batches::BatchRow;
use self::feed::Feed;
pub use self::feed::{Change, Topic};
use self::line::Line;
pub use self::nodes::{MailboxRow, NodeRow};
pub use self::turn::{Lock, Turn};
use crate::Result;

/// Advisory locks have numbers. Ours are hashes of the schema and a name, seeded with "narthex" in ASCII.
const NUMBER: &str = "hashtextextended(concat(current_schema, ' ', CAST($1 AS TEXT)), 31069391645336952)";

pub(crate) struct Cluster {
    pub(crate) feed: Feed,
    /// A turn holds a connection for as long as it lasts, so turns have their own.
    turns: AnyPool,
    crowd: Semaphore,
    batches: Mutex<Line>,
    /// Holds the lock on this node's id.
    presence: Mutex<Line>,
}

impl Cluster {
    pub(crate) async fn connect(options: &AnyConnectOptions) -> Result<Self> {
        let line = || Line::new(options.clone());
        // A pool would try again and again, and then not say what was wrong.
        let mut first = line();
        first.connect().await?;
        Ok(Self {
            feed: Feed::new(first),
            turns: turn::pool(options.clone()),
            crowd: Semaphore::new(turn::CROWD),
            batches: line().into(),
            presence: line().into(),
        })
    }

    pub(crate) async fn close(&self) {
        self.presence.lock().await.close().await;
        self.batches.lock().await.close().await;
        self.feed.close().await;
        self.turns.close().await;
    }
}

/// Has the database free the locks of a node that has vanished within half a minute, and of one that hangs in a
/// transaction within two. What we acknowledge must be on its disk, whatever its default.
pub(crate) async fn prepare(connection: &mut AnyConnection) -> sqlx::Result<()> {
    let settings = "SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
        SET idle_in_transaction_session_timeout = '2min'; SET default_transaction_isolation = 'read committed';
        SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";
    sqlx::raw_sql(settings).execute(connection).await.map(drop)
}

pub(crate) async fn lock_until_commit(transaction: &mut AnyConnection, name: &str) -> Result<()> {
    let sql = format!("SELECT 1 FROM pg_advisory_xact_lock({NUMBER})");
    Ok(sqlx::query(sqlx::AssertSqlSafe(sql)).bind(name).execute(transaction).await.map(drop)?)
}

async fn try_lock(connection: &mut AnyConnection, name: &str) -> sqlx::Result<bool> {
    let sql = format!("SELECT pg_try_advisory_lock({NUMBER})");
    sqlx::query_scalar(sqlx::AssertSqlSafe(sql)).bind(name).fetch_one(connection).await
}
