//! A backend's lists, fetched once for all its callers and kept until they are outdated.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use narthex_mcp::Listing;
use narthex_upstream::{Error, Status};
use parking_lot::Mutex;
use tokio::time::{Instant, timeout_at};

use super::{Backend, Catalog, Kind, News, Pinned, Sighting, State};
use crate::blocking;
use crate::notify::{Event, Notice};

const REMIND_AFTER: Duration = Duration::from_secs(7 * 24 * 3600);

/// How long a caller's list waits for one slow server. Some clients give up after ten seconds.
const WAIT_FOR_LIST: Duration = Duration::from_secs(8);
const WAIT_AFTER_FAILURE: Duration = Duration::from_millis(500);

/// How often we fetch again when a list changes while we read it, as it does when servers start.
const MAX_FETCHES: usize = 3;

type Fetched = Result<Arc<Catalog>, Error>;

/// How old a running server's list may be. Not every server announces its changes.
#[derive(Clone, Copy)]
pub(crate) enum Freshness {
    /// To call something that was listed.
    Any,
    ForListing,
    /// To look for a name that was not.
    ForUnknownName,
}

#[derive(Default)]
pub(super) struct Lists {
    all: [Mutex<List>; 4],
    has_new_instructions: AtomicBool,
}

#[derive(Default)]
struct List {
    catalog: Option<Arc<Catalog>>,
    /// When the catalog was fetched. `None` once it is known to be outdated.
    fetched_at: Option<Instant>,
    changes: u64,
    /// The fetch under way, and until when callers' lists wait for it.
    fetch: Option<(Shared<BoxFuture<'static, Fetched>>, Instant)>,
    failure: Option<Error>,
    /// Whether someone was given a list without this server's part.
    missed: bool,
}

impl Backend {
    pub(crate) async fn catalog(self: &Arc<Self>, listing: Listing, freshness: Freshness) -> Fetched {
        match self.cached_or_fetch(listing, freshness) {
            Ok(catalog) => Ok(catalog),
            Err((fetch, _)) => fetch.await,
        }
    }

    /// The best we have within a bounded wait, so that one server cannot hold up the others.
    pub(crate) async fn catalog_in_time(self: &Arc<Self>, listing: Listing) -> Option<Arc<Catalog>> {
        let (fetch, deadline) = match self.cached_or_fetch(listing, Freshness::ForListing) {
            Ok(catalog) => return Some(catalog),
            Err(under_way) => under_way,
        };
        let _in_time = timeout_at(deadline, fetch).await;
        let mut list = self.lists.get(listing).lock();
        list.missed = list.catalog.is_none() || list.fetch.is_some();
        list.catalog.clone()
    }

    fn cached_or_fetch(
        self: &Arc<Self>,
        listing: Listing,
        freshness: Freshness,
    ) -> Result<Arc<Catalog>, (Shared<BoxFuture<'static, Fetched>>, Instant)> {
        // A server that was stopped as idle is not started just to list what it listed before.
        let is_old = |age: Duration| match freshness {
            Freshness::Any => false,
            Freshness::ForListing => age > Duration::from_secs(10),
            Freshness::ForUnknownName => age > Duration::from_secs(1),
        } && matches!(self.server.status(), Status::Running { .. });
        let fetched_at = self.lists.get(listing).lock().fetched_at;
        let usable = fetched_at.is_some_and(|at| !is_old(at.elapsed()));

        let mut list = self.lists.get(listing).lock();
        if let Some(catalog) = list.catalog.as_ref().filter(|_| usable) {
            return Ok(catalog.clone());
        }
        let wait = if list.failure.is_some() { WAIT_AFTER_FAILURE } else { WAIT_FOR_LIST };
        let start = || {
            let task = tokio::spawn(self.clone().fetch(listing));
            let fetch = task.map(|done| done.unwrap_or_else(|_| Err(Error::Unavailable("it was stopped".into()))));
            (fetch.boxed().shared(), Instant::now() + wait)
        };
        Err(list.fetch.get_or_insert_with(start).clone())
    }

    async fn fetch(self: Arc<Self>, listing: Listing) -> Fetched {
        let fetched = self.read_settled(listing).await;
        let mut list = self.lists.get(listing).lock();
        (list.fetch, list.failure) = (None, fetched.as_ref().err().cloned());
        list.catalog = fetched.as_ref().ok().map(|(catalog, _)| catalog.clone());
        let (catalog, changes) = fetched?;
        list.fetched_at = (changes == list.changes).then(Instant::now);
        if std::mem::take(&mut list.missed) {
            self.links.publish(News::ListChanged(self.key.clone(), listing));
        }
        Ok(catalog)
    }

    /// Also returns how many changes the catalog takes account of.
    async fn read_settled(&self, listing: Listing) -> Result<(Arc<Catalog>, u64), Error> {
        let changes = || self.lists.get(listing).lock().changes;
        let (mut items, mut seen, mut has_legacy_tasks) = (Vec::new(), changes(), false);
        if self.is_capsules() {
            // Its other lists differ from caller to caller.
            items.extend((listing == Listing::Tools).then(crate::capsules::tools).into_iter().flatten());
        } else {
            let profile = self.server.profile().await?;
            has_legacy_tasks = !profile.revision.is_modern() && profile.capabilities.has_tasks();
            for _ in 0..MAX_FETCHES {
                seen = changes();
                items = self.server.list(listing).await?;
                if changes() == seen {
                    break;
                }
            }
        }
        let kind = [(Listing::Tools, Kind::Tool), (Listing::Prompts, Kind::Prompt)]
            .into_iter()
            .find(|pair| pair.0 == listing)
            .map(|pair| pair.1);
        let sightings: Vec<_> =
            kind.iter().flat_map(|kind| items.iter().map(|item| Sighting::new(self, *kind, item))).collect();
        let pinned = match kind {
            Some(kind) => Some((self.pinned(kind, &sightings).await?, sightings)),
            None => None,
        };
        // Instructions that come only later must count as a change.
        if listing == Listing::Tools {
            self.instructions().await?;
        }
        let state = self.state();
        Ok((Arc::new(blocking(move || Catalog::new(&state, has_legacy_tasks, listing, items, pinned)).await), seen))
    }

    /// With the pins to compare them to.
    pub(crate) async fn instructions(&self) -> Result<(Option<Sighting>, Pinned), Error> {
        let sighting = match self.is_capsules() {
            true => Sighting::of_instructions(self, Some(crate::capsules::INSTRUCTIONS)),
            false => Sighting::of_instructions(self, self.server.profile().await?.instructions.as_deref()),
        };
        let pinned = self.pinned(Kind::Instructions, sighting.as_slice()).await?;
        self.lists.has_new_instructions.store(sighting.iter().any(|it| pinned.differs(it)), Ordering::Relaxed);
        Ok((sighting, pinned))
    }

    pub(crate) async fn pinned(&self, kind: Kind, seen: &[Sighting]) -> Result<Pinned, Error> {
        let pinned = self.links.pins.compare(self, kind, seen).await.map_err(|error| {
            tracing::error!("the pins of `{}`: {error}", self.key.server);
            Error::Unavailable("its pinned definitions cannot be read from the database".into())
        })?;
        let changed: Vec<_> = seen.iter().filter(|sighting| pinned.differs(sighting)).collect();
        if !changed.is_empty() {
            let names: Vec<_> = changed.iter().map(|sighting| &*sighting.name).collect();
            let digests: String = changed.iter().map(|sighting| sighting.digest()).collect();
            let notice = Notice::new(Event::DefinitionChanged)
                .with("server", &self.key.server)
                .with(kind.name(), names.join(", "));
            self.links
                .notifier
                .notify(&self.key.org, notice.once(format!("{} {digests}", self.key.server), REMIND_AFTER));
        }
        Ok(pinned)
    }
}

impl State {
    /// What was last fetched, without asking the server.
    pub(crate) fn cached(&self, listing: Listing) -> Option<Arc<Catalog>> {
        self.lists.get(listing).lock().catalog.clone()
    }

    pub(crate) fn has_shown_a_change(&self) -> bool {
        let mut catalogs = [Listing::Tools, Listing::Prompts].into_iter().filter_map(|listing| self.cached(listing));
        self.lists.has_new_instructions.load(Ordering::Relaxed)
            || catalogs.any(|catalog| catalog.entries.iter().any(|entry| entry.label.changed && entry.label.listed))
    }

    pub(crate) fn list_failure(&self, listing: Listing) -> Option<Error> {
        self.lists.get(listing).lock().failure.clone()
    }

    pub(crate) fn outdate(&self, listing: Listing, announce: bool) {
        let mut list = self.lists.get(listing).lock();
        list.fetched_at = None;
        list.changes += 1;
        if announce {
            list.failure = None;
            self.links.publish(News::ListChanged(self.key.clone(), listing));
        }
    }

    pub(super) fn withdraw_lists(&self) {
        for listing in Listing::ALL {
            let had_any = self.lists.get(listing).lock().catalog.take().is_some();
            self.outdate(listing, had_any);
        }
    }
}

impl Lists {
    fn get(&self, listing: Listing) -> &Mutex<List> {
        let [tools, prompts, resources, templates] = &self.all;
        match listing {
            Listing::Tools => tools,
            Listing::Prompts => prompts,
            Listing::Resources => resources,
            Listing::Templates => templates,
        }
    }
}
