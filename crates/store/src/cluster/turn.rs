//! One at a time, across all nodes: a mutex here, and behind it an advisory lock in PostgreSQL.

use std::time::Duration;

use sqlx::any::{AnyConnectOptions, AnyPoolOptions};
use sqlx::pool::PoolConnection;
use sqlx::{Any, AnyConnection, AnyPool, AssertSqlSafe, Connection};
use tokio::sync::{Mutex, MutexGuard, SemaphorePermit};
use tokio::time::timeout;

use super::NUMBER;
use crate::{Changes, Error, Result, Row, Store, WAIT_FOR_CONNECTION};

/// How many of the locks that come in any number are held at once. The others then always find a connection.
pub(super) const CROWD: usize = 6;
const CONNECTIONS: u32 = 20;
/// Longer than the database lets a node that hangs keep a lock.
const WAIT_FOR_TURN: Duration = Duration::from_secs(75);

pub struct Lock {
    store: Store,
    name: String,
    is_one_of_many: bool,
    here: Mutex<()>,
}

/// Proof that nobody else has the lock. What is committed through it fails if the lock has been lost, since both
/// use one connection.
pub struct Turn<'a> {
    pub(crate) store: &'a Store,
    connection: Option<PoolConnection<Any>>,
    _room: Option<SemaphorePermit<'a>>,
    _here: MutexGuard<'a, ()>,
}

pub(super) fn pool(options: AnyConnectOptions) -> AnyPool {
    let prepare = async |connection: &mut AnyConnection| {
        super::prepare(connection).await?;
        sqlx::raw_sql("SET idle_session_timeout = '1min'").execute(connection).await.map(drop)
    };
    let pool = AnyPoolOptions::new().max_connections(CONNECTIONS).acquire_timeout(WAIT_FOR_CONNECTION);
    pool.idle_timeout(Duration::from_secs(20))
        .after_connect(move |connection, _| Box::pin(prepare(connection)))
        // However a turn ends, even while it was still being waited for.
        .after_release(|connection, _| {
            Box::pin(async {
                sqlx::raw_sql("SELECT 1 FROM pg_advisory_unlock_all()").execute(connection).await.map(|_| true)
            })
        })
        .connect_lazy_with(options)
}

impl Lock {
    pub fn new(store: &Store, name: &str) -> Self {
        Self { store: store.clone(), name: name.into(), is_one_of_many: false, here: Mutex::default() }
    }

    /// For a kind of lock of which there is one for each account, say. Its holder takes no other such lock.
    pub fn one_of_many(store: &Store, name: &str) -> Self {
        Self { is_one_of_many: true, ..Self::new(store, name) }
    }

    /// With whatever its earlier holders have changed in this node's memory too.
    pub async fn turn(&self) -> Result<Turn<'_>> {
        let turn = self.bare_turn().await?;
        self.store.catch_up().await.map(|()| turn)
    }

    /// For what is not kept in step through the feed.
    pub async fn bare_turn(&self) -> Result<Turn<'_>> {
        let mut turn = self.approach().await?;
        if let Some(connection) = &mut turn.connection {
            let lock = sqlx::query(AssertSqlSafe(format!("SELECT 1 FROM pg_advisory_lock({NUMBER})"))).bind(&self.name);
            timeout(WAIT_FOR_TURN, lock.execute(&mut **connection)).await.map_err(|_| Error::Silent)??;
        }
        Ok(turn)
    }

    /// `None` if another node has it.
    pub async fn try_turn(&self) -> Result<Option<Turn<'_>>> {
        let mut turn = self.approach().await?;
        let Some(connection) = &mut turn.connection else { return Ok(Some(turn)) };
        let trying = timeout(WAIT_FOR_CONNECTION, super::try_lock(connection, &self.name));
        Ok(trying.await.map_err(|_| Error::Silent)??.then_some(turn))
    }

    /// Keeps out only this node's other takers, and needs no database.
    pub async fn here(&self) -> MutexGuard<'_, ()> {
        self.here.lock().await
    }

    async fn approach(&self) -> Result<Turn<'_>> {
        let mut turn = Turn { store: &self.store, connection: None, _room: None, _here: self.here().await };
        if let Some(cluster) = &self.store.cluster {
            if self.is_one_of_many {
                turn._room = cluster.crowd.acquire().await.ok();
            }
            turn.connection = Some(Box::pin(cluster.turns.acquire()).await?);
        }
        Ok(turn)
    }
}

impl Turn<'_> {
    pub async fn put(&mut self, org: &str, row: &impl Row) -> Result<()> {
        self.commit(Changes::default().put(org, row)).await
    }

    pub async fn commit(&mut self, changes: Changes) -> Result<()> {
        match (&mut self.connection, self.store) {
            (Some(connection), store) if !store.is_nothing(&changes) => {
                store.finish(connection.begin().await?, changes).await
            }
            (_, store) => store.commit(changes).await,
        }
    }

    /// Whoever keeps a turn must ask this more often than once a minute.
    pub async fn is_still_held(&mut self) -> bool {
        let Some(connection) = &mut self.connection else { return true };
        matches!(timeout(WAIT_FOR_CONNECTION, sqlx::raw_sql("SELECT 1").execute(&mut **connection)).await, Ok(Ok(_)))
    }

    pub(crate) async fn connection(&mut self) -> Result<&mut AnyConnection> {
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.store.pool.acquire().await?,
        };
        Ok(self.connection.insert(connection))
    }
}
