//! Agents that prove who they are with a key. Each has one grant for good, so no new token is a clean slate.

use std::sync::Arc;
use std::time::SystemTime;

use narthex_gate::{Scopes, Tier};
use narthex_store::{AgentRow, Changes, TokenRow};

use crate::{
    Audience, DEFAULT_ORG, Directory, Error, Grant, GrantKind, PublicKey, Token, User, check_name, grant, token,
};

/// The name and id under which the server's own machine runs projects. It has no key.
pub const LOCAL_AGENT: &str = "local";
const MAX_FOR_A_USER: usize = 1000;
/// Beyond this, a new token takes the place of the oldest.
const MAX_TOKENS: usize = 256;

pub struct Agent {
    pub id: Arc<str>,
    pub name: Arc<str>,
    pub key: PublicKey,
    pub namespace: Arc<str>,
    /// Whether it enrolled itself, with a person's approval.
    pub is_device: bool,
    /// Whether its key also gets management tokens.
    pub manages: bool,
    pub grant: Arc<Grant>,
}

pub struct NewAgent<'a> {
    pub user: &'a Arc<User>,
    pub name: &'a str,
    pub key: PublicKey,
    pub namespace: &'a str,
    pub is_device: bool,
    pub manages: bool,
    pub scopes: Scopes,
    pub ceiling: Tier,
}

impl Agent {
    pub(crate) fn new(grant: Arc<Grant>, row: AgentRow) -> Self {
        let AgentRow { id, name, public_key, namespace, is_device, manages, .. } = row;
        Self { id, name, key: PublicKey(public_key), namespace, is_device, manages, grant }
    }
}

impl Directory {
    /// Oldest first.
    pub fn agents(&self, org: &str) -> Vec<Arc<Agent>> {
        let mut agents: Vec<_> =
            self.index.read().agents.values().filter(|agent| **agent.grant.org() == *org).cloned().collect();
        agents.sort_by_key(|agent| agent.grant.created_at);
        agents
    }

    /// By its id or its name. A name that was used again is that of the latest.
    pub fn agent(&self, org: &str, name: &str) -> Result<Arc<Agent>, Error> {
        let by_id = self.index.read().agents.get(name).filter(|agent| **agent.grant.org() == *org).cloned();
        by_id
            .or_else(|| self.agents(org).into_iter().rfind(|agent| *agent.name == *name))
            .ok_or(Error::NotFound("agent"))
    }

    /// Whom a request claims to come from, before its org is known. Outside the org `default`, only an id will do.
    pub fn claimed_agent(&self, id: &str) -> Option<Arc<Agent>> {
        let by_id = self.index.read().agents.get(id).cloned();
        by_id.or_else(|| self.agent(DEFAULT_ORG, id).ok())
    }

    /// A device names itself, so its user's name is put first: path policies go by names.
    pub async fn add_agent(&self, new: NewAgent<'_>, now: SystemTime) -> Result<Arc<Agent>, Error> {
        let NewAgent { user, name, key, namespace, is_device, manages, scopes, ceiling } = new;
        [name, namespace].into_iter().try_for_each(check_name)?;
        let (org, id, mut turn) = (&user.org.name, key.agent_id(), self.lock.turn().await?);
        self.check_current(user)?;
        if self.index.read().agents.contains_key(&*id) {
            return Err(Error::Conflict(
                "that key is enrolled already, or was revoked for good; make another with `narthex agent keygen`",
            ));
        }
        let others = self.agents(org);
        if others.iter().filter(|agent| agent.grant.user.name == user.name && !agent.grant.is_revoked()).count()
            >= MAX_FOR_A_USER
        {
            return Err(Error::Conflict("that user has 1000 agents, which is the most; revoke some"));
        }
        let is_taken = |name: &str| {
            name == LOCAL_AGENT
                || name.starts_with("agt_")
                || others.iter().any(|agent| *agent.name == *name && !agent.grant.is_revoked())
        };
        let name = match format!("{}/{name}", user.name) {
            _ if !is_device && is_taken(name) => return Err(Error::Exists("agent")),
            _ if !is_device => name.into(),
            taken if is_taken(&taken) => format!("{taken}-{}", id.get(4..12).unwrap_or_default()),
            free => free,
        };

        let grant = grant::row(&user.name, GrantKind::Agent, &name, &scopes, ceiling, now);
        let (grant_id, namespace) = (grant.id.clone(), namespace.into());
        let row =
            AgentRow { id: id.into(), name: name.into(), grant_id, public_key: key.0, namespace, is_device, manages };
        turn.commit(Changes::default().put(org, &grant).put(org, &row)).await?;
        let mut index = self.index.write();
        let agent = Arc::new(Agent::new(index.add_grant(Grant::new(user.clone(), grant)?)?, row));
        index.agents.insert(agent.id.clone(), agent.clone());
        Ok(agent)
    }

    /// Returns the token's value too.
    pub async fn issue_to_agent(
        &self,
        agent: &Agent,
        audience: Audience,
        scopes: &Scopes,
        resource: Option<String>,
        (now, until): (SystemTime, SystemTime),
    ) -> Result<(Arc<Token>, String), Error> {
        let (grant, mut turn) = (&agent.grant, self.lock.turn().await?);
        let (value, row) = token::generate(&grant.id, audience, Some(until), now);
        let row = TokenRow { scopes: scopes.intersect(&grant.scopes).to_list(), resource, ..row };
        let mut replaced = self.tokens_of(grant);
        replaced.truncate((replaced.len() + 1).saturating_sub(MAX_TOKENS));
        let changes =
            replaced.iter().fold(Changes::default(), |changes, token| changes.delete(grant.org(), &token.row));
        turn.commit(changes.put(grant.org(), &row)).await?;
        let mut index = self.index.write();
        replaced.iter().for_each(|token| index.remove_token(token));
        Ok((index.add_token(Token::new(grant.clone(), row)?), value))
    }
}
