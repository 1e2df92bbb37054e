//! Changes one capsule, in a transaction that no other change of it can overlap.

use sqlx::{Any, Row as _, Transaction};

use super::{Searchable, VersionRow};
use crate::column::Value;
use crate::sql::{Sql, number, text};
use crate::{Changes, Result, Row, Store, Topic};

/// What a version costs beside its content, so that empty ones cannot be made without end.
const OVERHEAD: u64 = 1024;

/// Dropping it undoes everything.
pub struct Editing {
    transaction: Transaction<'static, Any>,
    store: Store,
    org: String,
    capsule: String,
    used: u64,
}

impl Store {
    /// `None` if the capsule is gone.
    pub async fn edit_capsule(&self, org: &str, capsule: &str) -> Result<Option<Editing>> {
        let mut transaction = self.pool.begin().await?;
        // Writing first takes the lock before anything is read.
        let lock = "UPDATE capsules SET used = used WHERE org = ? AND name = ? RETURNING used";
        let lock = Sql::new(lock, [text(org), text(capsule)]).query().try_map(|row| row.try_get::<i64, _>(0));
        let used = lock.fetch_all(&mut *transaction).await?.pop().map(i64::cast_unsigned);
        let (store, org, capsule) = (self.clone(), org.into(), capsule.into());
        Ok(used.map(|used| Editing { transaction, store, org, capsule, used }))
    }
}

impl Editing {
    pub fn used(&self) -> u64 {
        self.used
    }

    /// The last that was served, even if it deleted the entry.
    pub async fn served(&mut self, uri: &str) -> Result<Option<VersionRow>> {
        let sql = self.ours("SELECT * FROM capsule_versions");
        let sql = sql.then("AND uri = ? AND state = 'served' ORDER BY version DESC LIMIT 1", [text(uri)]);
        Ok(sql.query().try_map(VersionRow::read).fetch_optional(&mut *self.transaction).await?)
    }

    pub async fn pending(&mut self) -> Result<Vec<VersionRow>> {
        let sql = self.ours("SELECT * FROM capsule_versions").then("AND state = 'pending'", []);
        Ok(sql.query().try_map(VersionRow::read).fetch_all(&mut *self.transaction).await?)
    }

    pub async fn next_version(&mut self, uri: &str) -> Result<u64> {
        let sql = self.ours("SELECT version FROM capsule_versions");
        Ok(self.number(sql.then("AND uri = ? ORDER BY version DESC LIMIT 1", [text(uri)])).await?.unwrap_or(0) + 1)
    }

    pub async fn body(&mut self, hash: &str) -> Result<Vec<u8>> {
        let sql = self.ours("SELECT body FROM capsule_blobs").then("AND hash = ?", [text(hash)]);
        Ok(sql.query().try_map(|row| row.try_get(0)).fetch_one(&mut *self.transaction).await?)
    }

    /// Each is charged in full, or the quota would tell whether the same content is kept elsewhere.
    pub async fn add_version(&mut self, row: &VersionRow, body: Vec<u8>) -> Result<()> {
        if let Some(hash) = &row.hash {
            let values = [text(&self.org), text(&self.capsule), text(hash), Value::Bytes(Some(body))];
            self.run(Sql::new("INSERT INTO capsule_blobs VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING", values)).await?;
        }
        self.used += row.size + OVERHEAD;
        self.update_version(row).await
    }

    pub async fn update_version(&mut self, row: &VersionRow) -> Result<()> {
        Changes::default().put(&self.org, row).run(&mut self.transaction).await
    }

    /// Makes it the version that is listed and found.
    pub async fn serve(&mut self, row: &VersionRow, searchable: Searchable<'_>) -> Result<()> {
        let unlist = self.ours("DELETE FROM capsule_entries").then("AND uri = ? RETURNING search_id", [text(&row.uri)]);
        if let Some(id) = self.number(unlist).await? {
            self.run(Sql::new("DELETE FROM capsule_search WHERE rowid = ?", [number(id)])).await?;
        }
        if row.hash.is_none() {
            return Ok(());
        }
        self.run(searchable.insert(None, self.store.is_shared())).await?;
        let id = if self.store.is_shared() { "lastval()" } else { "last_insert_rowid()" };
        let values = [text(&self.org), text(&self.capsule), text(&row.uri), number(row.version)];
        self.run(Sql::new(&format!("INSERT INTO capsule_entries VALUES (?, ?, ?, ?, {id})"), values)).await
    }

    /// Drops every version but what is served now or waits.
    pub async fn prune(mut self) -> Result<()> {
        let old = "AND state != 'pending' AND NOT EXISTS (
            SELECT 1 FROM capsule_entries e WHERE e.org = v.org AND e.capsule = v.capsule AND e.uri = v.uri AND e.version = v.version)";
        self.run(self.ours("DELETE FROM capsule_versions AS v").then(old, [])).await?;
        let unused = "AND hash IN (SELECT hash FROM capsule_blobs WHERE org = $1 AND capsule = $2
                            EXCEPT SELECT hash FROM capsule_versions WHERE org = $1 AND capsule = $2)";
        self.run(self.ours("DELETE FROM capsule_blobs").then(unused, [])).await?;
        let total = format!("SELECT CAST(coalesce(sum(size + {OVERHEAD}), 0) AS BIGINT) FROM capsule_versions");
        self.used = self.number(self.ours(&total)).await?.unwrap_or(0);
        self.commit().await
    }

    /// The capsule, with all that is in it.
    pub async fn remove(mut self) -> Result<()> {
        let found = self.ours("DELETE FROM capsule_search WHERE rowid IN (SELECT search_id FROM capsule_entries");
        self.run(found.then(")", [])).await?;
        self.run(self.ours("DELETE FROM capsule_requests")).await?;
        self.run(Sql::new("DELETE FROM capsules WHERE org = ? AND name = ?", [text(&self.org), text(&self.capsule)]))
            .await?;
        let gone = Changes::default().about(&self.org, Topic::Capsule(self.capsule.into()));
        self.store.finish(self.transaction, gone).await
    }

    pub async fn commit(mut self) -> Result<()> {
        let values = [number(self.used), text(&self.org), text(&self.capsule)];
        self.run(Sql::new("UPDATE capsules SET used = ? WHERE org = ? AND name = ?", values)).await?;
        Ok(self.transaction.commit().await?)
    }

    fn ours(&self, statement: &str) -> Sql {
        Sql::new(statement, []).then("WHERE org = ? AND capsule = ?", [text(&self.org), text(&self.capsule)])
    }

    async fn run(&mut self, sql: Sql) -> Result<()> {
        Ok(sql.query().execute(&mut *self.transaction).await.map(drop)?)
    }

    async fn number(&mut self, sql: Sql) -> Result<Option<u64>> {
        let mut rows = sql.query().try_map(|row| row.try_get::<i64, _>(0)).fetch_all(&mut *self.transaction).await?;
        Ok(rows.pop().map(i64::cast_unsigned))
    }
}
