//! Fills an empty database from a copy, in one transaction. One from an earlier release goes into that release's
//! tables, which are then migrated as any others would be.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value as Json;
use sqlx::{Any, AssertSqlSafe, Transaction};

use super::Kind;
use crate::column::Value;
use crate::sql::Sql;
use crate::{Changes, Error, Location, Result, Searchable, Store, migrate};

const ROWS_AT_ONCE: usize = 64;

/// Dropping it leaves the database empty.
pub struct Loading {
    transaction: Transaction<'static, Any>,
    store: Store,
    table: &'static str,
    kinds: Vec<Kind>,
    rows: Vec<Vec<Value>>,
}

impl Loading {
    pub async fn begin(location: &Location, format: i64) -> Result<Self> {
        let (format, store) = (migrate::supported(format)?, Store::connect(location).await?);
        let mut transaction = migrate::begin(&store).await?;
        if migrate::version(&mut transaction, store.is_shared()).await? > 0 {
            return Err(Error::NotEmpty);
        }
        migrate::up_to(&mut transaction, store.is_shared(), format).await?;
        Ok(Self { transaction, store, table: "", kinds: Vec::new(), rows: Vec::new() })
    }

    /// Whole lines, as a [`Snapshot`](super::Snapshot) gives them.
    pub async fn add(&mut self, piece: &str) -> Result<()> {
        for line in piece.lines() {
            match serde_json::from_str(line) {
                Ok(Json::String(name)) => {
                    self.flush().await?;
                    let known = super::tables().find(|table| *table == name);
                    self.table = known.ok_or_else(|| Error::BadCopy(format!("it names the table {name:?}")))?;
                    self.kinds = super::columns(&mut self.transaction, self.store.is_shared(), self.table).await?;
                }
                Ok(Json::Array(row)) if row.len() == self.kinds.len() => {
                    let row = row.into_iter().zip(&self.kinds).map(value).collect::<Option<_>>();
                    self.rows.push(row.ok_or_else(|| self.misfit())?);
                }
                _ => return Err(self.misfit()),
            }
            if self.rows.len() == ROWS_AT_ONCE {
                self.flush().await?;
            }
        }
        self.flush().await
    }

    /// The two databases index capsules' entries differently, so that is done anew. `text_of` is given each body.
    pub async fn finish(mut self, text_of: impl Fn(&[u8]) -> Option<String>, last: Changes) -> Result<()> {
        let (is_postgres, mut after) = (self.store.is_shared(), i64::MIN);
        migrate::up_to(&mut self.transaction, is_postgres, migrate::LATEST).await?;
        let next =
            "SELECT search_id, uri, body FROM capsule_entries JOIN capsule_versions USING (org, capsule, uri, version)
                    JOIN capsule_blobs USING (org, capsule, hash) WHERE search_id > $1 ORDER BY search_id LIMIT 1";
        while let Some((id, uri, body)) =
            sqlx::query_as::<_, (i64, String, Vec<u8>)>(next).bind(after).fetch_optional(&mut *self.transaction).await?
        {
            let (path, body) = (uri.split_once("://").unwrap_or_default().1, text_of(&body).unwrap_or_default());
            Searchable { path, body: &body }
                .insert(Some(id), is_postgres)
                .query()
                .execute(&mut *self.transaction)
                .await?;
            after = id;
        }
        if is_postgres {
            let go_on = "SELECT setval('capsule_search_rowid_seq', max(rowid)) FROM capsule_search; ANALYZE";
            sqlx::raw_sql(AssertSqlSafe(go_on)).execute(&mut *self.transaction).await?;
        }
        self.store.finish(self.transaction, last).await?;
        self.store.close().await;
        Ok(())
    }

    async fn flush(&mut self) -> Result<()> {
        if self.rows.is_empty() {
            return Ok(());
        }
        let places = vec![format!("({})", vec!["?"; self.kinds.len()].join(", ")); self.rows.len()].join(", ");
        let insert = Sql::new(&format!("INSERT INTO {} VALUES {places}", self.table), self.rows.drain(..).flatten());
        Ok(insert.query().execute(&mut *self.transaction).await.map(drop)?)
    }

    fn misfit(&self) -> Error {
        Error::BadCopy(format!("a row does not fit the table {:?}", self.table))
    }
}

fn value((json, kind): (Json, &Kind)) -> Option<Value> {
    Some(match kind {
        Kind::Text => Value::Text(serde_json::from_value(json).ok()?),
        Kind::Integer => Value::Integer(serde_json::from_value(json).ok()?),
        Kind::Bytes => {
            let encoded: Option<String> = serde_json::from_value(json).ok()?;
            Value::Bytes(encoded.map(|encoded| BASE64_STANDARD.decode(encoded)).transpose().ok()?)
        }
    })
}
