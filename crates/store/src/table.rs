//! Tables whose rows are read and written whole. Names in SQL come
//! from the structs; every value is bound.

use std::collections::BTreeSet;

use sqlx::any::AnyRow;
use sqlx::{Any, AnyConnection, AssertSqlSafe, Transaction};

use crate::column::Value;
use crate::sql::{Sql, text};
use crate::{Result, Store, Topic};

/// Its key is the org, and then its first `KEYS` columns.
pub trait Row: Sized + Send + Unpin {
    const TABLE: &str;
    const COLUMNS: &[&str];
    const KEYS: usize;

    fn values(&self) -> Vec<Value>;

    /// What other nodes must read again when it changes, if they hold it in memory.
    fn topic(&self) -> Option<Topic> {
        None
    }
    fn read(row: AnyRow) -> sqlx::Result<Self>;
}

macro_rules! table {
    ($(#[$doc:meta])* $row:ident in $table:literal by $keys:literal { $($field:ident: $kind:ty,)+ } $(about $topic:expr)?) => {
        $(#[$doc])*
        #[derive(Clone, PartialEq, Eq)]
        #[cfg_attr(test, derive(Debug))]
        pub struct $row {
            $(pub $field: $kind,)+
        }

        impl crate::Row for $row {
            const TABLE: &str = $table;
            const COLUMNS: &[&str] = &[$(stringify!($field)),+];
            const KEYS: usize = $keys;

            fn values(&self) -> Vec<crate::column::Value> {
                vec![$(crate::column::Column::value(&self.$field)),+]
            }

            fn read(row: sqlx::any::AnyRow) -> sqlx::Result<Self> {
                Ok(Self { $($field: crate::column::Column::read(&row, stringify!($field))?),+ })
            }

            $(fn topic(&self) -> Option<crate::Topic> {
                let topic: fn(&Self) -> crate::Topic = $topic;
                Some(topic(self))
            })?
        }
    };
}
pub(crate) use table;

/// Made all together, or not at all.
#[derive(Default)]
#[must_use]
pub struct Changes {
    statements: Vec<Sql>,
    /// With their orgs.
    topics: BTreeSet<(String, Topic)>,
}

impl Changes {
    /// Adds the row, or replaces the one with its key.
    pub fn put<R: Row>(self, org: &str, row: &R) -> Self {
        let columns = || std::iter::once(&"org").chain(R::COLUMNS);
        let sql = format!(
            "INSERT INTO {} ({}) VALUES ({}) ON CONFLICT ({}) DO UPDATE SET {}",
            R::TABLE,
            list(columns()),
            list((1..=columns().count()).map(|position| format!("${position}"))),
            list(columns().take(1 + R::KEYS)),
            list(columns().skip(1 + R::KEYS).map(|column| format!("{column} = excluded.{column}"))),
        );
        self.and(Sql::new(&sql, std::iter::once(text(org)).chain(row.values()))).about(org, row.topic())
    }

    /// Along with the rows that belong to it.
    pub fn delete<R: Row>(self, org: &str, row: &R) -> Self {
        self.delete_where::<R>(org, row.values().into_iter().take(R::KEYS).collect()).about(org, row.topic())
    }

    /// All whose first columns have these values. Other nodes hear of it only through [`about`](Self::about).
    pub fn delete_under<R: Row>(self, org: &str, keys: &[&str]) -> Self {
        self.delete_where::<R>(org, keys.iter().map(|key| Value::Text(Some(key.to_string()))).collect())
    }

    /// Has every other node told of it, before any request that begins after the commit.
    pub fn about(mut self, org: &str, topic: impl Into<Option<Topic>>) -> Self {
        self.topics.extend(topic.into().map(|topic| (org.into(), topic)));
        self
    }

    pub(crate) fn and(mut self, sql: Sql) -> Self {
        self.statements.push(sql);
        self
    }

    fn delete_where<R: Row>(self, org: &str, values: Vec<Value>) -> Self {
        let sql = format!("DELETE FROM {} WHERE {}", R::TABLE, condition::<R>(values.len()));
        self.and(Sql::new(&sql, std::iter::once(text(org)).chain(values)))
    }

    pub(crate) async fn run(self, connection: &mut AnyConnection) -> Result<()> {
        for sql in self.statements {
            sql.query().execute(&mut *connection).await?;
        }
        Ok(())
    }
}

impl Store {
    pub async fn rows<R: Row>(&self, org: &str) -> Result<Vec<R>> {
        self.rows_under(org, &[]).await
    }

    /// Those whose first columns have these values.
    pub async fn rows_under<R: Row>(&self, org: &str, keys: &[&str]) -> Result<Vec<R>> {
        let sql = format!("SELECT {} FROM {} WHERE {}", list(R::COLUMNS), R::TABLE, condition::<R>(keys.len()));
        let query = keys.iter().fold(sqlx::query(AssertSqlSafe(sql)).bind(org), |query, key| query.bind(*key));
        Ok(query.try_map(R::read).fetch_all(&self.pool).await?)
    }

    pub(crate) async fn select<R: Row>(&self, sql: Sql) -> Result<Vec<R>> {
        Ok(sql.query().try_map(R::read).fetch_all(&self.pool).await?)
    }

    pub(crate) async fn with_orgs<R: Row>(&self, sql: Sql) -> Result<Vec<(String, R)>> {
        let with_org = |row: AnyRow| Ok((sqlx::Row::try_get(&row, "org")?, R::read(row)?));
        Ok(sql.query().try_map(with_org).fetch_all(&self.pool).await?)
    }

    /// `None` for no row, or a null.
    pub(crate) async fn number(&self, sql: Sql) -> Result<Option<u64>> {
        let found =
            sql.query().try_map(|row| sqlx::Row::try_get::<Option<i64>, _>(&row, 0)).fetch_optional(&self.pool).await?;
        Ok(found.flatten().map(i64::cast_unsigned))
    }

    pub async fn put(&self, org: &str, row: &impl Row) -> Result<()> {
        self.commit(Changes::default().put(org, row)).await
    }

    pub async fn commit(&self, changes: Changes) -> Result<()> {
        if self.is_nothing(&changes) {
            return Ok(());
        }
        self.finish(self.pool.begin().await?, changes).await
    }

    /// Makes the changes in a transaction that has begun, and commits it.
    pub(crate) async fn finish(&self, mut transaction: Transaction<'_, Any>, mut changes: Changes) -> Result<()> {
        let topics = std::mem::take(&mut changes.topics);
        changes.run(&mut transaction).await?;
        match &self.cluster {
            Some(cluster) if !topics.is_empty() => cluster.feed.commit(transaction, topics).await,
            _ => Ok(transaction.commit().await?),
        }
    }

    pub(crate) fn is_nothing(&self, changes: &Changes) -> bool {
        changes.statements.is_empty() && (changes.topics.is_empty() || !self.is_shared())
    }
}

/// On the org, and so many of the first columns.
fn condition<R: Row>(keys: usize) -> String {
    let columns = std::iter::once(&"org").chain(R::COLUMNS.iter().take(keys));
    columns.zip(1..).map(|(column, at)| format!("{column} = ${at}")).collect::<Vec<_>>().join(" AND ")
}

fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}
