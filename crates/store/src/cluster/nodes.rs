//! Who the nodes are. The migrations say what the columns mean.

use std::time::{Duration, SystemTime};

use crate::table::table;
use crate::{Error, Result, Store};

table! { NodeRow in "nodes" by 1 {
    id: String,
    host: String,
    version: String,
    config: String,
    is_sealed: bool,
    is_steward: bool,
    seen_at: SystemTime,
}}

table! { MailboxRow in "mailboxes" by 1 {
    node: String,
    address: String,
    root: Option<Vec<u8>>,
}}

impl Store {
    /// Two processes under one id would fork its chain of records. It can be called again, after a lost connection.
    pub async fn claim_node(&self, id: &str) -> Result<()> {
        let Some(cluster) = &self.cluster else { return Ok(()) };
        let mut line = cluster.presence.lock().await;
        // One that has just stopped may hold the lock a moment longer.
        for _ in 0..20 {
            let claim = line.run(|connection| {
                let name = format!("node {id}");
                Box::pin(async move { super::try_lock(connection, &name).await })
            });
            if claim.await? {
                return Ok(());
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        Err(Error::SameNode)
    }
}
