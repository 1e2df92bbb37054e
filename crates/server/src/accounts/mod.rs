//! Narthex as an OAuth client: accounts at upstream servers, whose tokens stay in the vault.

mod account;
mod challenge;
mod client;
mod discovery;
mod linking;
mod tokens;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_audit::Digest;
use narthex_config::{Launch, OAuthClient};
use narthex_store::{Lock, Store};
use narthex_upstream::http::Client;
use narthex_vault::Secret;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use url::Url;

pub(crate) use account::Account;
pub(crate) use client::description;
pub(crate) use linking::Link;

use self::tokens::Tokens;
use crate::backend::Links;
use crate::model::LOOPBACK_PATH;
use crate::vault::{self, Cabinet, Item, Keyring, Values};

pub(crate) struct Accounts {
    shelf: Arc<Shelf>,
    by_key: Mutex<HashMap<Key, Arc<Account>>>,
    store: Store,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub(crate) org: Arc<str>,
    pub(crate) server: Arc<str>,
    /// `None` if the org shares it.
    pub(crate) user: Option<Arc<str>>,
}

/// A server that wants OAuth, with its secrets in place.
pub(crate) struct Upstream<'a> {
    url: Url,
    client: &'a OAuthClient,
    secret: Option<String>,
    values: Arc<Values>,
    http: &'a Client,
}

/// What may be shown of an account.
pub(crate) struct Linked {
    pub(crate) key: Key,
    pub(crate) fingerprint: String,
    pub(crate) issuer: String,
    pub(crate) scopes: Vec<String>,
    pub(crate) since: SystemTime,
}

struct Shelf {
    cabinet: Arc<Cabinet>,
    /// Several accounts share a registration.
    registering: Lock,
}

impl Accounts {
    pub(crate) fn new(store: &Store, cabinet: Arc<Cabinet>) -> Self {
        Self {
            shelf: Shelf { cabinet, registering: Lock::new(store, "registrations") }.into(),
            by_key: Mutex::default(),
            store: store.clone(),
        }
    }

    pub(crate) fn get(&self, key: Key, keyring: &Arc<Keyring>) -> Arc<Account> {
        let new = |key: &Key| Account::new(&self.store, key.clone(), self.shelf.clone(), keyring.clone()).into();
        self.by_key.lock().entry(key).or_insert_with_key(new).clone()
    }

    /// Another node has changed what is stored at this path.
    pub(crate) fn outdate(&self, org: &str, path: &str) {
        let all = self.by_key.lock();
        all.iter().filter(|(key, _)| *key.org == *org && key.path() == path).for_each(|(_, account)| account.outdate());
    }

    pub(crate) async fn linked(&self, org: &Arc<str>) -> Result<Vec<Linked>, crate::Error> {
        let stored = self.shelf.cabinet.versions(vault::Shelf::accounts(org), None).await?;
        let linked = stored.into_iter().filter_map(|(_, stored)| {
            let stored = stored.ok()?;
            let Tokens { source, granted, linked_at, .. } = serde_json::from_slice(stored.value.expose()).ok()?;
            let (server, user) =
                stored.path.split_once('/').map_or((&*stored.path, None), |(server, user)| (server, Some(user.into())));
            let (key, since) = (
                Key { org: org.clone(), server: server.into(), user },
                SystemTime::UNIX_EPOCH + Duration::from_secs(linked_at),
            );
            Some(Linked { key, fingerprint: source.fingerprint, issuer: source.issuer, scopes: granted, since })
        });
        Ok(linked.collect())
    }
}

impl Key {
    pub(crate) fn new(org: &Arc<str>, server: &Arc<str>, client: &OAuthClient, user: &Arc<str>) -> Self {
        Self { org: org.clone(), server: server.clone(), user: (!client.is_shared()).then(|| user.clone()) }
    }

    fn path(&self) -> String {
        self.user.as_ref().map_or(self.server.to_string(), |user| format!("{}/{user}", self.server))
    }

    /// For what all of a server's accounts share. `name` begins with `:`, which no user's does.
    fn beside(&self, name: &str) -> Self {
        Self { user: Some(name.into()), ..self.clone() }
    }
}

impl<'a> Upstream<'a> {
    pub(crate) fn new(server: &'a narthex_config::Server, keyring: &Keyring, links: &'a Links) -> Result<Self, String> {
        let Launch::Url { url, private_network, oauth: Some(client), .. } = &server.launch else {
            return Err(r#"it does not have `auth = "oauth"`"#.into());
        };
        let values = keyring.values();
        let secret = |path: &str| values.injectable(path);
        let url = url.render_url(secret)?;
        crate::proxy::check_destination(&values, server.launch.own_secrets(), &url)?;
        Ok(Self {
            values: values.clone(),
            url: Url::parse(&url).map_err(|_| "its URL is not valid")?,
            secret: client.client_secret.as_ref().map(|template| template.render(secret)).transpose()?,
            http: links.http(*private_network),
            client,
        })
    }

    /// If any of this changes in the config, tokens must not follow.
    pub(crate) fn fingerprint(&self) -> String {
        let OAuthClient { client_id, issuer, .. } = self.client;
        let terms = (&self.url[..url::Position::AfterPath], client_id, issuer, self.client.is_service_account());
        Digest::of(&serde_json::json!(terms).to_string()).sha256
    }
}

impl Shelf {
    async fn get<T: DeserializeOwned>(&self, key: &Key) -> Result<Option<T>, String> {
        let stored = self.cabinet.get(vault::Shelf::accounts(&key.org), &key.path()).await.map_err(unstored)?;
        stored
            .map(|stored| serde_json::from_slice(stored.expose()))
            .transpose()
            .map_err(|_| unstored("it cannot be read"))
    }

    async fn put(&self, key: &Key, value: &impl Serialize) -> Result<(), String> {
        let item = Item::new(key.path(), Secret::new(serde_json::to_vec(value).map_err(unstored)?));
        self.cabinet.put(vault::Shelf::accounts(&key.org), vec![item]).await.map(drop).map_err(unstored)
    }

    async fn remove(&self, key: &Key) -> Result<(), String> {
        self.cabinet.remove(vault::Shelf::accounts(&key.org), &key.path()).await.map_err(unstored)
    }
}

/// The cause may name a database, which is for the operator's eyes.
fn unstored(cause: impl std::fmt::Display) -> String {
    tracing::error!("a linked account: {cause}");
    "the vault failed, and Narthex's log says why".into()
}
