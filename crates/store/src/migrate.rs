//! Migrations only ever append: a released one is never edited.

use sqlx::{AnyPool, AssertSqlSafe};

use crate::{Error, Location, Result};

const MIGRATIONS: &[&str] = &[include_str!("../migrations/0001_first.sql")];

pub(crate) async fn run(pool: &AnyPool, location: &Location) -> Result<()> {
    let supported = MIGRATIONS.len() as i64;
    let found = version(pool, location).await?;
    if found > supported {
        return Err(Error::Newer { found, supported });
    }
    let (bytes, sorted, marker) = match location {
        Location::Sqlite(_) => {
            sqlx::raw_sql("PRAGMA journal_mode = WAL").execute(pool).await?;
            ("BLOB", "TEXT", "-- SQLite:")
        }
        Location::Postgres(_) => ("BYTEA", r#"TEXT COLLATE "C""#, "-- PostgreSQL:"),
    };
    for (version, sql) in (1_i64..).zip(MIGRATIONS).filter(|(version, _)| *version > found) {
        let mut transaction = pool.begin().await?;
        let versions = "CREATE TABLE IF NOT EXISTS schema_migrations (version BIGINT PRIMARY KEY)";
        sqlx::raw_sql(versions).execute(&mut *transaction).await?;
        let sql = sql.replace("BYTES", bytes).replace("SORTED", sorted).replace(marker, "");
        sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut *transaction).await?;
        sqlx::query("INSERT INTO schema_migrations VALUES ($1)").bind(version).execute(&mut *transaction).await?;
        transaction.commit().await?;
    }
    Ok(())
}

/// Reads only, so that a database we must refuse stays as it was.
async fn version(pool: &AnyPool, location: &Location) -> Result<i64> {
    let exists = match location {
        Location::Sqlite(_) => "SELECT count(*) FROM sqlite_master WHERE name = 'schema_migrations'",
        Location::Postgres(_) => "SELECT count(to_regclass('schema_migrations'))",
    };
    if sqlx::query_scalar::<_, i64>(exists).fetch_one(pool).await? == 0 {
        return Ok(0);
    }
    Ok(sqlx::query_scalar("SELECT coalesce(max(version), 0) FROM schema_migrations").fetch_one(pool).await?)
}
