//! Reads entries, each time through a filter.

use sqlx::Row as _;

use super::{Filter, VersionRow};
use crate::sql::{Sql, number, text};
use crate::{Result, Store};

impl Store {
    /// Latest first: those that were served, and the one of this grant's that waits for review.
    pub async fn versions(
        &self,
        filter: &Filter,
        uri: &str,
        grant: &str,
        before: u64,
        limit: usize,
    ) -> Result<Vec<VersionRow>> {
        let sql = filter.on(Sql::new("SELECT e.* FROM capsule_versions e WHERE", [])).then(
            "AND uri = ? AND version < ? AND (state = 'served' OR (state = 'pending' AND grant_id = ?))
             ORDER BY version DESC LIMIT ?",
            [text(uri), number(before), text(grant), number(limit)],
        );
        self.select(sql).await
    }

    /// A body is reached only by way of a version: its hash is no address.
    pub async fn body(&self, filter: &Filter, uri: &str, version: u64, at_most: u64) -> Result<Option<Vec<u8>>> {
        let sql = "SELECT (SELECT substr(b.body, 1, CAST(? AS INTEGER)) FROM capsule_blobs b
                           WHERE b.org = e.org AND b.capsule = e.capsule AND b.hash = e.hash)
                   FROM capsule_versions e WHERE";
        let sql = filter.on(Sql::new(sql, [number(at_most.min(i32::MAX as u64))]));
        let query = sql.then("AND e.uri = ? AND e.version = ?", [text(uri), number(version)]).query();
        let found = query.try_map(|row| row.try_get::<Option<Vec<u8>>, _>(0)).fetch_optional(&self.pool).await?;
        Ok(found.map(Option::unwrap_or_default))
    }

    /// What is served now, in the order of the URIs, from `from` on.
    pub async fn entries(&self, filter: &Filter, from: &str, limit: usize) -> Result<Vec<VersionRow>> {
        let sql = filter.on(Sql::new("SELECT v.* FROM (SELECT * FROM capsule_entries e WHERE", [])).then(
            "AND e.uri >= ? ORDER BY e.uri LIMIT ?) e
             JOIN capsule_versions v USING (org, capsule, uri, version) ORDER BY v.uri",
            [text(from), number(limit)],
        );
        self.select(sql).await
    }

    pub async fn count_entries(&self, filter: &Filter) -> Result<u64> {
        self.number(filter.on(Sql::new("SELECT count(*) FROM capsule_entries e WHERE", [])))
            .await
            .map(Option::unwrap_or_default)
    }

    pub async fn pending_versions(&self, filter: &Filter) -> Result<Vec<VersionRow>> {
        let sql = filter.on(Sql::new("SELECT e.* FROM capsule_versions e WHERE state = 'pending' AND", []));
        self.select(sql).await
    }

    pub async fn quota_used(&self, org: &str, capsule: &str) -> Result<u64> {
        self.number(Sql::new("SELECT used FROM capsules WHERE org = ? AND name = ?", [text(org), text(capsule)]))
            .await
            .map(Option::unwrap_or_default)
    }
}
