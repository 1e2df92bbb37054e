//! The nodes' own chains of audit records, to which each appends without waiting for another.

use std::time::SystemTime;

use crate::sql::{Sql, number, text};
use crate::table::table;
use crate::{Changes, INSTALLATION, Result, Row, Store};

table! { BatchRow in "audit_batches" by 2 {
    node: String,
    first_seq: u64,
    last_seq: u64,
    events: String,
    mac: Vec<u8>,
    made_at: SystemTime,
}}

impl Store {
    /// Durable when it returns. It can be repeated after a failure.
    pub async fn append_batch(&self, row: &BatchRow) -> Result<()> {
        let insert = || {
            let sql = "INSERT INTO audit_batches VALUES ('', ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING";
            Sql::new(sql, row.values())
        };
        let Some(cluster) = &self.cluster else { return self.commit(Changes::default().and(insert())).await };
        let mut line = cluster.batches.lock().await;
        line.run(|connection| Box::pin(insert().query().execute(connection))).await.map(drop)
    }

    /// The oldest, with each node's in their order: enough of them to hold `records`, if there are so many.
    pub async fn batches(&self, records: u64) -> Result<Vec<BatchRow>> {
        let sql = "SELECT node, first_seq, last_seq, events, mac, made_at FROM (
                SELECT *, sum(last_seq - first_seq + 1) OVER (ORDER BY made_at, node, first_seq) AS running FROM audit_batches
            ) oldest WHERE running - (last_seq - first_seq + 1) < ? ORDER BY made_at, node, first_seq";
        self.select(Sql::new(sql, [number(records)])).await
    }

    pub async fn has_batches(&self) -> Result<bool> {
        Ok(self.number(Sql::new("SELECT first_seq FROM audit_batches LIMIT 1", [])).await?.is_some())
    }

    pub async fn last_batch(&self, node: &str) -> Result<Option<BatchRow>> {
        let sql = "SELECT * FROM audit_batches WHERE org = ? AND node = ? ORDER BY first_seq DESC LIMIT 1";
        Ok(self.select(Sql::new(sql, [text(INSTALLATION), text(node)])).await?.pop())
    }
}

impl Changes {
    /// The node's batches, up to the one that begins with `first_seq`.
    pub fn delete_batches(self, node: &str, first_seq: u64) -> Self {
        let sql = "DELETE FROM audit_batches WHERE org = ? AND node = ? AND first_seq <= ?";
        self.and(Sql::new(sql, [text(INSTALLATION), text(node), number(first_seq)]))
    }
}
