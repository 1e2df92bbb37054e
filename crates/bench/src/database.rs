//! What PostgreSQL does on Narthex's behalf.

use std::time::Duration;

use sqlx::PgPool;

use crate::{Result, machine};

pub(crate) struct Database {
    pool: PgPool,
    postmaster: u32,
}

/// Totals since it started.
pub(crate) struct Work {
    /// `BEGIN` and `COMMIT` count too.
    pub(crate) statements: i64,
    pub(crate) cpu: Duration,
}

impl Database {
    pub(crate) async fn open(url: &str) -> Result<Self> {
        let pool = PgPool::connect(url).await?;
        let backend: i32 = sqlx::query_scalar("SELECT pg_backend_pid()").fetch_one(&pool).await?;
        // Narthex takes only a schema that is empty or its own.
        sqlx::raw_sql("CREATE SCHEMA bench; CREATE EXTENSION pg_stat_statements SCHEMA bench").execute(&pool).await?;
        Ok(Self { pool, postmaster: machine::parent(backend.try_into()?)? })
    }

    pub(crate) async fn work(&self) -> Result<Work> {
        let count = sqlx::query_scalar("SELECT sum(calls)::BIGINT FROM bench.pg_stat_statements");
        Ok(Work { statements: count.fetch_one(&self.pool).await?, cpu: machine::family_cpu_time(self.postmaster)? })
    }
}
