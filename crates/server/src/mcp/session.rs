//! One legacy client: its running calls, the questions it has been asked, and its stream.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use narthex_json::{Json, Object};
use narthex_mcp::{InputKind, LogLevel, Message, Outcome, Request, translate};
use narthex_upstream::Question;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::Outbox;
use super::session_id::Introduction;
use crate::path::Watches;

const WAIT_FOR_A_PERSON: Duration = Duration::from_secs(600);
const WAIT_FOR_ROOTS: Duration = Duration::from_secs(10);

pub(crate) struct Session {
    pub(super) id: Arc<str>,
    pub(super) server: Option<Arc<str>>,
    pub(super) introduction: Introduction,
    pub(super) watches: Watches,
    state: Mutex<State>,
}

struct State {
    used: Instant,
    ended: bool,
    log_level: LogLevel,
    /// Dropping a sender cancels its call. Clients reuse ids, so the key is a number of ours.
    calls: HashMap<u64, (Json, oneshot::Sender<()>)>,
    calls_begun: u64,
    questions: HashMap<Json, oneshot::Sender<Outcome>>,
    /// Dropping the sender closes the stream.
    stream: Option<(Outbox, oneshot::Sender<()>)>,
}

/// Runs a closure on drop, and so also when a future is cancelled.
struct Finally<F: FnMut()>(F);

impl Session {
    pub(super) fn new(id: &str, server: Option<&Arc<str>>, introduction: Introduction) -> Self {
        let (calls, questions) = Default::default();
        let state = State {
            used: Instant::now(),
            ended: false,
            log_level: LogLevel::INFO,
            calls,
            calls_begun: 0,
            questions,
            stream: None,
        };
        Self { id: id.into(), server: server.cloned(), introduction, watches: Watches::default(), state: state.into() }
    }

    /// False once the client has ended it.
    pub(super) fn resume(&self) -> bool {
        let mut state = self.state.lock();
        state.used = Instant::now();
        !state.ended
    }

    pub(super) fn unused_for(&self) -> Duration {
        self.state.lock().used.elapsed()
    }

    pub(super) fn end(&self) {
        let mut state = self.state.lock();
        (state.ended, state.stream) = (true, None);
        state.calls.clear();
        state.questions.clear();
        self.watches.clear();
    }

    pub(super) fn log_level(&self) -> LogLevel {
        self.state.lock().log_level
    }

    pub(super) fn set_log_level(&self, level: LogLevel) {
        self.state.lock().log_level = level;
    }

    /// Notes a call as running, now. The future completes if the client cancels it.
    pub(super) fn track(self: &Arc<Self>, id: &Json) -> impl Future<Output = ()> + use<> {
        let (sender, cancelled) = oneshot::channel();
        let (session, mut state) = (self.clone(), self.state.lock());
        state.calls_begun += 1;
        let key = state.calls_begun;
        state.calls.insert(key, (id.clone(), sender));
        let untrack = Finally(move || {
            let calls = &mut session.state.lock().calls;
            calls.remove(&key);
            // Most sessions are never ended, and lie unused for long.
            if calls.is_empty() {
                calls.shrink_to_fit();
            }
        });
        async move {
            let _untrack = untrack;
            let _ = cancelled.await;
        }
    }

    /// Where several calls share the id, we cannot tell whose is meant, and all go on. False if there is none here.
    pub(super) fn cancel(&self, id: &Json) -> bool {
        let calls = &mut self.state.lock().calls;
        let found = calls.values().filter(|(other, _)| other == id).count();
        if found == 1 {
            calls.retain(|_, (other, _)| other != id);
        }
        found > 0
    }

    /// Makes this the session's stream. The future completes when it no longer is.
    pub(super) fn attach(&self, outbox: Outbox) -> oneshot::Receiver<()> {
        let (sender, replaced) = oneshot::channel();
        self.state.lock().stream = Some((outbox, sender));
        replaced
    }

    /// Lets go of a stream whose listener has ended, which closes it.
    pub(super) fn detach_if_over(&self) {
        self.state.lock().stream.take_if(|(_, listener)| listener.is_closed());
    }

    pub(super) fn stream(&self) -> Option<Outbox> {
        self.state.lock().stream.as_ref().map(|(outbox, _)| outbox.clone()).filter(Outbox::can_stream)
    }

    pub(crate) async fn relay(&self, outbox: &Outbox, question: Question) {
        let answer = tokio::select! {
            answer = self.ask(outbox, &question.method, question.params.clone()) => answer,
            () = question.withdrawn() => return,
        };
        question.answer(answer).await;
    }

    /// Asks on the request's own stream, or else on the session's. No answer in time declines.
    pub(crate) async fn ask(&self, outbox: &Outbox, method: &str, mut params: Object) -> Outcome {
        let Some(outbox) = Some(outbox.clone()).filter(Outbox::can_stream).or_else(|| self.stream()) else {
            return Question::declined(method);
        };
        let unique = || hex::encode(narthex_vault::random::<12>());
        translate::input_request_for_legacy(&mut params, unique);
        let (id, (sender, answer)) = (Json::string(&unique()), oneshot::channel());
        self.state.lock().questions.insert(id.clone(), sender);
        let _withdraw = Finally(|| {
            if self.state.lock().questions.remove(&id).is_some() {
                outbox.send_now(Message::notification(
                    "notifications/cancelled",
                    Object::new().with("requestId", id.clone()),
                ));
            }
        });
        let asking = async {
            outbox.send(Message::Request(Request { id: id.clone(), method: method.into(), params })).await;
            answer.await.ok()
        };
        let limit = if InputKind::of(method) == Some(InputKind::Roots) { WAIT_FOR_ROOTS } else { WAIT_FOR_A_PERSON };
        timeout(limit, asking).await.ok().flatten().unwrap_or_else(|| Question::declined(method))
    }

    /// False if no such question was asked here.
    pub(super) fn answer(&self, id: &Json, outcome: &Outcome) -> bool {
        self.state.lock().questions.remove(id).map(|asker| asker.send(outcome.clone())).is_some()
    }
}

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

/// Detaches the session's stream on drop.
pub(super) fn detaching(session: Arc<Session>) -> impl Drop {
    Finally(move || session.detach_if_over())
}
