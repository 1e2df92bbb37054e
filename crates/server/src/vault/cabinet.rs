//! Values go in and out of the store here, and only encrypted.

use std::sync::Arc;
use std::time::SystemTime;

use narthex_store::{Changes, INSTALLATION, Lock, SecretRow, Store, Topic, Turn};
use narthex_vault::{Address, Envelope, Mailbox, RootKey, Secret, Traits};
use tokio::sync::{RwLock, RwLockReadGuard};

use crate::{Error, blocking};

/// Older ones are dropped.
const MAX_VERSIONS: u64 = 100;

pub(crate) struct Cabinet {
    pub(super) store: Store,
    /// Held from reading a row to opening it, and from making one to storing it, so that no rotation comes between.
    pub(super) root: RwLock<Arc<RootKey>>,
    /// The same across nodes, for whatever writes. It is taken first.
    pub(super) lock: Lock,
    /// With this node's id, on PostgreSQL.
    pub(super) mailbox: Option<(Arc<str>, Mailbox)>,
}

/// An org and a namespace. Ours hold a `:`, which no user's can.
#[derive(Clone, Copy)]
pub(crate) struct Shelf<'a> {
    pub(super) org: &'a str,
    pub(super) namespace: &'a str,
    versions: u64,
}

#[derive(Clone)]
pub(crate) struct Item {
    pub(crate) path: String,
    pub(crate) value: Secret,
    pub(crate) traits: Traits,
}

pub(crate) struct Stored {
    pub(crate) namespace: String,
    pub(crate) item: Item,
    pub(crate) version: u64,
    pub(crate) updated_at: SystemTime,
}

impl<'a> Shelf<'a> {
    pub(crate) const ACCOUNTS: &'static str = "narthex:accounts";
    pub(super) const OWN_KEYS: Self = Self { org: INSTALLATION, namespace: "narthex:keys", versions: MAX_VERSIONS };

    pub(crate) fn secrets(org: &'a str, namespace: &'a str) -> Result<Self, narthex_identity::Error> {
        narthex_identity::check_name(namespace).map(|()| Self { org, namespace, versions: MAX_VERSIONS })
    }

    /// What `import` and `install` remember about clients' files, backups included.
    pub(crate) fn client_files(org: &'a str) -> Self {
        Self { org, namespace: "narthex:client-files", versions: 1 }
    }

    /// By user.
    pub(crate) fn totp(org: &'a str) -> Self {
        Self { org, namespace: "narthex:totp", versions: 1 }
    }

    /// Tokens and registrations at upstream servers.
    pub(crate) fn accounts(org: &'a str) -> Self {
        Self { org, namespace: Self::ACCOUNTS, versions: 1 }
    }

    pub(crate) fn channels(org: &'a str) -> Self {
        Self { org, namespace: "narthex:channels", versions: 1 }
    }

    pub(crate) fn namespace(self) -> &'a str {
        self.namespace
    }

    pub(super) fn encrypt(self, root: &RootKey, item: &Item, version: u64) -> Result<SecretRow, Error> {
        let (address, traits) = (
            Address { org: self.org, namespace: self.namespace, path: &item.path, version },
            serde_json::json!(item.traits).to_string(),
        );
        let Envelope { wrapped_key, body } = root.encrypt(address, &traits, item.value.expose())?;
        let (namespace, path) = (self.namespace.into(), item.path.clone());
        Ok(SecretRow { namespace, path, version, traits, wrapped_key, body, created_at: SystemTime::now() })
    }
}

impl Item {
    pub(crate) fn new(path: impl Into<String>, value: Secret) -> Self {
        Self { path: path.into(), value, traits: Traits::default() }
    }
}

impl std::ops::Deref for Stored {
    type Target = Item;

    fn deref(&self) -> &Item {
        &self.item
    }
}

impl Cabinet {
    /// Its latest version.
    pub(crate) async fn get(&self, shelf: Shelf<'_>, path: &str) -> Result<Option<Secret>, Error> {
        Ok(self.current(shelf, path).await?.transpose()?.map(|stored| stored.item.value))
    }

    /// The inner error is that of a row that does not open.
    pub(super) async fn current(&self, shelf: Shelf<'_>, path: &str) -> Result<Option<Result<Stored, Error>>, Error> {
        let held = self.root.read().await;
        let row = self.store.latest_secret(shelf.org, shelf.namespace, path).await?;
        let root = self.root_of(held, shelf.org, row.as_ref()).await?;
        Ok(row.map(|row| decrypt(&root, shelf.org, row)))
    }

    /// Every version of one path, or else of all, oldest first.
    pub(crate) async fn versions(
        &self,
        shelf: Shelf<'_>,
        path: Option<&str>,
    ) -> Result<Vec<(u64, Result<Stored, Error>)>, Error> {
        let (held, keys) = (self.root.read().await, Vec::from_iter([shelf.namespace].into_iter().chain(path)));
        let mut rows = self.store.rows_under::<SecretRow>(shelf.org, &keys).await?;
        let root = self.root_of(held, shelf.org, rows.first()).await?;
        rows.sort_by_key(|row| row.version);
        Ok(rows.into_iter().map(|row| (row.version, decrypt(&root, shelf.org, row))).collect())
    }

    /// The org's secrets. One that does not open is left out, so that it fails only what needs it.
    pub(super) async fn latest(&self, org: Arc<str>) -> Result<Vec<Stored>, Error> {
        let (held, rows) = (self.root.read().await, self.store.latest_secrets(&org).await?);
        let root = self.root_of(held, &org, rows.first()).await?;
        let open = move |row| decrypt(&root, &org, row).inspect_err(|error| tracing::error!("{error}")).ok();
        Ok(blocking(move || rows.into_iter().filter_map(open).collect()).await)
    }

    /// All of them, or none. Each path comes once.
    pub(crate) async fn put(&self, shelf: Shelf<'_>, items: Vec<Item>) -> Result<Vec<Stored>, Error> {
        let mut turn = self.turn().await?;
        let (root, mut changes, mut stored) = (self.root.read().await, Changes::default(), Vec::new());
        for item in items {
            let latest = self.store.latest_secret(shelf.org, shelf.namespace, &item.path).await?;
            let row = shelf.encrypt(&root, &item, latest.map_or(1, |row| row.version + 1))?;
            changes = changes.put(shelf.org, &row);
            stored.push(Stored {
                namespace: shelf.namespace.into(),
                item,
                version: row.version,
                updated_at: row.created_at,
            });
            if row.version > shelf.versions {
                changes = changes.delete(shelf.org, &SecretRow { version: row.version - shelf.versions, ..row });
            }
        }
        turn.commit(changes).await?;
        Ok(stored)
    }

    /// With all of its versions.
    pub(crate) async fn remove(&self, shelf: Shelf<'_>, path: &str) -> Result<(), Error> {
        let removal = Changes::default().delete_under::<SecretRow>(shelf.org, &[shelf.namespace, path]);
        let topic = Topic::Secret { namespace: shelf.namespace.into(), path: path.into() };
        Ok(self.store.commit(removal.about(shelf.org, topic)).await?)
    }

    /// With the root that is in force, which then stays so.
    pub(super) async fn turn(&self) -> Result<Turn<'_>, Error> {
        let turn = self.lock.bare_turn().await?;
        self.follow_rotation().await.map(|()| turn)
    }

    /// Rows that were read together are under one root, which another node may just have made.
    async fn root_of(
        &self,
        held: RwLockReadGuard<'_, Arc<RootKey>>,
        org: &str,
        row: Option<&SecretRow>,
    ) -> Result<Arc<RootKey>, Error> {
        if self.mailbox.is_none() || row.is_none_or(|row| decrypt(&held, org, row.clone()).is_ok()) {
            return Ok(held.clone());
        }
        drop(held);
        self.follow_rotation().await?;
        Ok(self.root.read().await.clone())
    }
}

pub(super) fn decrypt(root: &RootKey, org: &str, row: SecretRow) -> Result<Stored, Error> {
    let SecretRow { namespace, path, version, traits, wrapped_key, body, created_at } = row;
    let address = Address { org, namespace: &namespace, path: &path, version };
    let value = root.decrypt(address, &traits, &Envelope { wrapped_key, body }).ok();
    let (value, traits) = value.zip(serde_json::from_str(&traits).ok()).ok_or_else(|| damaged(address))?;
    Ok(Stored { namespace, item: Item { path, value, traits }, version, updated_at: created_at })
}

pub(super) fn damaged(Address { org, namespace, path, version }: Address<'_>) -> Error {
    Error::Refused(format!(
        "version {version} of {path:?}, in the namespace {namespace:?} of {org:?}, does not decrypt: its row was changed \
         or moved. Restore a backup, or remove it"
    ))
}
