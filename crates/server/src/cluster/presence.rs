//! Each node says that it is there, and with which release and config.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use narthex_audit::timestamp;
use narthex_store::{Changes, INSTALLATION, MailboxRow, NodeRow};

use crate::state::Narthex;
use crate::{Error, model};

const REPORT_EVERY: Duration = Duration::from_secs(2);
const SILENT_AFTER: Duration = Duration::from_secs(20);
/// By then it has missed too much to go on.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(2 * 3600);

impl Narthex {
    pub(super) async fn report_presence(&self) -> Result<(), Error> {
        let Some(node) = &self.node else { return Ok(()) };
        let row = NodeRow {
            id: node.id.to_string(),
            host: rustix::system::uname().nodename().to_string_lossy().into(),
            version: env!("CARGO_PKG_VERSION").into(),
            config: self.config.load().fingerprint.clone(),
            is_sealed: self.unsealed.load().is_none(),
            is_steward: node.is_steward.load(Relaxed),
            seen_at: SystemTime::now(),
        };
        self.store.claim_node(&node.id).await?;
        Ok(self.store.put(INSTALLATION, &row).await?)
    }
}

pub(super) async fn keep_reporting(narthex: Arc<Narthex>) {
    loop {
        tokio::time::sleep(REPORT_EVERY).await;
        let _it_shows_as_silent = narthex.report_presence().await;
        // Until it is stored, other nodes go on serving what was taken away here.
        let _it_is_tried_again = narthex.directory.save_the_unsaved(SystemTime::now()).await;
    }
}

/// Empty on SQLite.
pub(crate) async fn nodes(narthex: &Narthex) -> Result<Vec<model::Node>, Error> {
    narthex.report_presence().await?;
    let mut rows = narthex.store.rows::<NodeRow>(INSTALLATION).await?;
    rows.sort_by(|one, other| (&one.host, &one.id).cmp(&(&other.host, &other.id)));
    let describe = |NodeRow { id, host, version, config, is_sealed, is_steward, seen_at }| {
        let silent = SystemTime::now() > seen_at + SILENT_AFTER;
        model::Node {
            this: narthex.node.as_ref().is_some_and(|node| *node.id == id),
            id,
            host,
            version,
            config,
            sealed: is_sealed,
            steward: is_steward && !silent,
            silent,
            seen_at: timestamp(seen_at),
        }
    };
    Ok(rows.into_iter().map(describe).collect())
}

pub(super) async fn withdraw(narthex: &Narthex) -> Result<(), Error> {
    Ok(narthex
        .store
        .commit(narthex.node.iter().fold(Changes::default(), |changes, node| without(changes, &node.id)))
        .await?)
}

pub(super) async fn forget_the_dead(narthex: &Narthex) -> Result<(), Error> {
    let rows = narthex.store.rows::<NodeRow>(INSTALLATION).await?;
    let dead = rows.iter().filter(|row| SystemTime::now() > row.seen_at + FORGOTTEN_AFTER);
    Ok(narthex.store.commit(dead.fold(Changes::default(), |changes, row| without(changes, &row.id))).await?)
}

fn without(changes: Changes, node: &str) -> Changes {
    changes.delete_under::<NodeRow>(INSTALLATION, &[node]).delete_under::<MailboxRow>(INSTALLATION, &[node])
}
