//! The calls that wait for a person, who decides them in `api::approvals`. Every node holds them in memory. They are
//! stored encrypted, since arguments are not redacted here.

mod request;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_gate::Ask;
use narthex_identity::Directory;
use narthex_store::{ApprovalRow, Changes, Lock, Store};
use narthex_vault::Handles;
use parking_lot::Mutex;

pub(crate) use self::request::{Proposal, Request, State, Status};
use crate::Error;

/// Of arguments, for each grant. One request alone may be larger.
const MAX_HELD_BYTES: usize = 16 << 20;

pub(crate) struct Approvals {
    store: Store,
    lock: Lock,
    by_grant: Mutex<HashMap<Arc<str>, Vec<Arc<Request>>>>,
}

impl Approvals {
    pub(crate) fn new(store: &Store) -> Self {
        Self { store: store.clone(), lock: Lock::new(store, "approvals"), by_grant: Mutex::default() }
    }

    /// The request for this very call, and whether it is new. `None` if the grant has too many open.
    pub(crate) async fn join(
        &self,
        handles: &Handles,
        call: Proposal,
        ask: Ask,
        limits: narthex_config::Approvals,
    ) -> Result<Option<(Arc<Request>, bool)>, Error> {
        let (plea, digest, grant) = (ask.in_words(), call.digest(), call.grant.clone());
        let same = || self.of_grant(&grant.id).into_iter().find(|request| request.digest == digest);
        if let Some(same) = same().filter(|same| same.status().plea == plea) {
            return Ok(Some((same, false)));
        }
        let mut turn = self.lock.turn().await?;
        if let Some(same) = same() {
            let status = Status { plea, ..same.status() };
            turn.put(grant.org(), &same.row(handles, &status)?).await?;
            same.set(status);
            return Ok(Some((same, false)));
        }
        let mut open = self.of_grant(&grant.id);
        open.retain(|request| request.status().state == State::Open);
        let held: usize = open.iter().map(|request| request.call.arguments.text().len()).sum();
        if open.len() >= limits.max_open || held > MAX_HELD_BYTES {
            return Ok(None);
        }
        let request = Request::new(call, plea, limits.ttl);
        turn.put(grant.org(), &request.row(handles, &request.status())?).await?;
        Ok(Some((self.hold(request), true)))
    }

    /// False if it is too late. The answer then stands for `ttl`.
    pub(crate) async fn settle(&self, request: &Request, answer: State, ttl: Duration) -> Result<bool, Error> {
        let (mut turn, until) = (self.lock.turn().await?, SystemTime::now() + ttl);
        if !request.awaits_a_person() {
            return Ok(false);
        }
        turn.commit(Changes::default().settle_approval(request.call.grant.org(), &request.id, answer.stored(), until))
            .await?;
        request.set(Status { state: answer, until, ..request.status() });
        Ok(true)
    }

    /// True for exactly one caller.
    pub(crate) async fn spend(&self, request: &Request) -> Result<bool, Error> {
        let is_usable =
            |other: &Request| other.id == request.id && matches!(other.status().state, State::Approved { .. });
        self.retire(&request.call.grant.id, is_usable).await
    }

    pub(crate) async fn drop_all_of(&self, grant: &str) -> Result<(), Error> {
        self.retire(grant, |_| true).await.map(drop)
    }

    /// For a grant that has been elevated. Those that lacked nothing else no longer wait for anyone.
    pub(crate) async fn drop_elevations_of(&self, grant: &str) -> Result<(), Error> {
        let lacks_no_more = |Status { state, plea, .. }| state == State::Open && plea.reasons.is_empty();
        self.retire(grant, |request| lacks_no_more(request.status())).await.map(drop)
    }

    /// Oldest first.
    pub(crate) fn of_org(&self, org: &str) -> Vec<Arc<Request>> {
        let by_grant = self.by_grant.lock();
        let ours =
            by_grant.values().flatten().filter(|request| **request.call.grant.org() == *org && request.is_live());
        let mut requests: Vec<_> = ours.cloned().collect();
        requests.sort_by_key(|request| request.created_at);
        requests
    }

    /// `opened` is called once all are in memory, and before any can change.
    pub(crate) async fn load(
        &self,
        directory: &Directory,
        handles: &Handles,
        opened: impl FnOnce(),
    ) -> Result<(), Error> {
        let _turn = self.lock.turn().await?;
        for org in directory.orgs() {
            let rows = self.store.rows::<ApprovalRow>(&org.name).await?;
            rows.into_iter().for_each(|row| self.take_up(directory, Some(handles), &org.name, row));
        }
        opened();
        Ok(())
    }

    /// Another node has changed it. Without `handles`, only the state of one that is known is taken up.
    pub(crate) async fn mirror(
        &self,
        directory: &Directory,
        handles: Option<&Handles>,
        org: &str,
        id: &str,
    ) -> Result<(), Error> {
        match self.store.rows_under(org, &[id]).await?.pop() {
            Some(row) => self.take_up(directory, handles, org, row),
            None => self.of_org(org).iter().filter(|request| *request.id == *id).for_each(|request| request.use_up()),
        }
        Ok(())
    }

    pub(crate) fn sweep(&self) {
        self.by_grant.lock().retain(|_, requests| {
            requests.retain(|request| request.is_live());
            !requests.is_empty()
        });
    }

    fn take_up(&self, directory: &Directory, handles: Option<&Handles>, org: &str, row: ApprovalRow) {
        let grant = directory.grant(org, &row.grant_id).ok();
        let stored = handles.zip(grant).and_then(|(handles, grant)| Request::open(handles, grant, &row));
        match (self.of_grant(&row.grant_id).into_iter().find(|known| known.id == row.id), stored) {
            (Some(known), stored) => {
                let plea = stored.as_ref().unwrap_or(&known).status().plea;
                known.set(Status { state: State::parse(&row.state), until: row.expires_at, plea });
            }
            (None, Some(new)) => _ = self.hold(new),
            (None, None) => {}
        }
    }

    /// Returns whether there was any.
    async fn retire(&self, grant: &str, goes: impl Fn(&Request) -> bool) -> Result<bool, Error> {
        let (mut turn, mut going) = (self.lock.turn().await?, self.of_grant(grant));
        going.retain(|request| goes(request));
        let remove = |changes: Changes, request: &Arc<Request>| {
            let (org, id) = (request.call.grant.org(), &request.id);
            changes.delete_under::<ApprovalRow>(org, &[id]).about(org, narthex_store::Topic::Approval(id.clone()))
        };
        turn.commit(going.iter().fold(Changes::default(), remove)).await?;
        going.iter().for_each(|request| request.use_up());
        Ok(!going.is_empty())
    }

    fn hold(&self, request: Request) -> Arc<Request> {
        let (request, mut by_grant) = (Arc::new(request), self.by_grant.lock());
        let theirs = by_grant.entry(request.call.grant.id.clone()).or_default();
        theirs.retain(|other| other.is_live());
        theirs.push(request.clone());
        request
    }

    fn of_grant(&self, grant: &str) -> Vec<Arc<Request>> {
        self.by_grant.lock().get(grant).into_iter().flatten().filter(|request| request.is_live()).cloned().collect()
    }
}
