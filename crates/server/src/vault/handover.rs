//! Takes a new root key from the node that rotates it to the others, so that none must be unsealed again.

use narthex_store::{Changes, INSTALLATION, MailboxRow};
use narthex_vault::{Mailbox, RootKey};

use super::cabinet::decrypt;
use super::{AUDIT_KEY, Cabinet, Shelf, Vault, missing};
use crate::Error;

const PURPOSE: &str = "mailbox";

impl Vault {
    pub(super) async fn open_mailbox(&self, node: &str, address: Vec<u8>) -> Result<(), Error> {
        let row = MailboxRow { node: node.into(), address: self.handles.seal(&[PURPOSE, node], address)?, root: None };
        Ok(self.cabinet.store.put(INSTALLATION, &row).await?)
    }

    /// Adds a letter for each node that has opened the vault. Whoever can only write to the database gets none.
    pub(super) async fn hand_over(&self, next: &RootKey, mut changes: Changes) -> Result<Changes, Error> {
        for row in self.cabinet.store.rows::<MailboxRow>(INSTALLATION).await? {
            if let Some(address) = self.handles.open(&[PURPOSE, &row.node], &row.address) {
                changes = changes.put(INSTALLATION, &MailboxRow { root: Some(Mailbox::post(&address, next)?), ..row });
            }
        }
        Ok(changes)
    }
}

impl Cabinet {
    /// Makes sure that our root is the one in force. A refusal means that it is not, and that we have no other.
    pub(crate) async fn follow_rotation(&self) -> Result<(), Error> {
        let Some((node, mailbox)) = &self.mailbox else { return Ok(()) };
        // Twice, since another rotation may fall between the two reads.
        for _ in 0..2 {
            let mut root = self.root.write().await;
            let probe = self.store.latest_secret(INSTALLATION, Shelf::OWN_KEYS.namespace, AUDIT_KEY).await?;
            let probe = probe.ok_or_else(|| missing(AUDIT_KEY))?;
            let is_in_force = |root: &RootKey| decrypt(root, INSTALLATION, probe.clone()).is_ok();
            if is_in_force(&root) {
                return Ok(());
            }
            let letter =
                self.store.rows_under::<MailboxRow>(INSTALLATION, &[node]).await?.pop().and_then(|row| row.root);
            if let Some(next) = letter.and_then(|letter| mailbox.open(&letter).ok()).filter(is_in_force) {
                *root = next.into();
                return Ok(());
            }
        }
        Err(Error::Refused("the root key was rotated, and this node was not given the new one; unseal it again".into()))
    }
}
