//! From the names that a project uses to the secrets that it has been granted, and a request for the rest.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use axum::Json;
use http::StatusCode;
use narthex_audit::Digest;
use narthex_identity::{new_id, new_project_token};
use narthex_store::{AccessRequestRow, Changes, ProjectTokenRow};
use narthex_vault::Kind;
use serde_json::json;

use super::attestation::Signed;
use super::project::Ruling;
use super::{Errand, MAX_VARIABLES, Project, bindings, naming, proof};
use crate::audit::Intent;
use crate::front::{Attempt, Problem};
use crate::model::{Binding, Discovered, Discovery, Wanted};
use crate::notify::{Event, Notice};

const REQUEST: &str = "req";
const REQUEST_LASTS: Duration = Duration::from_secs(7 * 24 * 3600);
/// Both are for each agent. A new token takes the place of the oldest.
const MAX_REQUESTS: usize = 20;
const MAX_TOKENS: usize = 256;

pub(super) struct Findings {
    pub(super) project: Project,
    pub(super) scope: Vec<Binding>,
    pub(super) answer: Discovered,
}

pub(crate) fn is_access_request(id: &str) -> bool {
    id.starts_with(REQUEST)
}

pub(super) async fn discover(signed: Signed) -> Result<(StatusCode, Json<Discovered>), Problem> {
    let unreadable = |_| {
        Problem::invalid("A discovery has `agent_id`, `ts` in seconds, `nonce`, `auth_proof`, `project` and `names`.")
    };
    let (visitor, discovery) =
        (&signed.visitor, serde_json::from_slice::<Discovery>(&signed.body).map_err(unreadable)?);
    let agent = proof::by_signature(visitor, &discovery).await?;
    let thumbprint =
        if visitor.headers.contains_key("dpop") { Some(signed.daemon(&agent, None).await?.0) } else { None };
    visitor.forgive(Attempt::Token);

    let (errand, wanted) = (Errand::begin(visitor, (&*agent).into())?, &discovery.wanted);
    wanted.names.iter().try_for_each(|name| naming::check_variable(name))?;
    let discovering = async {
        let (Findings { project, scope, mut answer }, now) =
            (errand.look_up(wanted, Some(visitor.origin())).await?, SystemTime::now());
        if project.belongs_to(&errand.agent, now) {
            let lasts = errand.narthex.config.load().delivery.token_ttl;
            let (id, variables) = (new_id("ptk"), answer.matched.join(" "));
            let claims = json!({
                "iss": visitor.origin(), "aud": format!("{}/project", visitor.origin()), "sub": agent.id, "jti": id,
                "org": errand.org(), "project": wanted.project, "scope": variables,
            });
            let token = match discovery.signed_token {
                true => visitor.unsealed()?.vault.signer.load().sign(claims, now, lasts).map_err(crate::Error::from)?,
                false => new_project_token(),
            };
            let (agent_id, hash, project, bindings) =
                (agent.id.clone(), Digest::of(&token).sha256, wanted.project.clone(), json!(scope).to_string());
            errand
                .keep(ProjectTokenRow {
                    agent_id,
                    id,
                    hash,
                    project,
                    bindings,
                    thumbprint,
                    created_at: now,
                    expires_at: now + lasts,
                })
                .await?;
            (answer.project_token, answer.expires_in) = (Some(token), Some(lasts.as_secs()));
        }
        Ok((if answer.pending.is_empty() { StatusCode::OK } else { StatusCode::ACCEPTED }, Json(answer)))
    };
    errand.narthex.audited(&errand.actor, "project.discover", json!(wanted), Intent::Durable, discovering).await
}

impl Errand {
    /// `origin` is where a person would find the request, if it comes to one.
    pub(super) async fn look_up(&self, wanted: &Wanted, origin: Option<String>) -> Result<Findings, Problem> {
        let (_turn, now) = (self.narthex.granting.turn().await?, SystemTime::now());
        self.decide(&wanted.project, &[])?;
        let project = Project::load(&self.narthex.store, self.org(), &wanted.project).await?;
        let names: BTreeSet<_> =
            wanted.names.iter().chain(project.variables(&self.agent, now).filter(|_| wanted.granted)).collect();
        if names.len() > MAX_VARIABLES {
            return Err(Problem::invalid(format!("a project has up to {MAX_VARIABLES} variables")));
        }
        let namespace = project.namespace(&self.agent)?;
        let values = self.values()?;
        let rulings: Vec<_> = names.into_iter().map(|name| (name, project.ruling(&self.agent, name, now))).collect();
        let unbound = rulings.iter().filter(|(_, ruling)| matches!(ruling, Ruling::Undecided(None) | Ruling::Refused));
        let unbound: Vec<_> = unbound.map(|(name, _)| name.as_str()).collect();
        let proposals =
            naming::propose(&wanted.project, &unbound, values.within(namespace).map(|stored| &*stored.path));

        let (mut scope, mut proposed, mut answer) = (Vec::new(), Vec::new(), Discovered::default());
        for (name, ruling) in rulings {
            let proposal = proposals.get(name).and_then(|path| values.get(namespace, path)).map(|stored| {
                let file = stored.traits.kind != Kind::KeyValue && naming::names_a_file(name);
                Binding { variable: name.clone(), path: stored.path.clone(), file }
            });
            let (binding, list) = match ruling {
                Ruling::Granted(binding) => (Some(binding), Some(&mut scope)),
                Ruling::Undecided(earlier) => {
                    let binding = earlier.or(proposal);
                    let may_ask = binding.as_ref().is_some_and(|binding| !project.has_revoked(name, &binding.path));
                    (binding, may_ask.then_some(&mut proposed))
                }
                Ruling::Refused => (proposal, None),
            };
            let stored = binding.as_ref().and_then(|binding| values.get(namespace, &binding.path));
            self.beware(stored).await?;
            match binding.zip(list).filter(|(binding, _)| stored.is_some() && self.may_have(&binding.path)) {
                Some((binding, list)) => list.push(binding),
                None => answer.unmatched.push(name.clone()),
            }
        }
        [answer.matched, answer.pending] =
            [&scope, &proposed].map(|list| list.iter().map(|binding| binding.variable.clone()).collect());
        if !proposed.is_empty() {
            let id = self.ask(&wanted.project, namespace, proposed).await?;
            (answer.approval_url, answer.approval_id) =
                (origin.map(|origin| format!("{origin}/approvals/{id}")), Some(id));
        }
        Ok(Findings { project, scope, answer })
    }

    /// There is one request for an agent and a project. If it grows it gets a new id, so that a yes covers what was seen.
    async fn ask(&self, project: &str, namespace: &str, mut proposed: Vec<Binding>) -> Result<String, Problem> {
        let (store, now) = (&self.narthex.store, SystemTime::now());
        let mut open = store.rows_under::<AccessRequestRow>(self.org(), &[&self.agent.id]).await?;
        open.retain(|request| now < request.expires_at);
        match open
            .iter()
            .find(|request| request.project == project)
            .map(|request| (request, bindings(&request.bindings)))
        {
            Some((request, earlier)) if proposed.iter().all(|binding| earlier.contains(binding)) => {
                return Ok(request.id.clone());
            }
            Some((_, mut earlier)) => {
                earlier.retain(|old| proposed.iter().all(|new| new.variable != old.variable));
                proposed.extend(earlier.into_iter().take(MAX_VARIABLES - proposed.len()));
            }
            None if open.len() >= MAX_REQUESTS => {
                return Err(Problem::conflict(format!(
                    "{MAX_REQUESTS} of this agent's requests wait for a person already"
                )));
            }
            None => {}
        }
        let (agent_id, id, bindings) = (self.agent.id.clone(), new_id(REQUEST), json!(proposed).to_string());
        let (project, namespace, expires_at) = (project.into(), namespace.into(), now + REQUEST_LASTS);
        let row = AccessRequestRow { agent_id, project, id, namespace, bindings, created_at: now, expires_at };
        store.put(self.org(), &row).await?;
        let notice =
            Notice::new(Event::ProjectWaiting).with("project", &row.project).by(&self.actor).for_approval(&row.id);
        self.narthex.links.notifier.notify(self.org(), notice);
        Ok(row.id)
    }

    async fn keep(&self, token: ProjectTokenRow) -> Result<(), Problem> {
        let mut others = self.narthex.store.rows_under::<ProjectTokenRow>(self.org(), &[&self.agent.id]).await?;
        others.sort_by_key(|other| std::cmp::Reverse(other.created_at));
        let changes =
            others.iter().skip(MAX_TOKENS - 1).fold(Changes::default(), |changes, old| changes.delete(self.org(), old));
        Ok(self.narthex.store.commit(changes.put(self.org(), &token)).await?)
    }
}
