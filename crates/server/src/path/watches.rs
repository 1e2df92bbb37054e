//! The resources that one listener has subscribed to.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use narthex_json::Object;
use narthex_mcp::trace::Trace;
use narthex_mcp::{Outcome, RpcError};
use narthex_upstream::Watch;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::admission::{Admitted, admit};
use super::{Call, Stop, Trail, Verb, resources};
use crate::backend::{Key, State};
use crate::capsules::{ChangedEntry, Interest};

const MAX_URI: usize = 4096;

/// By the client's URI.
#[derive(Default)]
pub(crate) struct Watches {
    watched: Mutex<BTreeMap<String, Watched>>,
    /// Subscribed to at another node, and not yet here.
    wanted: Mutex<BTreeSet<String>>,
    wants_more: Notify,
}

struct Watched {
    backend: Arc<State>,
    /// As the server's scrubbed news will spell it.
    uri: String,
    qualified: bool,
    _watch: Option<Watch>,
    interest: Option<Interest>,
}

impl Watches {
    pub(crate) const MAX: usize = 1024;

    pub(crate) async fn add(&self, call: &Call, uri: &str) -> Outcome {
        let (unsealed, params) = (call.narthex.unsealed.load_full(), Object::new().with("uri", uri));
        let trace = Trace::of(&call.headers, &params);
        let mut trail = Trail::begin(call, unsealed.as_deref(), Verb::Subscribe, &params, trace.as_ref()).await?;
        let walked = async {
            let unsealed = unsealed.as_deref().ok_or(Stop::Sealed)?;
            let Admitted { target, permit, .. } = admit(&mut trail, unsealed, &params).await?;
            let backend = &target.backend;
            self.check_room(uri)?;
            let interest = target.errand.as_ref().and_then(|errand| errand.interest(&permit));
            let watch = match interest {
                Some(_) => Ok(None),
                None => backend
                    .server
                    .watch(&permit, &target.name)
                    .await
                    .map_err(|why| Stop::unavailable(backend, why))?
                    .map(Some),
            };
            Ok(watch.map(|_watch| {
                let scrubbed = backend.keyring.values().scrubber.text(&target.name).into_owned();
                let watched = Watched {
                    backend: backend.state(),
                    uri: scrubbed,
                    qualified: target.qualified_uri,
                    _watch,
                    interest,
                };
                self.watched.lock().insert(uri.into(), watched);
                Object::new()
            }))
        };
        match walked.await {
            Ok(outcome) => trail.finish(outcome),
            Err(stop) => trail.stop(stop),
        }
    }

    pub(crate) fn clear(&self) {
        self.watched.lock().clear();
        self.wanted.lock().clear();
    }

    pub(crate) fn remove(&self, uri: &str) {
        self.watched.lock().remove(uri);
        self.wanted.lock().remove(uri);
    }

    /// For the next [`renew`](Self::renew), which is made by whoever listens here.
    pub(crate) fn want(&self, uri: String) {
        let mut wanted = self.wanted.lock();
        if wanted.len() < Self::MAX {
            wanted.insert(uri);
            self.wants_more.notify_one();
        }
    }

    pub(crate) async fn until_wanting(&self) {
        self.wants_more.notified().await;
    }

    /// Subscribes again wherever a reload or a new secret replaced the server.
    pub(crate) async fn renew(&self, call: &Call) {
        if call.narthex.unsealed.load().is_none() {
            return;
        }
        let outdated: Vec<_> =
            self.watched.lock().extract_if(.., |_, watched| watched.backend.is_retired()).map(|(uri, _)| uri).collect();
        let wanted = std::mem::take(&mut *self.wanted.lock());
        for uri in outdated.into_iter().chain(wanted) {
            let _refusal_is_recorded = self.add(call, &uri).await;
        }
    }

    /// A server's news of a change, as this listener should hear it, if it should.
    pub(crate) fn update(&self, call: &Call, from: &Key, params: &Object) -> Option<Object> {
        let changed = params.str("uri")?;
        let covers = |watched: &&Watched| {
            // A session's subscriptions outlast the authority that they were made under.
            let may_hear = |_: &&str| watched.backend.key == *from && call.may_see_content(&watched.backend);
            let below = changed.strip_prefix(&watched.uri).filter(may_hear);
            below.is_some_and(|below| below.is_empty() || below.starts_with('/') || watched.uri.ends_with('/'))
        };
        let qualified = self.watched.lock().values().find(covers)?.qualified;
        let uri = if qualified { resources::qualify(&from.server, &changed) } else { changed.into_owned() };
        Some(params.clone().with("uri", &*uri))
    }

    /// Of the entries that this listener may hear of, those that it asked about, in its own spelling.
    pub(crate) fn entries_updated(&self, capsule: &str, entries: &[&ChangedEntry]) -> BTreeSet<String> {
        let watches = self.watched.lock();
        let interests = watches.iter().filter_map(|(asked, watched)| Some((asked, watched.interest.as_ref()?)));
        interests
            .flat_map(|(asked, interest)| {
                entries.iter().filter_map(move |entry| interest.address(asked, capsule, &entry.uri))
            })
            .collect()
    }

    fn check_room(&self, uri: &str) -> Result<(), RpcError> {
        let watches = self.watched.lock();
        let fits = uri.len() <= MAX_URI && (watches.len() < Self::MAX || watches.contains_key(uri));
        let full = || format!("One listener may subscribe to {} URIs of up to {MAX_URI} bytes.", Self::MAX);
        fits.then_some(()).ok_or_else(|| RpcError::invalid_params(full()))
    }
}
