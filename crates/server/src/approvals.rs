//! Calls that wait for a person. They are held in memory only: their arguments are not redacted, and
//! they last minutes. After a restart, the agent's next try asks anew.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_audit::Digest;
use narthex_gate::{Approval, Ask, Label};
use narthex_identity::Grant;
use narthex_json::Json;
use parking_lot::Mutex;
use tokio::sync::watch;

/// Of arguments, for each grant. One request alone may be larger.
const MAX_HELD_BYTES: usize = 16 << 20;
const PASS_LASTS: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub(crate) struct Approvals {
    by_grant: Mutex<HashMap<Arc<str>, Vec<Arc<Request>>>>,
    /// Each takes an approved call into its next round, once.
    passes: Mutex<HashMap<u64, (Approval, SystemTime)>>,
}

pub(crate) struct Request {
    pub(crate) id: Arc<str>,
    pub(crate) call: Proposal,
    pub(crate) created_at: SystemTime,
    /// Of the server, the tool's definition and the arguments.
    digest: String,
    /// With why it last asked, which can change as the grant reads more.
    status: watch::Sender<Status>,
}

/// What an agent wants to do.
pub(crate) struct Proposal {
    pub(crate) grant: Arc<Grant>,
    /// As the audit log has it.
    pub(crate) client: Arc<str>,
    pub(crate) server: Arc<str>,
    /// `server__name`.
    pub(crate) tool: String,
    pub(crate) label: Arc<Label>,
    pub(crate) arguments: Json,
}

#[derive(Clone)]
pub(crate) struct Status {
    pub(crate) state: State,
    pub(crate) until: SystemTime,
    pub(crate) ask: Ask,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum State {
    Open,
    Approved { elevates: bool },
    Denied,
    Used,
}

impl Approvals {
    /// The request for this very call, and whether it is new. `None` if the grant has too many open.
    pub(crate) fn join(
        &self,
        call: Proposal,
        ask: Ask,
        limits: narthex_config::Approvals,
    ) -> Option<(Arc<Request>, bool)> {
        let Label { is_tool, definition, name, .. } = &*call.label;
        let digest =
            Digest::of(&format!("{} {is_tool} {definition} {name:?} {}", call.server, call.arguments.canonical()))
                .sha256;
        let mut by_grant = self.by_grant.lock();
        let requests = by_grant.entry(call.grant.id.clone()).or_default();
        requests.retain(|request| request.is_live());
        if let Some(same) = requests.iter().find(|request| request.digest == digest) {
            same.status.send_if_modified(|status| {
                status.ask = ask;
                false
            });
            return Some((same.clone(), false));
        }
        let open = requests.iter().filter(|request| request.status.borrow().state == State::Open);
        if open.clone().count() >= limits.max_open
            || open.map(|request| request.call.arguments.text().len()).sum::<usize>() > MAX_HELD_BYTES
        {
            return None;
        }
        let (id, created_at) = (format!("apr_{}", hex::encode(narthex_vault::random::<8>())).into(), SystemTime::now());
        let status = watch::Sender::new(Status { state: State::Open, until: created_at + limits.ttl, ask });
        let request = Arc::new(Request { id, call, created_at, digest, status });
        requests.push(request.clone());
        Some((request, true))
    }

    /// Oldest first.
    pub(crate) fn of_org(&self, org: &str) -> Vec<Arc<Request>> {
        let by_grant = self.by_grant.lock();
        let mut requests: Vec<_> = by_grant
            .values()
            .flatten()
            .filter(|request| **request.call.grant.org() == *org && request.is_live())
            .cloned()
            .collect();
        requests.sort_by_key(|request| request.created_at);
        requests
    }

    pub(crate) fn drop_all_of(&self, grant: &str) {
        self.by_grant.lock().remove(grant);
    }

    /// For a grant that has been elevated. Those that lacked nothing else no longer wait for anyone.
    pub(crate) fn drop_elevations_of(&self, grant: &str) {
        let lacks_more = |status: &Status| status.state != State::Open || !status.ask.reasons.is_empty();
        if let Some(requests) = self.by_grant.lock().get_mut(grant) {
            requests.retain(|request| lacks_more(&request.status.borrow()));
        }
    }

    pub(crate) fn issue_pass(&self, approval: Approval) -> u64 {
        let pass = u64::from_le_bytes(narthex_vault::random());
        self.passes.lock().insert(pass, (approval, SystemTime::now() + PASS_LASTS));
        pass
    }

    pub(crate) fn use_pass(&self, pass: u64) -> Option<Approval> {
        self.passes.lock().remove(&pass).map(|(approval, _)| approval)
    }

    pub(crate) fn sweep(&self) {
        self.passes.lock().retain(|_, (_, until)| SystemTime::now() < *until);
        self.by_grant.lock().retain(|_, requests| {
            requests.retain(|request| request.is_live());
            !requests.is_empty()
        });
    }
}

impl Request {
    pub(crate) fn status(&self) -> Status {
        self.status.borrow().clone()
    }

    /// An approval that did not elevate, where that is needed too, can be given again by someone who does.
    pub(crate) fn awaits_a_person(&self) -> bool {
        self.is_live() && self.status.borrow().awaits_a_person()
    }

    /// False if it is too late. The answer then stands for `ttl`.
    pub(crate) fn settle(&self, answer: State, ttl: Duration) -> bool {
        self.status.send_if_modified(|status| {
            let is_in_time = SystemTime::now() < status.until && status.awaits_a_person();
            if is_in_time {
                (status.state, status.until) = (answer, SystemTime::now() + ttl);
            }
            is_in_time
        })
    }

    /// True for exactly one caller.
    pub(crate) fn spend(&self) -> bool {
        self.status.send_if_modified(|status| {
            let is_usable = matches!(status.state, State::Approved { .. }) && SystemTime::now() < status.until;
            if is_usable {
                status.state = State::Used;
            }
            is_usable
        })
    }

    pub(crate) async fn settled(&self) {
        let _we_hold_the_sender =
            self.status.subscribe().wait_for(|status| status.state != State::Open).await.map(drop);
    }

    fn is_live(&self) -> bool {
        let status = self.status.borrow();
        status.state != State::Used && SystemTime::now() < status.until && !self.call.grant.is_revoked()
    }
}

impl Status {
    /// Each reads as a clause.
    pub(crate) fn reasons(&self) -> Vec<String> {
        let elevation = self.ask.reasons.is_empty().then(|| "it needs fresh proof of a person".into());
        self.ask.reasons.iter().map(ToString::to_string).chain(elevation).collect()
    }

    fn awaits_a_person(&self) -> bool {
        self.state == State::Open || (self.state == State::Approved { elevates: false } && self.ask.needs_elevation)
    }
}

impl State {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Approved { .. } | Self::Used => "approved",
            Self::Denied => "denied",
        }
    }
}
