//! A server's life: open the home, listen, and shut down in order.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use arc_swap::ArcSwap;
use narthex_capsules::Capsules;
use narthex_config::Config;
use narthex_gate::{OWNER, Transport};
use narthex_identity::{DEFAULT_ORG, Directory, Enrolments, User};
use narthex_store::Store;
use narthex_vault::Secret;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::allowlist::Allowlist;
use crate::approvals::Approvals;
use crate::audit::{Actor, Recorder};
use crate::backend::Links;
use crate::cluster::{self, Node};
use crate::front::Principal;
use crate::ledger::Ledgers;
use crate::listen::{self, Exposure};
use crate::notify::{self, Notifier};
use crate::quota::Quota;
use crate::state::Narthex;
use crate::vault::{Slots, check_production};
use crate::{Error, Lock, Resident, api};

/// How long calls under way get when the server stops, and then how long children get.
const DRAIN: Duration = Duration::from_secs(5);
/// A proxy does not send a POST again if we close a connection just as it uses it. So each answer says that its
/// connection ends, and only those that stay idle for this long are closed unasked.
const LAST_REQUESTS: Duration = Duration::from_secs(1);
const SWEEP_EVERY: Duration = Duration::from_secs(60);

pub struct Server {
    narthex: Arc<Narthex>,
    _lock: Lock,
}

impl Server {
    /// Opens an initialised home, sealed. A `background` server exits when it is idle.
    pub async fn open(
        lock: Lock,
        database_url: Option<&str>,
        config: Config,
        exposure: Option<Exposure>,
        background: bool,
    ) -> Result<Self, Error> {
        let home = lock.home.clone();
        let store = Store::reopen(&home.database(database_url)?).await?;
        let node = Node::claim(&home, &store).await?;
        let (slots, (notifier, notices)) = (Slots::load(store.clone()).await?, Notifier::new());
        check_production(&slots, &config)?;
        let (allowlist, ledgers) = (Allowlist::load(store.clone()).await?, Ledgers::load(store.clone()).await?);
        let (directory, capsules) = (Directory::load(store.clone()).await?, Capsules::load(store.clone()).await?);
        let stopping = CancellationToken::new();
        let narthex = Arc::new_cyclic(|narthex| Narthex {
            allowlist,
            ledgers,
            approvals: Approvals::new(&store),
            directory,
            capsules,
            upkeep: Default::default(),
            metrics: Default::default(),
            recorder: Recorder::new(&home, store.clone(), node.as_ref().map(|node| node.id.clone())),
            node,
            config: ArcSwap::from_pointee(config),
            unsealed: None.into(),
            links: Links::new(narthex.clone(), store.clone(), &home, slots.key_file().as_deref(), notifier),
            enrolments: Enrolments::new(&store),
            leases: Default::default(),
            passes: Default::default(),
            granting: narthex_store::Lock::new(&store, "granting"),
            slots,
            calls: Default::default(),
            streams: Default::default(),
            uploads: Default::default(),
            throttles: Default::default(),
            signers: Default::default(),
            exposure,
            background,
            exits_when_idle: background.into(),
            active: false.into(),
            changing: narthex_store::Lock::new(&store, "changing"),
            draining: stopping.child_token(),
            stopping,
            requests: Default::default(),
            home,
            store,
        });
        let recording = narthex.clone();
        tokio::spawn(async move { recording.recorder.run().await });
        notify::start(&narthex, notices);
        cluster::join(&narthex).await?;
        Ok(Self { narthex, _lock: lock })
    }

    /// Whether only a passphrase can unseal this home.
    pub fn needs_passphrase(&self) -> bool {
        self.narthex.slots.needs_passphrase()
    }

    pub async fn unseal(&self, passphrase: Option<Secret>) -> Result<(), Error> {
        let unsealed = self.narthex.unseal(&Actor::anonymous(Transport::Stdio, None), passphrase).await;
        // The process may exit over a failure, and the record of it must not go with it.
        let _ = self.narthex.recorder.flush().await;
        unsealed
    }

    /// Starts accepting requests. Returns the HTTP listener's URL, if there is one.
    pub fn listen(&self) -> Result<Option<String>, Error> {
        listen::start(&self.narthex)?;
        Ok(self.narthex.exposure.as_ref().map(Exposure::url))
    }

    /// A link with which the first owner chooses a password, if there are pages and no owner can sign in yet.
    pub async fn setup_link(&self) -> Result<Option<String>, String> {
        let (narthex, can_sign_in) = (&self.narthex, |user: &User| user.has_password() || user.federated().is_some());
        let link = async {
            let has_owner =
                narthex.directory.users(DEFAULT_ORG)?.iter().any(|user| *user.role() == *OWNER && can_sign_in(user));
            if has_owner || narthex.exposure.is_none() {
                return Ok(None);
            }
            let who = Principal::local(narthex, "serve")?;
            api::users::invitation(&who, &who.user).await.map(Some)
        };
        link.await.map_err(|problem| problem.detail)
    }

    pub async fn reload(&self) -> Result<(), String> {
        api::reload_on_signal(&self.narthex).await
    }

    /// Completes when someone has asked the server to stop, or it has been idle for long enough.
    pub async fn until_done(&self) {
        let narthex = &self.narthex;
        let housekeeping = async {
            let mut idle_for = Duration::ZERO;
            loop {
                let limit = narthex.config.load().limits.background_idle;
                let tick = SWEEP_EVERY.min(limit / 4);
                sleep(tick).await;
                if let Err(error) = sweep(narthex).await {
                    tracing::warn!("what has expired could not be removed: {error}");
                }
                let busy = narthex.active.swap(false, Ordering::Relaxed)
                    || narthex.calls.in_use() + narthex.streams.in_use() > 0;
                idle_for = if busy { Duration::ZERO } else { idle_for + tick };
                if idle_for >= limit && narthex.exits_when_idle.load(Ordering::Relaxed) {
                    return tracing::info!("idle for {}: stopping", humantime::format_duration(limit));
                }
            }
        };
        narthex.stopping.run_until_cancelled(housekeeping).await;
    }

    /// For SIGTERM, when a load balancer may still be sending requests, and calls get `limits.drain` to finish.
    pub async fn drain(&self) {
        let narthex = &self.narthex;
        narthex.draining.cancel();
        if narthex.exposure.is_some() {
            sleep(LAST_REQUESTS).await;
        }
        narthex.stopping.cancel();
        narthex.requests.close();
        let limit = narthex.config.load().limits.drain;
        let _drained = timeout(limit, narthex.requests.wait()).await;
    }

    pub async fn shut_down(self) {
        let narthex = &self.narthex;
        narthex.stopping.cancel();
        if narthex.requests.close() {
            let _drained = timeout(DRAIN, narthex.requests.wait()).await;
        }
        // Stopping the servers ends the remaining calls, whose outcomes are then recorded.
        if let Some(unsealed) = &*narthex.unsealed.load() {
            unsealed.backends.stop_all();
        }
        narthex.links.children.close();
        let _ended =
            timeout(DRAIN, async { tokio::join!(narthex.links.children.wait(), narthex.requests.wait()) }).await;
        if let Err(error) = narthex.recorder.flush().await {
            tracing::error!("records were lost: {error}");
        }
        narthex.recorder.seal().await;
        if let Err(error) = narthex.directory.save_the_unsaved(SystemTime::now()).await {
            tracing::error!("access that was taken away will be back after a restart: {error}");
        }
        let _it_shows_as_silent = timeout(DRAIN, cluster::leave(narthex)).await;
        let _closed = timeout(DRAIN, narthex.store.close()).await;
        if let Ok(socket) = narthex.home.socket(Resident::Server) {
            let _ = std::fs::remove_file(socket.path);
        }
    }
}

async fn sweep(narthex: &Narthex) -> Result<(), Error> {
    narthex.links.sessions.sweep();
    narthex.approvals.sweep();
    narthex.passes.sweep();
    narthex.leases.sweep();
    [&narthex.calls, &narthex.streams, &narthex.uploads].into_iter().for_each(Quota::sweep);
    narthex.directory.sweep(SystemTime::now()).await?;
    narthex.store.delete_expired(SystemTime::now()).await?;
    crate::capsules::sweep(narthex).await?;
    Ok(narthex.ledgers.sweep(&narthex.directory).await?)
}
