//! One call that waits for a person, or has their answer.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_audit::Digest;
use narthex_gate::{Label, Plea, Source};
use narthex_identity::{Grant, new_id};
use narthex_json::Json;
use narthex_store::ApprovalRow;
use narthex_vault::Handles;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use crate::Error;

const PURPOSE: &str = "approval";

pub(crate) struct Request {
    pub(crate) id: Arc<str>,
    pub(crate) call: Proposal,
    pub(crate) created_at: SystemTime,
    pub(super) digest: String,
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
    pub(crate) target: Target,
    pub(crate) arguments: Json,
}

/// What is kept of its label.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Target {
    name: String,
    pub(crate) definition: String,
    pub(crate) is_tool: bool,
    pub(crate) is_unlabelled: bool,
}

#[derive(Clone)]
pub(crate) struct Status {
    pub(crate) state: State,
    pub(crate) until: SystemTime,
    /// Why it last asked, which can change as the grant reads more.
    pub(crate) plea: Plea,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum State {
    Open,
    Approved { elevates: bool },
    Denied,
    Used,
}

#[derive(Serialize, Deserialize)]
struct Sealed {
    client: Arc<str>,
    server: Arc<str>,
    tool: String,
    target: Target,
    arguments: String,
    plea: Plea,
}

impl Request {
    pub(super) fn new(call: Proposal, plea: Plea, ttl: Duration) -> Self {
        let (id, created_at) = (new_id("apr").into(), SystemTime::now());
        let status = watch::Sender::new(Status { state: State::Open, until: created_at + ttl, plea });
        Self { id, digest: call.digest(), call, created_at, status }
    }

    pub(super) fn open(handles: &Handles, grant: Arc<Grant>, row: &ApprovalRow) -> Option<Self> {
        let Sealed { client, server, tool, target, arguments, plea } =
            serde_json::from_slice(&handles.open(&[PURPOSE, &grant.id, &row.id], &row.sealed)?).ok()?;
        let call = Proposal {
            grant,
            client,
            server,
            tool,
            target,
            arguments: Json::parse(arguments.into(), usize::MAX).ok()?,
        };
        let status = watch::Sender::new(Status { state: State::parse(&row.state), until: row.expires_at, plea });
        Some(Self { id: row.id.clone(), digest: call.digest(), call, created_at: row.created_at, status })
    }

    pub(super) fn row(&self, handles: &Handles, status: &Status) -> Result<ApprovalRow, Error> {
        let Proposal { grant, client, server, tool, target, arguments } = &self.call;
        let sealed = Sealed {
            client: client.clone(),
            server: server.clone(),
            tool: tool.clone(),
            target: target.clone(),
            arguments: arguments.text().into(),
            plea: status.plea.clone(),
        };
        Ok(ApprovalRow {
            id: self.id.clone(),
            grant_id: grant.id.clone(),
            sealed: handles.seal(&[PURPOSE, &grant.id, &self.id], serde_json::json!(sealed).to_string().into())?,
            state: status.state.stored().into(),
            created_at: self.created_at,
            expires_at: status.until,
        })
    }

    pub(crate) fn status(&self) -> Status {
        self.status.borrow().clone()
    }

    /// An approval that did not elevate, where that is needed too, can be given again by someone who does.
    pub(crate) fn awaits_a_person(&self) -> bool {
        let Status { state, plea, .. } = self.status();
        self.is_live()
            && (state == State::Open || (state == State::Approved { elevates: false } && plea.needs_elevation))
    }

    pub(crate) async fn settled(&self) {
        let _we_hold_the_sender =
            self.status.subscribe().wait_for(|status| status.state != State::Open).await.map(drop);
    }

    pub(super) fn set(&self, status: Status) {
        self.status.send_replace(status);
    }

    pub(super) fn use_up(&self) {
        self.status.send_modify(|status| status.state = State::Used);
    }

    pub(super) fn is_live(&self) -> bool {
        let status = self.status.borrow();
        status.state != State::Used && SystemTime::now() < status.until && !self.call.grant.is_revoked()
    }
}

impl Proposal {
    /// Of the server, the tool's definition and the arguments.
    pub(super) fn digest(&self) -> String {
        let Target { is_tool, definition, name, .. } = &self.target;
        Digest::of(&format!("{} {is_tool} {definition} {name:?} {}", self.server, self.arguments.canonical())).sha256
    }
}

impl From<&Label> for Target {
    fn from(Label { name, definition, is_tool, source, .. }: &Label) -> Self {
        Self {
            name: name.clone(),
            definition: definition.clone(),
            is_tool: *is_tool,
            is_unlabelled: *source == Source::Nowhere,
        }
    }
}

impl Status {
    /// Each reads as a clause.
    pub(crate) fn reasons(&self) -> Vec<String> {
        let elevation = self.plea.reasons.is_empty().then(|| "it needs fresh proof of a person".into());
        self.plea.reasons.iter().cloned().chain(elevation).collect()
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

    pub(super) fn stored(self) -> &'static str {
        if self == (Self::Approved { elevates: true }) { "elevated" } else { self.name() }
    }

    pub(super) fn parse(stored: &str) -> Self {
        let kept = [Self::Open, Self::Approved { elevates: false }, Self::Approved { elevates: true }];
        kept.into_iter().find(|state| state.stored() == stored).unwrap_or(Self::Denied)
    }
}
