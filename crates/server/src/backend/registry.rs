//! Finds a caller's backend, builds it if there is none, and retires it when it is outdated.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use foldhash::HashMap;
use narthex_config::{Config, Isolation};
use narthex_gate::Caller;
use narthex_mcp::Listing;
use narthex_upstream::{Server, Settings};
use parking_lot::RwLock;

use super::{Assertions, Backend, Circle, Key, Links, News, State, host};
use crate::accounts::{self, Accounts};
use crate::model::DEFAULT_NAMESPACE;
use crate::vault::{Keyring, Vault};

pub(crate) struct Backends {
    links: Links,
    pub(crate) assertions: Arc<Assertions>,
    pub(crate) accounts: Accounts,
    by_key: RwLock<HashMap<Key, Arc<Backend>>>,
}

impl Backends {
    pub(crate) fn new(links: Links, assertions: Assertions, accounts: Accounts) -> Self {
        Self { links, accounts, assertions: assertions.into(), by_key: RwLock::default() }
    }

    /// The backend through which this caller uses this server, if the server is theirs to use.
    /// Nothing is started.
    pub(crate) fn get(&self, vault: &Vault, config: &Config, caller: &Caller, server: &str) -> Option<Arc<Backend>> {
        let settings = config.server(server)?;
        if !narthex_gate::may_reach(caller, &settings.rules) {
            return None;
        }
        let circle = match settings.isolation {
            Isolation::Org => Circle::Org,
            Isolation::User => Circle::User(caller.user.clone()),
            Isolation::Grant => Circle::Grant(caller.grant.clone()),
        };
        let key = Key { server: settings.rules.name.clone(), org: caller.org.clone(), circle };
        if let Some(backend) = self.by_key.read().get(&key).filter(|backend| backend.is_current(config)) {
            return Some(backend.clone());
        }
        let mut by_key = self.by_key.write();
        if let Some(backend) = by_key.get(&key).filter(|backend| backend.is_current(config)) {
            return Some(backend.clone());
        }
        let backend =
            self.build(vault, key.clone(), settings.clone(), config, vault.keyring(&caller.org), &caller.user);
        if let Some(outdated) = by_key.insert(key, backend.clone()) {
            outdated.retired.store(true, Ordering::Relaxed);
        }
        Some(backend)
    }

    pub(crate) fn all(&self) -> Vec<Arc<Backend>> {
        self.by_key.read().values().cloned().collect()
    }

    /// The next call gets a new backend. The old one ends when its last call does. Returns whether
    /// there was any.
    pub(crate) fn retire(&self, outdated: impl Fn(&Backend) -> bool) -> bool {
        let retired = self.by_key.write().extract_if(|_, backend| outdated(backend)).collect::<Vec<_>>();
        retired.iter().for_each(|(_, backend)| backend.retired.store(true, Ordering::Relaxed));
        !retired.is_empty()
    }

    /// Has a server's lists compared with its pins again.
    pub(crate) fn repin(&self, org: &str, server: &str) {
        for backend in self.all().iter().filter(|backend| (&*backend.key.org, &*backend.key.server) == (org, server)) {
            [Listing::Tools, Listing::Prompts].into_iter().for_each(|listing| backend.outdate(listing, true));
        }
    }

    /// Retires those that were given any of these secrets, each a namespace and a path.
    pub(crate) fn restart_users_of(&self, org: &str, secrets: &[(&str, &str)]) {
        let is_changed = |path: &str| secrets.contains(&(DEFAULT_NAMESPACE, path));
        if self.retire(|backend| *backend.key.org == *org && backend.config.launch.secrets().any(is_changed)) {
            self.links.publish(News::Reset);
        }
    }

    pub(crate) fn stop_all(&self) {
        self.all().iter().for_each(|backend| backend.server.stop());
        self.retire(|_| true);
    }

    /// One that stands apart from those in use, until it is added to them.
    pub(crate) fn build(
        &self,
        vault: &Vault,
        key: Key,
        config: Arc<narthex_config::Server>,
        all: &Config,
        keyring: Arc<Keyring>,
        user: &Arc<str>,
    ) -> Arc<Backend> {
        let account = config.launch.oauth().map(|client| accounts::Key::new(&key.org, &key.server, client, user));
        let account = account.map(|account| self.accounts.get(account, &vault.keyring(&key.org)));
        let (links, assertions) = (self.links.clone(), self.assertions.clone());
        let limits = all.limits.framing();
        let settings = Settings {
            name: key.server.to_string(),
            relay: config.relay.clone(),
            dedicated: config.isolation == Isolation::Grant,
            call_timeout: config.timeout,
            start_timeout: config.start_timeout,
            idle_timeout: config.idle_timeout,
            limits,
        };
        let (children, own_files) = (links.children.clone(), links.own_files(all));
        let (lists, tasks, retired) = Default::default();
        let state = Arc::new(State {
            key,
            config,
            keyring,
            limits,
            links,
            account,
            own_files,
            assertions,
            lists,
            tasks,
            retired,
        });
        Arc::new(Backend { server: Server::new(settings, host::Host(state.clone()), children), state })
    }
}
