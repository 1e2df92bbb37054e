//! Keeps what is known about each grant: in memory for deciding, and in the database so that no
//! restart wipes it clean.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use foldhash::HashMap;
use narthex_audit::Digest;
use narthex_gate::{Fact, Knowledge, Sensitivity};
use narthex_identity::Directory;
use narthex_store::{Changes, Error, FactRow, Lock, Store};
use parking_lot::{Mutex, RwLock, RwLockReadGuard};

const CLEARED_WHEN_IDLE_FOR: Duration = Duration::from_secs(12 * 3600);
/// Activity is stored this seldom, so what was stored counts as having been somewhat later.
const NOTE_ACTIVITY_EVERY: Duration = Duration::from_secs(600);

pub(crate) struct Ledgers {
    store: Store,
    /// A new fact is joined with those that are known, wherever they were learnt.
    lock: Arc<Lock>,
    by_grant: RwLock<HashMap<Arc<str>, Arc<Ledger>>>,
}

pub(crate) struct Ledger {
    lock: Arc<Lock>,
    org: Arc<str>,
    grant: Arc<str>,
    knowledge: RwLock<Knowledge>,
    activity: Mutex<Activity>,
}

struct Activity {
    latest: SystemTime,
    noted: SystemTime,
}

impl Ledgers {
    pub(crate) async fn load(store: Store) -> Result<Self, Error> {
        let ledgers =
            Self { store: store.clone(), lock: Lock::new(&store, "facts").into(), by_grant: RwLock::default() };
        for org in store.orgs().await?.into_iter().map(Arc::from) {
            let mut rows = store.rows::<FactRow>(&org).await?;
            rows.sort_by_key(|row| row.noted_at);
            for row in rows {
                let ledger = ledgers.of(&org, &row.grant_id);
                *ledger.activity.lock() = Activity { latest: row.noted_at, noted: row.noted_at };
                ledger.take_up(&row, false);
            }
        }
        Ok(ledgers)
    }

    /// Another node has learnt or forgotten these of a grant's facts.
    pub(crate) async fn mirror(&self, org: &Arc<str>, grant: &Arc<str>, ids: &[&str]) -> Result<(), Error> {
        let (ledger, mut gone) = (self.of(org, grant), Vec::new());
        for &id in ids {
            match self.store.rows_under(org, &[grant, id]).await?.pop() {
                Some(row) => ledger.take_up(&row, true),
                None => gone.push(id),
            }
        }
        if !gone.is_empty() {
            let over: Vec<_> = ledger.knowledge().facts().filter(|fact| gone.contains(&&*id_of(fact))).collect();
            over.iter().for_each(|fact| ledger.knowledge.write().remove(fact));
        }
        Ok(())
    }

    pub(crate) fn of(&self, org: &Arc<str>, grant: &Arc<str>) -> Arc<Ledger> {
        self.find(grant).unwrap_or_else(|| {
            let (lock, org, now) = (self.lock.clone(), org.clone(), SystemTime::now());
            let new = Ledger {
                lock,
                org,
                grant: grant.clone(),
                knowledge: RwLock::default(),
                activity: Activity { latest: now, noted: now }.into(),
            };
            self.by_grant.write().entry(grant.clone()).or_insert(new.into()).clone()
        })
    }

    pub(crate) fn find(&self, grant: &str) -> Option<Arc<Ledger>> {
        self.by_grant.read().get(grant).cloned()
    }

    pub(crate) async fn sweep(&self, directory: &Directory) -> Result<(), Error> {
        let all: Vec<_> = self.by_grant.read().values().cloned().collect();
        for ledger in all {
            match directory.grant(&ledger.org, &ledger.grant) {
                Ok(_) => ledger.tidy(SystemTime::now()).await?,
                Err(_gone) => _ = self.by_grant.write().remove(&ledger.grant),
            }
        }
        Ok(())
    }
}

impl Ledger {
    pub(crate) fn knowledge(&self) -> RwLockReadGuard<'_, Knowledge> {
        self.knowledge.read()
    }

    /// For each call, whatever becomes of it.
    pub(crate) async fn wake(&self, now: SystemTime) -> Result<(), Error> {
        if self.is_idle(now) {
            Box::pin(self.tidy(now)).await?;
        }
        let noted = {
            let mut activity = self.activity.lock();
            activity.latest = now;
            activity.noted
        };
        // Other nodes go by what is stored, and might clear it before our next sweep.
        if now >= noted + CLEARED_WHEN_IDLE_FOR && self.knowledge().facts().next().is_some() {
            Box::pin(self.tidy(now)).await?;
        }
        Ok(())
    }

    /// Durable when it returns. What is known already costs no write.
    pub(crate) async fn learn(&self, facts: &[Fact]) -> Result<(), Error> {
        if self.knowledge().news(facts).is_empty() {
            return Ok(());
        }
        Box::pin(async {
            let mut turn = self.lock.turn().await?;
            let (news, now) = (self.knowledge().news(facts), SystemTime::now());
            turn.commit(
                news.iter().fold(Changes::default(), |changes, fact| changes.put(&self.org, &self.row(fact, now))),
            )
            .await?;
            news.into_iter().for_each(|fact| self.knowledge.write().insert(fact));
            Ok(())
        })
        .await
    }

    /// For a person to call. What the agent wrote is still out there, so that stays noted.
    pub(crate) async fn reset(&self) -> Result<(), Error> {
        self.forget(|fact| !matches!(fact, Fact::Written { .. })).await
    }

    async fn tidy(&self, now: SystemTime) -> Result<(), Error> {
        let is_over = |fact: &Fact| fact.expiry().map_or_else(|| self.is_idle(now), |until| now >= until);
        if self.knowledge().facts().any(|fact| is_over(&fact)) {
            self.forget(is_over).await?;
        }
        let Activity { latest, noted } = *self.activity.lock();
        if latest < noted + NOTE_ACTIVITY_EVERY || self.knowledge().facts().next().is_none() {
            return Ok(());
        }
        let mut turn = self.lock.turn().await?;
        let any_fact = self.knowledge().facts().next();
        if let Some(fact) = any_fact {
            turn.put(&self.org, &self.row(&fact, latest)).await?;
            self.activity.lock().noted = latest;
        }
        Ok(())
    }

    /// `replaces` is for a fact that may have been forgotten and learnt anew since we held it.
    fn take_up(&self, row: &FactRow, replaces: bool) {
        // What we cannot read may have said anything.
        let worst = || Fact::Read { level: Sensitivity::Secret, readers: Some(Default::default()) };
        let (fact, mut knowledge) =
            (serde_json::from_str(&row.fact).unwrap_or_else(|_| worst()), self.knowledge.write());
        if replaces {
            knowledge.remove(&fact);
        }
        knowledge.news(&[fact]).into_iter().for_each(|fact| knowledge.insert(fact));
        let mut activity = self.activity.lock();
        activity.noted = activity.noted.max(row.noted_at);
    }

    async fn forget(&self, is_over: impl Fn(&Fact) -> bool) -> Result<(), Error> {
        let mut turn = self.lock.turn().await?;
        let (over, now) = (self.knowledge().facts().filter(is_over).collect::<Vec<_>>(), SystemTime::now());
        turn.commit(
            over.iter().fold(Changes::default(), |changes, fact| changes.delete(&self.org, &self.row(fact, now))),
        )
        .await?;
        over.iter().for_each(|fact| self.knowledge.write().remove(fact));
        Ok(())
    }

    fn is_idle(&self, now: SystemTime) -> bool {
        let Activity { latest, noted } = *self.activity.lock();
        now >= latest.max(noted + 2 * NOTE_ACTIVITY_EVERY) + CLEARED_WHEN_IDLE_FOR
    }

    fn row(&self, fact: &Fact, noted_at: SystemTime) -> FactRow {
        FactRow { grant_id: self.grant.clone(), id: id_of(fact), fact: serde_json::json!(fact).to_string(), noted_at }
    }
}

fn id_of(fact: &Fact) -> String {
    Digest::of(&fact.key()).sha256
}
