//! Tells people of alarms and of what waits for them. Whoever raises a notice only queues it.

mod channel;
mod outbox;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_audit::{printable, timestamp};
use narthex_vault::sensitive::redact_text;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use tokio::sync::{Notify, mpsc};

pub(crate) use channel::{check, send};
pub(crate) use outbox::{channels, start};

use crate::audit::Actor;

const MAX_QUEUED: usize = 4096;
const MAX_DETAIL: usize = 200;

#[derive(Clone)]
pub(crate) struct Notifier {
    queue: mpsc::Sender<(Arc<str>, Notice)>,
    due: Arc<Notify>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Event {
    HoneyToken,
    MisplacedPlaceholder,
    Recovery,
    RefreshTokenReplay,
    DefinitionChanged,
    CallWaiting,
    ClientWaiting,
    ProjectWaiting,
    CapsuleWaiting,
    Test,
}

pub(crate) struct Notice {
    event: Event,
    details: Map<String, Value>,
    page: Option<String>,
    /// Another with the same key is dropped for so long.
    once: Option<(String, Duration)>,
}

/// As it is stored, and as a webhook gets it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Message {
    #[serde(rename = "type")]
    event: Event,
    timestamp: String,
    /// Others wrote these. Each is one short line.
    data: Map<String, Value>,
    url: Option<String>,
}

impl Notifier {
    pub(crate) fn new() -> (Self, mpsc::Receiver<(Arc<str>, Notice)>) {
        let (queue, notices) = mpsc::channel(MAX_QUEUED);
        (Self { queue, due: Arc::default() }, notices)
    }

    /// Alarms have the last half of the queue to themselves.
    pub(crate) fn notify(&self, org: &Arc<str>, notice: Notice) {
        let has_room = notice.event.is_alarm() || self.queue.capacity() > MAX_QUEUED / 2;
        if !has_room || self.queue.try_send((org.clone(), notice)).is_err() {
            tracing::warn!("a notification was dropped: too many are queued");
        }
    }

    /// Has the outbox looked at.
    pub(crate) fn wake(&self) {
        self.due.notify_one();
    }
}

impl Event {
    fn is_alarm(self) -> bool {
        matches!(self, Self::HoneyToken | Self::MisplacedPlaceholder | Self::Recovery | Self::RefreshTokenReplay)
    }

    fn title(self) -> &'static str {
        match self {
            Self::HoneyToken => "Narthex alarm: a honey token was touched",
            Self::MisplacedPlaceholder => "Narthex alarm: a placeholder was sent where its secret may not go",
            Self::Recovery => "Narthex alarm: the vault was opened with recovery shares",
            Self::RefreshTokenReplay => "Narthex alarm: a code or refresh token was replayed",
            Self::DefinitionChanged => "Narthex: a changed definition waits to be accepted",
            Self::CallWaiting => "Narthex: a call waits for approval",
            Self::ClientWaiting => "Narthex: a client waits for approval",
            Self::ProjectWaiting => "Narthex: a project waits for its secrets",
            Self::CapsuleWaiting => "Narthex: a note or a request waits in a capsule",
            Self::Test => "Narthex: this channel works",
        }
    }
}

impl Notice {
    pub(crate) fn new(event: Event) -> Self {
        Self { event, details: Map::new(), page: None, once: None }
    }

    pub(crate) fn with(mut self, name: &str, text: impl AsRef<str>) -> Self {
        let line: String = printable(&redact_text(text.as_ref())).chars().take(MAX_DETAIL).collect();
        self.details.insert(name.into(), line.into());
        self
    }

    pub(crate) fn by(self, Actor { user, client, source, .. }: &Actor) -> Self {
        let known = [
            ("user", user.clone()),
            ("client", client.clone()),
            ("from", source.map(|address| address.to_string().into())),
        ];
        known
            .into_iter()
            .filter_map(|(name, text)| Some((name, text?)))
            .fold(self, |notice, (name, text)| notice.with(name, text))
    }

    /// Where it is decided.
    pub(crate) fn for_approval(self, id: &str) -> Self {
        Self { page: Some(format!("/approvals/{id}")), ..self.with("id", id) }
    }

    pub(crate) fn once(self, key: String, within: Duration) -> Self {
        Self { once: Some((key, within)), ..self }
    }

    pub(crate) fn into_message(self, org: &str, origin: Option<String>) -> Message {
        let Self { event, details, page, .. } = self.with("org", org);
        let url = origin.zip(page).map(|(origin, page)| origin + &page);
        Message { event, timestamp: timestamp(SystemTime::now()), data: details, url }
    }
}

impl Message {
    fn details(&self) -> String {
        let lines = self.data.iter().map(|(name, text)| format!("{name}: {}", text.as_str().unwrap_or_default()));
        lines.collect::<Vec<_>>().join("\n")
    }
}
