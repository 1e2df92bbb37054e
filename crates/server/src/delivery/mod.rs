//! Secrets for a project's processes: an agent discovers what it may have, and its daemon fetches that.
//!
//! Grants and tokens are read from the database at each step, so nothing outlasts its revocation.

mod attestation;
mod discovery;
mod fetch;
mod lease;
pub(crate) mod naming;
mod project;
pub(crate) mod proof;
mod release;

use std::sync::Arc;
use std::time::SystemTime;

use http::{Method, StatusCode};
use narthex_gate::{PathPolicy, Permit, Situation, Transport, decide_delivery};
use narthex_identity::{Agent, Grant, LOCAL_AGENT, Rejection};

pub(crate) use discovery::is_access_request;
pub(crate) use lease::Leases;
pub(crate) use project::{EVERY_AGENT, Project, bindings};
pub(crate) use release::check_still_granted;

use crate::audit::Actor;
use crate::front::Access::{Client, Socket};
use crate::front::Csrf::Cookieless;
use crate::front::{Problem, Table, Visitor};
use crate::state::Narthex;
use crate::vault::Stored;

/// In a project, and in a request.
pub(crate) const MAX_VARIABLES: usize = 500;

#[rustfmt::skip]
pub(crate) fn routes(table: Table) -> Table {
    table
        .add(Method::POST, "/daemon/attest",                   Client, Cookieless, attestation::attest)
        .add(Method::POST, "/agent/discover",                  Client, Cookieless, discovery::discover)
        .add(Method::GET,  "/project/secrets/{project}",       Client, Cookieless, fetch::secrets)
        .add(Method::POST, "/project/secrets/{project}",       Client, Cookieless, fetch::secrets)
        .add(Method::GET,  "/project/config/{project}/{*app}", Client, Cookieless, fetch::config)
        .add(Method::POST, "/project/config/{project}/{*app}", Client, Cookieless, fetch::config)
        .add(Method::POST, "/project/lease",                   Client, Cookieless, lease::check)
        .api(Method::POST, "/v1/run",                          Socket, Cookieless, fetch::local)
}

/// An agent, or the server's own machine.
pub(crate) struct Recipient {
    pub(crate) id: Arc<str>,
    pub(crate) name: Arc<str>,
    /// `None` for the server's own machine, whose user has them all.
    namespace: Option<Arc<str>>,
    pub(crate) grant: Arc<Grant>,
}

/// One request of a recipient that has proved who it is.
struct Errand {
    narthex: Arc<Narthex>,
    actor: Actor,
    agent: Recipient,
}

impl Recipient {
    fn may_have(&self, narthex: &Narthex, path: &str) -> bool {
        PathPolicy::permit(&narthex.config.load().delivery.policies, self.grant.org(), &self.name, path)
    }

    pub(crate) fn find(narthex: &Narthex, org: &str, id: &str) -> Option<Self> {
        if id != LOCAL_AGENT {
            return narthex.directory.agent(org, id).ok().map(|agent| Self::from(&*agent));
        }
        Some(Self {
            id: id.into(),
            name: id.into(),
            namespace: None,
            grant: narthex.directory.stdio_grant(org, None).ok()?,
        })
    }
}

impl From<&Agent> for Recipient {
    fn from(Agent { id, name, namespace, grant, .. }: &Agent) -> Self {
        Self { id: id.clone(), name: name.clone(), namespace: Some(namespace.clone()), grant: grant.clone() }
    }
}

impl Errand {
    /// It counts as one call.
    fn begin(visitor: &Visitor, agent: Recipient) -> Result<Self, Problem> {
        let (narthex, authority) = (visitor.narthex.clone(), &visitor.narthex.config.load().authority);
        agent.grant.check().map_err(refusal)?;
        if visitor.actor.transport == Transport::Http {
            narthex.spend(&agent.grant).map_err(|overdrawn| Problem {
                retry_after: Some(overdrawn.retry_after),
                ..Problem::new(StatusCode::TOO_MANY_REQUESTS, "rate_limited", &overdrawn)
            })?;
        }
        let actor =
            Actor { client: Some(agent.name.clone()), ..visitor.actor.clone().holding(&agent.grant, authority) };
        Ok(Self { narthex, actor, agent })
    }

    fn org(&self) -> &Arc<str> {
        self.agent.grant.org()
    }

    fn decide(&self, project: &str, paths: &[&str]) -> Result<Permit, Problem> {
        let (config, grant) = (self.narthex.config.load(), &self.agent.grant);
        let ledger = self.narthex.ledgers.of(grant.org(), &grant.id);
        let (knowledge, now) = (ledger.knowledge(), SystemTime::now());
        let situation =
            Situation { flow: &config.flow, policies: &config.policies, knowledge: &knowledge, approval: None, now };
        let decided =
            decide_delivery(&grant.caller(&config.authority, self.actor.transport), project, paths, &situation);
        decided.map_err(|refusal| {
            Problem::new(StatusCode::FORBIDDEN, refusal.origin().1, format!("no secret is given: {refusal}"))
        })
    }

    fn may_have(&self, path: &str) -> bool {
        self.agent.may_have(&self.narthex, path)
    }

    async fn beware(&self, asked_for: Option<&Arc<Stored>>) -> Result<(), Problem> {
        let Some(decoy) = asked_for.filter(|stored| stored.traits.honey) else { return Ok(()) };
        Err(refusal(self.narthex.spring_trap(&self.actor, &self.agent.grant, decoy, "an agent asked for it").await))
    }
}

fn refusal(rejection: Rejection) -> Problem {
    if rejection == Rejection::Paused { rejection.into() } else { proof::unauthenticated() }
}
