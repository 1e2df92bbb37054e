//! The legacy sessions that are in use. One that is forgotten comes back from its id, less its log
//! level and subscriptions.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use narthex_identity::Grant;
use narthex_upstream::Question;
use parking_lot::Mutex;

use super::Outbox;
use super::session::Session;
use super::session_id::Introduction;

const MAX_FOR_A_GRANT: usize = 1024;
const FORGET_AFTER: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub(crate) struct Sessions(Mutex<HashMap<Arc<str>, OfGrant>>);

struct OfGrant {
    grant: Arc<Grant>,
    by_id: HashMap<Arc<str>, Arc<Session>>,
}

impl Sessions {
    pub(super) fn start(
        &self,
        grant: &Arc<Grant>,
        server: Option<&Arc<str>>,
        introduction: Introduction,
    ) -> Arc<Session> {
        let id = introduction.to_id(&grant.id, endpoint(server));
        OfGrant::among(&mut self.0.lock(), grant).insert(Session::new(&id, server, introduction))
    }

    /// Requests without an id share one session for each grant and endpoint.
    pub(super) fn find(&self, grant: &Arc<Grant>, server: Option<&Arc<str>>, id: Option<&str>) -> Option<Arc<Session>> {
        let key = id.unwrap_or(endpoint(server));
        let mut grants = self.0.lock();
        let sessions = OfGrant::among(&mut grants, grant);
        if let Some(session) = sessions.by_id.get(key) {
            return (session.server.as_ref() == server && session.resume()).then(|| session.clone());
        }
        let introduction =
            id.map_or(Some(Introduction::assumed()), |id| Introduction::from_id(id, &grant.id, endpoint(server)))?;
        Some(sessions.insert(Session::new(key, server, introduction)))
    }

    /// The grant's latest session that could answer this question now.
    pub(crate) fn listening(&self, grant: &str, server: &str, question: &Question) -> Option<(Arc<Session>, Outbox)> {
        let able = |session: &&Arc<Session>| {
            session.server.as_deref().is_none_or(|only| only == server)
                && session.introduction.capabilities.can_answer(&question.method, &question.params)
        };
        let grants = self.0.lock();
        let listening = grants
            .get(grant)?
            .by_id
            .values()
            .filter(able)
            .filter_map(|session| Some((session.clone(), session.stream()?)));
        listening.min_by_key(|(session, _)| session.unused_for())
    }

    pub(crate) fn sweep(&self) {
        self.0.lock().retain(|_, OfGrant { grant, by_id }| {
            let may_resume = |session: &Session| !grant.is_revoked() && session.unused_for() < FORGET_AFTER;
            by_id.retain(|_, session| is_in_use(session) || may_resume(session));
            !by_id.is_empty()
        });
    }
}

impl OfGrant {
    fn among<'a>(all: &'a mut HashMap<Arc<str>, Self>, grant: &Arc<Grant>) -> &'a mut Self {
        all.entry(grant.id.clone()).or_insert_with(|| Self { grant: grant.clone(), by_id: HashMap::new() })
    }

    fn insert(&mut self, session: Session) -> Arc<Session> {
        if self.by_id.len() >= MAX_FOR_A_GRANT {
            let unused = self.by_id.values().filter(|session| !is_in_use(session));
            let stalest = unused.max_by_key(|session| session.unused_for());
            stalest.map(|session| session.id.clone()).and_then(|id| self.by_id.remove(&id));
        }
        self.by_id.entry(session.id.clone()).or_insert(session.into()).clone()
    }
}

/// By a call or a stream.
fn is_in_use(session: &Arc<Session>) -> bool {
    Arc::strong_count(session) > 1
}

fn endpoint(server: Option<&Arc<str>>) -> &str {
    server.map_or("", |server| server)
}
