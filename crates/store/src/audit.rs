//! The audit log: one chain for the whole installation, each record tagged with its org.

use std::sync::{Arc, LazyLock};
use std::vec::IntoIter;

use sqlx::any::AnyRow;
use sqlx::{AnyConnection, AssertSqlSafe, Connection, Row};

use crate::column::Value;
use crate::sql::{Sql, number, text};
use crate::{Changes, Result, Store, Turn};

/// Few enough that an insert for each number of rows stays prepared.
const ROWS_AT_ONCE: usize = 64;

/// By the number of rows. SQLite looks each `$1` up in a list, which costs more than storing its value.
static SQLITE_INSERTS: LazyLock<Vec<Arc<str>>> = LazyLock::new(|| inserts(|_| "?".into()));
static POSTGRES_INSERTS: LazyLock<Vec<Arc<str>>> = LazyLock::new(|| inserts(|position| format!("${position}")));

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AuditRow {
    pub seq: i64,
    pub org: String,
    pub record: String,
    pub mac: Vec<u8>,
    pub capsule: Option<String>,
}

impl Turn<'_> {
    /// Durable when it returns: all of the rows and the `rest`, or nothing.
    pub async fn append_audit(&mut self, rows: Vec<AuditRow>, rest: Changes) -> Result<()> {
        let (store, mut rows) = (self.store, rows.into_iter());
        let inserts = if store.is_shared() { &POSTGRES_INSERTS } else { &SQLITE_INSERTS };
        let connection = self.connection().await?;
        // One statement is atomic by itself, and callers are waiting for each round trip.
        if (1..=ROWS_AT_ONCE).contains(&rows.len()) && store.is_nothing(&rest) {
            return insert_some(connection, inserts, &mut rows).await;
        }
        let mut transaction = connection.begin().await?;
        while rows.len() > 0 {
            insert_some(&mut transaction, inserts, &mut rows).await?;
        }
        store.finish(transaction, rest).await
    }
}

impl Store {
    pub async fn audit_head(&self) -> Result<Option<AuditRow>> {
        Ok(self.audit_rows("ORDER BY seq DESC LIMIT 1", []).await?.pop())
    }

    /// The chain in order, across orgs, for verifying it.
    pub async fn audit_after(&self, seq: i64, limit: i64) -> Result<Vec<AuditRow>> {
        self.audit_rows("WHERE seq > ? ORDER BY seq LIMIT ?", [number(seq), number(limit)]).await
    }

    /// One org's records in order.
    pub async fn org_audit_after(&self, org: &str, seq: i64, limit: i64) -> Result<Vec<AuditRow>> {
        self.audit_rows("WHERE org = ? AND seq > ? ORDER BY seq LIMIT ?", [text(org), number(seq), number(limit)]).await
    }

    /// One org's records, latest first.
    pub async fn org_audit_before(&self, org: &str, seq: u64, limit: u64) -> Result<Vec<AuditRow>> {
        let which = "WHERE org = ? AND seq < ? ORDER BY seq DESC LIMIT ?";
        self.audit_rows(which, [text(org), number(seq), number(limit)]).await
    }

    pub async fn audit_record(&self, org: &str, seq: u64) -> Result<Option<AuditRow>> {
        Ok(self.audit_rows("WHERE seq = ?", [number(seq)]).await?.pop().filter(|row| row.org == org))
    }

    /// Those about one capsule, latest first.
    pub async fn capsule_audit_before(&self, org: &str, capsule: &str, seq: i64, limit: i64) -> Result<Vec<AuditRow>> {
        let which = "WHERE org = ? AND capsule = ? AND seq < ? ORDER BY seq DESC LIMIT ?";
        self.audit_rows(which, [text(org), text(capsule), number(seq), number(limit)]).await
    }

    /// The position after which an org has just `count` records.
    pub async fn org_audit_tail(&self, org: &str, count: i64) -> Result<i64> {
        let query = sqlx::query_scalar("SELECT seq FROM audit WHERE org = $1 ORDER BY seq DESC LIMIT 1 OFFSET $2");
        Ok(query.bind(org).bind(count).fetch_optional(&self.pool).await?.unwrap_or(0))
    }

    async fn audit_rows(&self, which: &str, values: impl IntoIterator<Item = Value>) -> Result<Vec<AuditRow>> {
        let sql = Sql::new("SELECT seq, org, record, mac, capsule FROM audit", []).then(which, values);
        Ok(sql.query().try_map(audit_row).fetch_all(&self.pool).await?)
    }
}

fn inserts(parameter: fn(usize) -> String) -> Vec<Arc<str>> {
    let row = |n: usize| format!("({})", [1, 2, 3, 4, 5].map(|column| parameter(5 * n + column)).join(", "));
    let values = |rows| (0..rows).map(row).collect::<Vec<_>>().join(", ");
    (0..=ROWS_AT_ONCE)
        .map(|rows| format!("INSERT INTO audit (seq, org, record, mac, capsule) VALUES {}", values(rows)).into())
        .collect()
}

async fn insert_some(
    connection: &mut AnyConnection,
    inserts: &[Arc<str>],
    rows: &mut IntoIter<AuditRow>,
) -> Result<()> {
    let sql = inserts.get(rows.len().min(ROWS_AT_ONCE)).cloned().unwrap_or_default();
    let mut insert = sqlx::query(AssertSqlSafe(sql));
    for row in rows.take(ROWS_AT_ONCE) {
        insert = insert.bind(row.seq).bind(row.org).bind(row.record).bind(row.mac).bind(row.capsule);
    }
    Ok(insert.execute(connection).await.map(drop)?)
}

/// A field of the wrong type reads as empty, so that the verifier can name its record.
fn audit_row(row: AnyRow) -> sqlx::Result<AuditRow> {
    Ok(AuditRow {
        seq: row.try_get(0)?,
        org: row.try_get(1).unwrap_or_default(),
        record: row.try_get(2).unwrap_or_default(),
        mac: row.try_get(3).unwrap_or_default(),
        capsule: row.try_get(4).unwrap_or_default(),
    })
}
