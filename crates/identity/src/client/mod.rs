//! OAuth clients. One is known to the whole installation, and each org decides whether to admit it.

mod admission;
mod metadata;
mod redirect;

use std::sync::Arc;
use std::time::SystemTime;

use narthex_store::{Changes, ClientRow, INSTALLATION};

pub use admission::Admission;
pub use metadata::{AuthMethod, BadMetadata, Metadata};
pub use redirect::Redirect;

use crate::bearer::{self, Hash};
use crate::{Directory, Error, Grant, new_id};

/// Anyone can register, so past this many that no org has heard of, the oldest is forgotten.
const MAX_UNCLAIMED: usize = 1000;

pub struct Client {
    pub id: Arc<str>,
    pub kind: ClientKind,
    pub metadata: Metadata,
    row: ClientRow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientKind {
    /// By an administrator.
    Added,
    /// By itself (RFC 7591).
    Registered,
    /// Its id is the URL of its metadata.
    Document,
    /// The same, with the operator's copy of the document.
    Pinned,
}

impl Client {
    pub(crate) fn from_row(row: ClientRow) -> Result<Self, Error> {
        use ClientKind::{Added, Document, Pinned, Registered};
        let kind = [Added, Registered, Document, Pinned].into_iter().find(|kind| kind.name() == row.kind);
        let (kind, metadata) = kind.zip(serde_json::from_str(&row.metadata).ok()).ok_or(Error::Unreadable("client"))?;
        Ok(Self { id: row.id.clone(), kind, metadata, row })
    }

    pub fn created_at(&self) -> SystemTime {
        self.row.created_at
    }

    /// Whether its document should be fetched again.
    pub fn is_stale(&self, now: SystemTime) -> bool {
        self.row.fresh_until.is_some_and(|until| now >= until)
    }

    pub fn has_secret(&self, secret: &str) -> bool {
        Hash::of(secret).is(self.row.secret_hash)
    }

    pub fn holds(&self, grant: &Grant) -> bool {
        grant.client_id.as_ref() == Some(&self.id)
    }
}

impl ClientKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Added => "added",
            Self::Registered => "registered",
            Self::Document => "document",
            Self::Pinned => "pinned",
        }
    }
}

impl Directory {
    pub fn client(&self, id: &str) -> Result<Arc<Client>, Error> {
        self.index.read().clients.get(id).cloned().ok_or(Error::NotFound("client"))
    }

    /// Returns its secret too, if it is to have one.
    pub async fn add_client(
        &self,
        kind: ClientKind,
        metadata: &Metadata,
        now: SystemTime,
    ) -> Result<(Arc<Client>, Option<String>), Error> {
        let (secret, hash) = metadata.uses_secret().then(|| bearer::generate(bearer::CLIENT_SECRET)).unzip();
        let row = ClientRow { secret_hash: hash.map(|hash| hash.0), ..row(&new_id("cli"), kind, metadata, now) };
        Ok((self.save_client(row).await?, secret))
    }

    /// Keeps the document at `url`. Without `fresh_until` it is pinned, and never fetched.
    pub async fn keep_document(
        &self,
        url: &str,
        metadata: &Metadata,
        fresh_until: Option<SystemTime>,
        now: SystemTime,
    ) -> Result<Arc<Client>, Error> {
        let kind = if fresh_until.is_some() { ClientKind::Document } else { ClientKind::Pinned };
        let created_at = self.client(url).map_or(now, |known| known.created_at());
        self.save_client(ClientRow { fresh_until, ..row(url, kind, metadata, created_at) }).await
    }

    /// Those that no org has heard of, oldest first.
    pub fn unclaimed_clients(&self) -> Vec<Arc<Client>> {
        let index = self.index.read();
        let claimed = index.tenants.values().flat_map(|tenant| tenant.admissions.keys());
        let claimed: std::collections::HashSet<_> = claimed.collect();
        let mut unclaimed: Vec<_> =
            index.clients.values().filter(|client| !claimed.contains(&client.id)).cloned().collect();
        unclaimed.sort_by_key(|client| client.created_at());
        unclaimed
    }

    async fn save_client(&self, row: ClientRow) -> Result<Arc<Client>, Error> {
        let (client, mut turn) = (Arc::new(Client::from_row(row)?), self.lock.turn().await?);
        // The operator may have pinned it while it was being fetched.
        if let Ok(pinned) = self.client(&client.id)
            && (pinned.kind, client.kind) == (ClientKind::Pinned, ClientKind::Document)
        {
            return Ok(pinned);
        }
        let mut surplus = self.unclaimed_clients();
        surplus.truncate(surplus.len().saturating_sub(MAX_UNCLAIMED - 1));
        let changes = surplus.iter().fold(Changes::default(), |changes, old| changes.delete(INSTALLATION, &old.row));
        turn.commit(changes.put(INSTALLATION, &client.row)).await?;

        let clients = &mut self.index.write().clients;
        surplus.iter().for_each(|old| _ = clients.remove(&old.id));
        clients.insert(client.id.clone(), client.clone());
        Ok(client)
    }
}

fn row(id: &str, kind: ClientKind, metadata: &Metadata, created_at: SystemTime) -> ClientRow {
    let metadata = serde_json::json!(metadata).to_string();
    ClientRow { id: id.into(), kind: kind.name().into(), metadata, secret_hash: None, created_at, fresh_until: None }
}
