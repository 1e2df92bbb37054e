//! The legacy sessions that are in use. One that is forgotten comes back from its id, less its log
//! level and subscriptions.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use narthex_upstream::Question;
use parking_lot::Mutex;

use super::Outbox;
use super::session::Session;
use super::session_id::Introduction;

const MAX_FOR_A_GRANT: usize = 1024;
const FORGET_AFTER: Duration = Duration::from_secs(3600);

type ById = HashMap<Arc<str>, Arc<Session>>;

#[derive(Default)]
pub(crate) struct Sessions(Mutex<HashMap<Arc<str>, ById>>);

impl Sessions {
    pub(super) fn start(
        &self,
        grant: &Arc<str>,
        server: Option<&Arc<str>>,
        introduction: Introduction,
    ) -> Arc<Session> {
        let id = introduction.to_id(grant, endpoint(server));
        insert(self.0.lock().entry(grant.clone()).or_default(), Session::new(&id, server, introduction))
    }

    /// Requests without an id share one session for each grant and endpoint.
    pub(super) fn find(&self, grant: &Arc<str>, server: Option<&Arc<str>>, id: Option<&str>) -> Option<Arc<Session>> {
        let key = id.unwrap_or(endpoint(server));
        let mut grants = self.0.lock();
        let sessions = grants.entry(grant.clone()).or_default();
        if let Some(session) = sessions.get(key) {
            return (session.server.as_ref() == server && session.resume()).then(|| session.clone());
        }
        let introduction =
            id.map_or(Some(Introduction::assumed()), |id| Introduction::from_id(id, grant, endpoint(server)))?;
        Some(insert(sessions, Session::new(key, server, introduction)))
    }

    /// The grant's latest session that could answer this question now.
    pub(crate) fn listening(&self, grant: &str, server: &str, question: &Question) -> Option<(Arc<Session>, Outbox)> {
        let able = |session: &&Arc<Session>| {
            session.server.as_deref().is_none_or(|only| only == server)
                && session.introduction.capabilities.can_answer(&question.method, &question.params)
        };
        let grants = self.0.lock();
        let listening =
            grants.get(grant)?.values().filter(able).filter_map(|session| Some((session.clone(), session.stream()?)));
        listening.min_by_key(|(session, _)| session.unused_for())
    }

    pub(crate) fn sweep(&self) {
        self.0.lock().retain(|_, sessions| {
            sessions.retain(|_, session| is_in_use(session) || session.unused_for() < FORGET_AFTER);
            !sessions.is_empty()
        });
    }
}

fn insert(sessions: &mut ById, session: Session) -> Arc<Session> {
    if sessions.len() >= MAX_FOR_A_GRANT {
        let stalest =
            sessions.values().filter(|session| !is_in_use(session)).max_by_key(|session| session.unused_for());
        stalest.map(|session| session.id.clone()).and_then(|id| sessions.remove(&id));
    }
    sessions.entry(session.id.clone()).or_insert(session.into()).clone()
}

/// By a call or a stream.
fn is_in_use(session: &Arc<Session>) -> bool {
    Arc::strong_count(session) > 1
}

fn endpoint(server: Option<&Arc<str>>) -> &str {
    server.map_or("", |server| server)
}
