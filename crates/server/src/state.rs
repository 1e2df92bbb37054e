//! Everything that one running server holds.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use arc_swap::{ArcSwap, ArcSwapOption};
use http::HeaderValue;
use narthex_audit::Kind;
use narthex_capsules::Capsules;
use narthex_config::Config;
use narthex_gate::Transport;
use narthex_identity::{Directory, Enrolments, Grant, GrantKind};
use narthex_store::{Lock, Store};
use narthex_vault::{RootKey, Secret};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::accounts::Accounts;
use crate::allowlist::Allowlist;
use crate::approvals::Approvals;
use crate::audit::{Actor, Recorder, Upkeep};
use crate::backend::{Assertions, Backends, Links, News};
use crate::cluster::Node;
use crate::delivery::Leases;
use crate::front::Throttles;
use crate::ledger::Ledgers;
use crate::listen::Exposure;
use crate::metrics::Metrics;
use crate::oauth::Signers;
use crate::path::Parking;
use crate::proxy::Passes;
use crate::quota::Quota;
use crate::vault::{Slots, Vault, check_production};
use crate::{Error, Home};

pub(crate) struct Narthex {
    pub(crate) home: Home,
    pub(crate) store: Store,
    /// `None` on SQLite.
    pub(crate) node: Option<Node>,
    pub(crate) slots: Slots,
    pub(crate) directory: Directory,
    pub(crate) ledgers: Ledgers,
    pub(crate) approvals: Approvals,
    pub(crate) allowlist: Allowlist,
    pub(crate) capsules: Capsules,
    pub(crate) enrolments: Enrolments,
    pub(crate) leases: Leases,
    pub(crate) passes: Passes,
    /// Held from reading a request for access to deciding it.
    pub(crate) granting: Lock,
    pub(crate) recorder: Recorder,
    pub(crate) upkeep: Upkeep,
    pub(crate) metrics: Metrics,
    pub(crate) config: ArcSwap<Config>,
    pub(crate) unsealed: ArcSwapOption<Unsealed>,
    pub(crate) links: Links,
    pub(crate) calls: Quota,
    pub(crate) streams: Quota,
    /// Request bodies that are still arriving.
    pub(crate) uploads: Quota,
    pub(crate) throttles: Throttles,
    pub(crate) signers: Signers,
    /// `None` if there is no HTTP listener.
    pub(crate) exposure: Option<Exposure>,
    pub(crate) background: bool,
    /// Cleared once a person has unsealed, since they would have to do it again.
    pub(crate) exits_when_idle: AtomicBool,
    /// Whether a request has come since the idle timer last looked.
    pub(crate) active: AtomicBool,
    /// Held for each administrative change, so that they happen one at a time.
    pub(crate) changing: Lock,
    /// No new connection is taken, and those that are open are asked to close.
    pub(crate) draining: CancellationToken,
    /// No new work is taken. What is under way may finish.
    pub(crate) stopping: CancellationToken,
    pub(crate) requests: TaskTracker,
}

/// What exists only while the vault is open.
pub(crate) struct Unsealed {
    pub(crate) vault: Vault,
    pub(crate) backends: Backends,
    pub(crate) parking: Parking,
}

impl Narthex {
    pub(crate) async fn unseal(&self, actor: &Actor, passphrase: Option<Secret>) -> Result<(), Error> {
        let _turn = self.changing.turn().await?;
        if self.unsealed.load().is_some() {
            return Ok(());
        }
        self.slots.reload().await?;
        let opened = self.slots.open(passphrase.as_ref(), &self.config.load_full()).await;
        let failed = |error: &Error| self.recorder.record(actor.alarm("unseal", "unseal_failed", &error.to_string()));
        self.unseal_with(actor, opened.inspect_err(failed)?).await
    }

    /// The caller has the turn.
    pub(crate) async fn unseal_with(&self, actor: &Actor, root: RootKey) -> Result<(), Error> {
        let vault = Vault::open(self.store.clone(), root, self.node.as_ref().map(|node| &node.id)).await?;
        // Earlier events go to the spool first, so that the chain has them in order.
        let _spooled = self.recorder.flush().await;
        self.recorder.unseal(&vault.audit_key).await?;
        self.recorder.record(actor.event("unseal", Kind::Success));
        let backends = Backends::new(
            self.links.clone(),
            Assertions::new(vault.signer.clone(), self.public_origin()),
            Accounts::new(&self.store, vault.cabinet.clone()),
        );
        let unsealed = Arc::new(Unsealed { vault, backends, parking: Parking::default() });
        let handles = &unsealed.vault.handles;
        self.approvals.load(&self.directory, handles, || self.unsealed.store(Some(unsealed.clone()))).await?;
        for org in self.directory.orgs().iter().filter(|_| self.node.is_some()) {
            self.mirror_passes(handles, &org.name, None).await?;
        }
        self.links.notifier.wake();
        self.links.publish(News::Reset);
        Ok(())
    }

    /// Stops every upstream server, since they hold secrets, and forgets the keys.
    pub(crate) async fn seal(&self) {
        let Some(unsealed) = self.unsealed.swap(None) else { return };
        unsealed.parking.clear();
        self.passes.end_all();
        unsealed.backends.stop_all();
        // On failure the records stay queued, and go to the spool.
        let _ = self.recorder.flush().await;
        self.recorder.seal().await;
        self.links.publish(News::Reset);
    }

    /// Puts a config in force. Calls under way finish under the old one, unless it changes what
    /// their caller may do.
    pub(crate) fn apply(&self, config: Config) -> Result<(), Error> {
        check_production(&self.slots, &config)?;
        if let Some(exposure) = &self.exposure {
            exposure.reconfigure(&config)?;
        }
        let config = Arc::new(config);
        let old = self.config.swap(config.clone());
        if let Some(unsealed) = &*self.unsealed.load() {
            unsealed.backends.retire(|backend| !backend.is_current(&config));
            unsealed.backends.assertions.set_issuer(self.public_origin());
        }
        if (&old.authority, old.production) != (&config.authority, config.production) {
            let rights = |grant: &Grant, config: &Config| {
                (grant.caller(&config.authority, Transport::Http), config.production && grant.kind == GrantKind::Token)
            };
            for org in self.directory.orgs() {
                self.directory.interrupt(&org.name, |grant| rights(grant, &old) != rights(grant, &config));
            }
        }
        self.links.publish(News::Reset);
        Ok(())
    }

    pub(crate) fn require_unsealed(&self) -> Result<Arc<Unsealed>, crate::front::Problem> {
        self.unsealed.load_full().ok_or_else(crate::front::Problem::sealed)
    }

    /// The capsules' tools would cost every other org's agents room for nothing.
    pub(crate) fn server_names(&self, org: &str) -> Vec<Arc<str>> {
        let capsules = (!self.capsules.of_org(org).is_empty()).then(|| narthex_gate::capsules::SERVER.into());
        self.config.load().servers.keys().cloned().chain(capsules).collect()
    }

    /// Where browsers reach us. `None` without an HTTP listener.
    pub(crate) fn public_origin(&self) -> Option<String> {
        self.exposure.as_ref().map(|_| self.origin(None))
    }

    /// The same for one request. Its `Host` has been checked to be one of ours.
    pub(crate) fn origin(&self, host: Option<&HeaderValue>) -> String {
        match (&self.config.load().http.public_url, &self.exposure) {
            (Some(public), _) => public.origin.clone(),
            (None, Some(exposure)) => exposure.origin(host.and_then(|host| host.to_str().ok())),
            (None, None) => "http://localhost".into(),
        }
    }
}
