//! Where the queue's events go: to the spool while the vault is sealed, straight into the log on SQLite, and into
//! this node's own chain on PostgreSQL.

use std::sync::Arc;

use narthex_audit::Event;
use narthex_store::{Changes, Lock, Store};
use narthex_vault::Key;
use tokio::sync::Mutex;

use super::branch::Appender;
use super::spool;
use super::writer::{Then, Writer};
use crate::{Error, Home};

pub(super) struct Log {
    store: Store,
    home: Home,
    node: Option<Arc<str>>,
    /// Taken before the others, by whoever commits, seals or unseals.
    intake: Mutex<Intake>,
    lock: Lock,
    writer: Mutex<Option<Writer>>,
}

enum Intake {
    Spool,
    Direct,
    Branch(Box<Appender>),
}

impl Log {
    pub(super) fn new(home: &Home, store: Store, node: Option<Arc<str>>) -> Self {
        let lock = Lock::new(&store, "audit");
        Self { store, home: home.clone(), node, intake: Intake::Spool.into(), lock, writer: None.into() }
    }

    /// Begins with whatever was spooled while sealed.
    pub(super) async fn unseal(&self, key: &Key) -> Result<(), Error> {
        let (mut intake, mut writer) = (self.intake.lock().await, Writer::open(&self.store, &self.home, key).await?);
        let mut open = match &self.node {
            Some(node) => Intake::Branch(Appender::open(&self.store, &self.home, node, key).await?.into()),
            // It may have been restored from a backup of several nodes.
            None => writer.merge(&mut self.lock.bare_turn().await?).await.map(|()| Intake::Direct)?,
        };
        *self.writer.lock().await = Some(writer);
        let spooling = async {
            self.commit_to(&mut open, &spool::read(&self.home.spool())?).await?;
            spool::clear(&self.home.spool())
        };
        match spooling.await {
            Ok(()) => *intake = open,
            Err(error) => {
                *self.writer.lock().await = None;
                return Err(error);
            }
        }
        Ok(())
    }

    pub(super) async fn seal(&self) {
        let mut intake = self.intake.lock().await;
        let _made_up_at_the_next_unseal = self.gather(Then::Settle).await;
        (*intake, *self.writer.lock().await) = (Intake::Spool, None);
    }

    /// After a failure it must be called again with the same events.
    pub(super) async fn commit(&self, events: &[Event]) -> Result<(), Error> {
        self.commit_to(&mut *self.intake.lock().await, events).await
    }

    /// Brings all that any node has made durable into the log. Returns its last record.
    pub(super) async fn gather(&self, then: Then) -> Result<u64, Error> {
        let (mut turn, mut writer) = (self.lock.bare_turn().await?, self.writer.lock().await);
        let writer = writer.as_mut().ok_or_else(sealed)?;
        if self.node.is_some() {
            writer.merge(&mut turn).await?;
        }
        writer.finish(&mut turn, then).await
    }

    /// On PostgreSQL, merging sees to that.
    pub(super) async fn is_due_to_settle(&self) -> bool {
        self.node.is_none() && self.writer.lock().await.as_ref().is_some_and(Writer::is_due_to_settle)
    }

    async fn commit_to(&self, intake: &mut Intake, events: &[Event]) -> Result<(), Error> {
        match intake {
            _ if events.is_empty() => Ok(()),
            Intake::Spool => spool::append(&self.home.spool(), events).await,
            Intake::Branch(appender) => appender.commit(events).await,
            Intake::Direct => {
                let (mut turn, mut writer) = (self.lock.bare_turn().await?, self.writer.lock().await);
                writer.as_mut().ok_or_else(sealed)?.commit(&mut turn, events, Changes::default()).await
            }
        }
    }
}

fn sealed() -> Error {
    Error::Refused("the audit log is sealed".into())
}
