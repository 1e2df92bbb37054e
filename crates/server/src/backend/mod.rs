//! The upstream servers that are in use: one backend for each server and group of callers.

mod assertions;
mod catalog;
mod commands;
mod host;
mod lists;
mod news;
mod pins;
mod placeholders;
mod programs;

use std::collections::{HashMap, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use narthex_config::{Config, Isolation};
use narthex_gate::Caller;
use narthex_mcp::Listing;
use narthex_store::Store;
use narthex_upstream::http::{Client, Reach, StreamingClient};
use narthex_upstream::{Server, Settings};
use parking_lot::{Mutex, RwLock};
use tokio::sync::broadcast;
use tokio_util::task::TaskTracker;

pub(crate) use assertions::Assertions;
pub(crate) use catalog::{Catalog, Entry, TaskSupport};
pub(crate) use lists::Freshness;
pub(crate) use news::News;
pub(crate) use pins::{Kind, Pinned, Pins, Sighting};

use self::lists::Lists;
use crate::Home;
use crate::accounts::{self, Account, Accounts};
use crate::mcp::Sessions;
use crate::model::DEFAULT_NAMESPACE;
use crate::notify::Notifier;
use crate::state::Narthex;
use crate::vault::{Keyring, Vault};

const NEWS_BACKLOG: usize = 256;
const MAX_KNOWN_TASKS: usize = 1024;

/// Whom a backend serves. Nothing is ever shared across keys.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub(crate) server: Arc<str>,
    pub(crate) org: Arc<str>,
    pub(crate) circle: Circle,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Circle {
    Org,
    User(Arc<str>),
    Grant(Arc<str>),
    /// Nobody: the server is being tried out.
    Probe,
}

pub(crate) struct Backend {
    pub(crate) server: Server,
    state: Arc<State>,
}

/// The part of a backend that its server reports to.
pub(crate) struct State {
    pub(crate) key: Key,
    pub(crate) config: Arc<narthex_config::Server>,
    pub(crate) keyring: Arc<Keyring>,
    limits: narthex_mcp::Limits,
    links: Links,
    account: Option<Arc<Account>>,
    /// What its children are kept from.
    own_files: Vec<PathBuf>,
    assertions: Arc<Assertions>,
    lists: Lists,
    /// A legacy server lists and reports everyone's tasks alike, so we note whose each one is.
    tasks: Mutex<VecDeque<KnownTask>>,
    retired: AtomicBool,
}

#[derive(Clone)]
pub(crate) struct KnownTask {
    pub(crate) upstream_id: String,
    pub(crate) grant: Arc<str>,
    pub(crate) handle: String,
}

/// How backends reach the rest of the server, and the world.
#[derive(Clone)]
pub(crate) struct Links {
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) children: TaskTracker,
    pub(crate) pins: Pins,
    pub(crate) notifier: Notifier,
    /// For children that use the proxy.
    narthex: Weak<Narthex>,
    home: Home,
    /// The home, and whatever unseals it. They are resolved once, since a child could redirect a link.
    own_files: Arc<[PathBuf]>,
    news: broadcast::Sender<Arc<News>>,
    public: Client,
    private: Client,
    streaming: [StreamingClient; 2],
}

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

impl Backend {
    pub(crate) fn is_current(&self, config: &Config) -> bool {
        let same = |now: &Arc<narthex_config::Server>| Arc::ptr_eq(now, &self.config) || *now == self.config;
        config.server(&self.key.server).is_some_and(same) && config.limits.framing() == self.limits
    }

    pub(crate) fn state(&self) -> Arc<State> {
        self.state.clone()
    }
}

impl std::ops::Deref for Backend {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

impl State {
    pub(crate) fn uses(&self, account: &accounts::Key) -> bool {
        self.account.as_ref().is_some_and(|own| own.key == *account)
    }

    /// It has no server behind it: `path` runs its calls itself.
    pub(crate) fn is_capsules(&self) -> bool {
        matches!(self.config.launch, narthex_config::Launch::Capsules)
    }

    pub(crate) fn is_retired(&self) -> bool {
        self.retired.load(Ordering::Relaxed)
    }

    pub(crate) fn remember_task(&self, task: KnownTask) {
        let mut tasks = self.tasks.lock();
        if tasks.len() == MAX_KNOWN_TASKS {
            tasks.pop_front();
        }
        tasks.push_back(task);
    }

    pub(crate) fn known_task(&self, upstream_id: &str) -> Option<KnownTask> {
        self.tasks.lock().iter().rfind(|task| task.upstream_id == upstream_id).cloned()
    }

    pub(crate) fn task_handles(&self, grant: &str) -> Vec<String> {
        self.tasks.lock().iter().filter(|task| *task.grant == *grant).map(|task| task.handle.clone()).collect()
    }
}

impl Key {
    pub(crate) fn serves(&self, caller: &Caller) -> bool {
        self.org == caller.org
            && match &self.circle {
                Circle::Org => true,
                Circle::User(user) => *user == caller.user,
                Circle::Grant(grant) => *grant == caller.grant,
                Circle::Probe => false,
            }
    }
}

impl Links {
    pub(crate) fn new(
        narthex: Weak<Narthex>,
        store: Store,
        home: &Home,
        key_file: Option<&Path>,
        notifier: Notifier,
    ) -> Self {
        let passphrase_file =
            std::env::var_os("NARTHEX_PASSPHRASE_FILE").and_then(|path| std::path::absolute(path).ok());
        let directories = std::iter::once(home.path()).chain(key_file.and_then(Path::parent));
        let named: Vec<PathBuf> = directories.map(Into::into).chain(passphrase_file).collect();
        Self {
            pins: Pins::new(store),
            notifier,
            narthex,
            home: home.clone(),
            own_files: named.iter().filter_map(|path| path.canonicalize().ok()).chain(named.clone()).collect(),
            sessions: Arc::default(),
            children: TaskTracker::new(),
            news: broadcast::Sender::new(NEWS_BACKLOG),
            public: Client::new(Reach::Public),
            private: Client::new(Reach::Private),
            streaming: [Reach::Public, Reach::Private].map(StreamingClient::new),
        }
    }

    pub(crate) fn own_files(&self, config: &Config) -> Vec<PathBuf> {
        self.own_files.iter().cloned().chain(config.http.tls().map(|(_, key)| key.into())).collect()
    }

    pub(crate) fn http(&self, private_network: bool) -> &Client {
        if private_network { &self.private } else { &self.public }
    }

    pub(crate) fn streaming(&self, private_network: bool) -> &StreamingClient {
        let [public, private] = &self.streaming;
        if private_network { private } else { public }
    }

    pub(crate) fn publish(&self, news: News) {
        let _nobody_listens = self.news.send(Arc::new(news));
    }

    pub(crate) fn subscribe(&self) -> broadcast::Receiver<Arc<News>> {
        self.news.subscribe()
    }
}
