//! What makes the audit log quick to filter and to chart. The migrations say what the columns mean.

use crate::sql::{Sql, number, text};
use crate::table::table;
use crate::{Changes, Result, Row, Store};

table! { TermRow in "audit_terms" by 2 {
    term: String,
    first_seq: u64,
    offsets: Vec<u8>,
}}

table! {
    #[derive(Default)]
    MinuteRow in "audit_minutes" by 1 {
    minute: u64,
    first_seq: u64,
    last_seq: u64,
    calls: u64,
    refused: u64,
    asked: u64,
    failed: u64,
    total_ms: u64,
    max_ms: u64,
}}

impl Changes {
    /// Adds to what the minute has already.
    pub fn count(self, org: &str, row: &MinuteRow) -> Self {
        let sql = "INSERT INTO audit_minutes AS old VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (org, minute) DO UPDATE SET
            last_seq = excluded.last_seq, calls = old.calls + excluded.calls, refused = old.refused + excluded.refused,
            asked = old.asked + excluded.asked, failed = old.failed + excluded.failed, total_ms = old.total_ms + excluded.total_ms,
            max_ms = CASE WHEN old.max_ms > excluded.max_ms THEN old.max_ms ELSE excluded.max_ms END";
        self.and(Sql::new(sql, std::iter::once(text(org)).chain(row.values())))
    }
}

impl Store {
    /// The last stretch with this term that begins before `seq`, after passing over `skip` of them.
    pub async fn stretch_before(&self, org: &str, term: &str, seq: u64, skip: u64) -> Result<Option<TermRow>> {
        let sql = "SELECT * FROM audit_terms WHERE org = ? AND term = ? AND first_seq < ? ORDER BY first_seq DESC LIMIT 1 OFFSET ?";
        Ok(self.select(Sql::new(sql, [text(org), text(term), number(seq), number(skip)])).await?.pop())
    }

    /// The org's first record in this minute or after it.
    pub async fn first_seq_since(&self, org: &str, minute: u64) -> Result<Option<u64>> {
        let sql = "SELECT first_seq FROM audit_minutes WHERE org = ? AND minute >= ? ORDER BY minute LIMIT 1";
        self.number(Sql::new(sql, [text(org), number(minute)])).await
    }

    pub async fn last_seq_until(&self, org: &str, minute: u64) -> Result<Option<u64>> {
        let sql = "SELECT last_seq FROM audit_minutes WHERE org = ? AND minute <= ? ORDER BY minute DESC LIMIT 1";
        self.number(Sql::new(sql, [text(org), number(minute)])).await
    }

    /// Sums over `width` minutes each, from the minute `since` on. A row's `minute` is its number among them.
    pub async fn minutes(&self, org: &str, since: u64, width: u64) -> Result<Vec<MinuteRow>> {
        let sums = ["calls", "refused", "asked", "failed", "total_ms"]
            .map(|column| format!("CAST(sum({column}) AS BIGINT) AS {column}"));
        let sql = format!(
            "SELECT (minute - ?) / ? AS minute, min(first_seq) AS first_seq, max(last_seq) AS last_seq, {}, max(max_ms) AS max_ms
             FROM audit_minutes WHERE org = ? AND minute >= ? GROUP BY 1",
            sums.join(", ")
        );
        self.select(Sql::new(&sql, [number(since), number(width), text(org), number(since)])).await
    }
}
