//! The feed names what has changed, in the order of the commits. Requests that arrive together share one read of it.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::time::{Duration, SystemTime};

use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};
use sqlx::{Any, Transaction};
use tokio::sync::{Mutex, Notify, oneshot};

use super::Line;
use crate::sql::{Sql, number, text};
use crate::{Changes, Error, Result, Store, from_millis};

/// With no request to ask for it: how soon a revocation ends the streams that are open at other nodes.
const READ_EVERY: Duration = Duration::from_millis(250);
/// As long as calls are counted against limits.
const KEPT_FOR: Duration = Duration::from_secs(3600);
const PAGE: usize = 256;
/// By the database's clock, which all nodes share.
const NOW: &str = "CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT)";

/// Something that nodes hold in memory. A release passes over those that it does not know.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    Org,
    User(Arc<str>),
    Logins(Arc<str>),
    Grant(Arc<str>),
    Client(Arc<str>),
    Admission(Arc<str>),
    Fact {
        grant: Arc<str>,
        id: String,
    },
    Approval(Arc<str>),
    Allowances,
    Pins(Arc<str>),
    Capsule(Arc<str>),
    Slots,
    Secret {
        namespace: String,
        path: String,
    },
    Pass(String),
    /// What a node has counted against limits. Like the next, it is in no table.
    Counts(String),
    Word(String),
}

pub struct Change {
    pub org: Arc<str>,
    pub topic: Topic,
    pub made_at: SystemTime,
}

pub(crate) struct Feed {
    reader: Mutex<Reader>,
    /// Marks the changes that this process has in memory already.
    author: AtomicI64,
    is_followed: AtomicBool,
    waiting: parking_lot::Mutex<Vec<Waiter>>,
    wanted: Notify,
}

struct Reader {
    line: Line,
    /// The number, author and time of the last change that was applied.
    last: (i64, i64, i64),
}

/// A number, an author, a time, an org and a topic.
type Entry = (i64, i64, i64, String, String);
type Waiter = oneshot::Sender<Result<(), Arc<str>>>;

/// Until it is defused, a commit may have succeeded without its caller hearing so.
struct Doubt<'a>(Option<&'a Feed>);

impl Feed {
    pub(super) fn new(line: Line) -> Self {
        let (is_followed, waiting, wanted) = Default::default();
        Self {
            reader: Reader { line, last: (0, 0, 0) }.into(),
            author: new_author().into(),
            is_followed,
            waiting,
            wanted,
        }
    }

    /// The lock is taken last and held to the end, so that numbers become visible in their order.
    pub(crate) async fn commit(
        &self,
        mut transaction: Transaction<'_, Any>,
        topics: BTreeSet<(String, Topic)>,
    ) -> Result<()> {
        let topics: Vec<_> = topics.into_iter().collect();
        super::lock_until_commit(&mut transaction, "feed").await?;
        for some in topics.chunks(16) {
            let start = format!(
                "INSERT INTO feed SELECT (SELECT max(number) FROM feed) + n, ?, org, topic, {NOW} FROM (VALUES"
            );
            let sql = some.iter().zip(1..).fold(Sql::new(&start, [self.author()]), |sql, ((org, topic), n)| {
                let row = format!("{} ({n}, ?, ?)", if n == 1 { "" } else { "," });
                sql.then(&row, [text(org), text(&serde_json::json!(topic).to_string())])
            });
            sql.then(") AS new (n, org, topic)", []).query().execute(&mut *transaction).await?;
        }
        let mut doubt = Doubt(Some(self));
        transaction.commit().await?;
        doubt.0 = None;
        Ok(())
    }

    pub(super) async fn close(&self) {
        self.reader.lock().await.line.close().await;
    }

    fn author(&self) -> crate::column::Value {
        number(self.author.load(SeqCst))
    }

    /// False if the feed no longer goes on from where we were.
    async fn read<F: Future<Output = Result<(), String>>>(
        &self,
        apply: &impl Fn(Vec<Change>) -> F,
    ) -> Result<bool, String> {
        let Reader { line, last } = &mut *self.reader.lock().await;
        loop {
            let from = last.0;
            let page = line.run(|connection| {
                let sql = "SELECT number, author, made_at, org, CASE WHEN number > $1 THEN topic ELSE '' END
                           FROM feed WHERE number >= $1 ORDER BY number LIMIT $2";
                Box::pin(sqlx::query_as::<_, Entry>(sql).bind(from).bind(PAGE as i64).fetch_all(connection))
            });
            let page = page.await.map_err(|error| error.to_string())?;
            let mark = |row: &Entry| (row.0, row.1, row.2);
            let Some(end) = page.last().map(mark).filter(|_| page.first().map(mark) == Some(*last)) else {
                return Ok(false);
            };
            let (is_all, us) = (page.len() < PAGE, self.author.load(SeqCst));
            let theirs = page.into_iter().skip(1).filter(|row| row.1 != us);
            let changes: Vec<_> = theirs.filter_map(|(.., made_at, org, topic)| change(org, &topic, made_at)).collect();
            if !changes.is_empty() {
                apply(changes).await?;
            }
            *last = end;
            if is_all {
                return Ok(true);
            }
        }
    }
}

impl Drop for Doubt<'_> {
    /// Under another name, we take our own changes from the feed as anyone's.
    fn drop(&mut self) {
        self.0.inspect(|feed| feed.author.store(new_author(), SeqCst));
    }
}

impl Store {
    /// Completes when all that any node had committed before this call is in this node's memory.
    pub async fn catch_up(&self) -> Result<()> {
        let Some(feed) = self.feed().filter(|feed| feed.is_followed.load(SeqCst)) else { return Ok(()) };
        let (waiter, read) = oneshot::channel();
        feed.waiting.lock().push(waiter);
        feed.wanted.notify_one();
        read.await.unwrap_or_else(|_| Err("it is stopping".into())).map_err(Error::Behind)
    }

    /// Hands other nodes' changes to `apply`, which must not take a turn, and gets them again after a failure. It goes
    /// on for ever. `lost` is called if changes were missed for good, after which nothing catches up.
    pub fn follow<F: Future<Output = Result<(), String>>>(
        &self,
        apply: impl Fn(Vec<Change>) -> F,
        lost: impl Fn(&str),
    ) -> impl Future<Output = ()> {
        self.feed().inspect(|feed| feed.is_followed.store(true, SeqCst));
        async move {
            let Some(feed) = self.feed() else { return };
            loop {
                let _wanted_or_due = tokio::time::timeout(READ_EVERY, feed.wanted.notified()).await;
                // Only those who came before the read began.
                let waiting = std::mem::take(&mut *feed.waiting.lock());
                let outcome = feed.read(&apply).await.and_then(|goes_on| {
                    let why =
                        "it was cut off for over an hour, or the database went back in time; it must be restarted";
                    goes_on.then_some(()).ok_or(why).inspect_err(|why| lost(why)).map_err(Into::into)
                });
                let outcome = outcome.map_err(Arc::from);
                waiting.into_iter().for_each(|waiter| _ = waiter.send(outcome.clone()));
            }
        }
    }

    /// What nodes counted in the hour before this one began to follow, oldest first.
    pub async fn earlier_counts(&self, mut visit: impl FnMut(Change)) -> Result<()> {
        let Some(feed) = self.feed() else { return Ok(()) };
        let sql =
            r#"SELECT org, topic, made_at FROM feed WHERE number <= $1 AND topic LIKE '{"counts"%' ORDER BY number"#;
        let until = feed.reader.lock().await.last.0;
        let mut rows = sqlx::query_as::<_, (String, String, i64)>(sql).bind(until).fetch(&self.pool);
        while let Some((org, topic, made_at)) = rows.try_next().await? {
            change(org, &topic, made_at).into_iter().for_each(&mut visit);
        }
        Ok(())
    }

    /// The last of the old ones stays, since a node that is up to date looks for it.
    pub async fn trim_feed(&self) -> Result<()> {
        let sql = format!("DELETE FROM feed WHERE number < (SELECT max(number) FROM feed WHERE made_at < {NOW} - ?)");
        self.commit(Changes::default().and(Sql::new(&sql, [number(KEPT_FOR.as_millis())]))).await
    }

    /// Before anything is read into memory, so that no change falls between the two.
    pub(crate) async fn start_following(&self) -> Result<()> {
        if let Some(feed) = self.feed() {
            let sql = "SELECT number, author, made_at FROM feed ORDER BY number DESC LIMIT 1";
            feed.reader.lock().await.last = sqlx::query_as(sql).fetch_one(&self.pool).await?;
        }
        Ok(())
    }

    fn feed(&self) -> Option<&Feed> {
        self.cluster.as_ref().map(|cluster| &cluster.feed)
    }
}

fn change(org: String, topic: &str, made_at: i64) -> Option<Change> {
    Some(Change { org: org.into(), topic: serde_json::from_str(topic).ok()?, made_at: from_millis(made_at) })
}

fn new_author() -> i64 {
    RandomState::new().hash_one(()).cast_signed()
}
