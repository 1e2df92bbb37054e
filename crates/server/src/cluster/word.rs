//! What every node must do about something that has happened at one, where no row says so.

use std::sync::Arc;

use narthex_store::{Changes, Topic};
use serde::{Deserialize, Serialize};

use crate::backend::{Circle, News};
use crate::capsules::{Changed, ChangedEntry};
use crate::state::Narthex;
use crate::{Error, accounts, mcp};

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Word {
    /// A person has reset this grant.
    Reset(Arc<str>),
    UserGone(Arc<str>),
    /// An account at a server was linked or unlinked.
    Relinked {
        server: Arc<str>,
        user: Option<Arc<str>>,
    },
    Entries {
        capsule: Arc<str>,
        entries: Vec<ChangedEntry>,
    },
    Session {
        grant: Arc<str>,
        sealed: String,
    },
}

impl Narthex {
    /// It holds here at once, and at the others for any request that begins after this returns.
    pub(crate) async fn tell(&self, org: &Arc<str>, word: Word) -> Result<(), Error> {
        self.hear(org, word.clone());
        self.tell_others(org, &word).await
    }

    /// For news that no decision rests on.
    pub(crate) fn tell_soon(&self, org: &Arc<str>, word: Word) {
        if self.node.is_some() {
            let (store, changes) = (self.store.clone(), word.changes(org));
            self.requests.spawn(async move {
                store
                    .commit(changes)
                    .await
                    .unwrap_or_else(|error| tracing::warn!("other nodes have missed some news: {error}"));
            });
        }
        self.hear(org, word);
    }

    pub(crate) async fn tell_others(&self, org: &str, word: &Word) -> Result<(), Error> {
        Ok(self.store.commit(word.changes(org)).await?)
    }

    pub(super) fn hear(&self, org: &Arc<str>, word: Word) {
        let unsealed = self.unsealed.load_full();
        let backends = unsealed.as_ref().map(|unsealed| &unsealed.backends);
        match word {
            Word::Reset(grant) => self.directory.grant(org, &grant).iter().for_each(|grant| grant.interrupt()),
            Word::UserGone(user) => {
                let theirs = Circle::User(user);
                backends.map(|all| all.retire(|backend| backend.key.org == *org && backend.key.circle == theirs));
            }
            Word::Relinked { server, user } => {
                let account = accounts::Key { org: org.clone(), server, user };
                backends.map(|all| all.retire(|backend| backend.uses(&account)));
                self.links.publish(News::Reset);
            }
            Word::Entries { capsule, entries } => {
                self.links.publish(News::Entries(Changed::new(org, capsule, entries)))
            }
            Word::Session { grant, sealed } => _ = mcp::hear(self, &grant, &sealed),
        }
    }
}

impl Word {
    fn changes(&self, org: &str) -> Changes {
        Changes::default().about(org, Topic::Word(serde_json::json!(self).to_string()))
    }
}
