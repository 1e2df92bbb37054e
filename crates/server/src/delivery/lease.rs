//! While a process runs, whoever started it asks whether its secrets have been revoked since.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Json;
use narthex_audit::Digest;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::release::Order;
use super::{Errand, Project, Recipient};
use crate::api::Input;
use crate::front::{Attempt, Problem, Visitor};
use crate::model::{Lease, LeaseState};

const PURPOSE: &[&str] = &["lease"];
const KEPT_FOR: Duration = Duration::from_secs(60);
const MAX_KEPT: usize = 10_000;

/// Those in use, by their digests. While the vault is sealed, we could not open them.
#[derive(Default)]
pub(crate) struct Leases(Mutex<HashMap<String, (Terms, Instant)>>);

#[derive(Clone, Serialize, Deserialize)]
struct Terms {
    org: Arc<str>,
    agent: Arc<str>,
    project: String,
    variables: Vec<String>,
    pass: Option<String>,
}

pub(super) fn issue(errand: &Errand, order: &Order, pass: Option<String>) -> Result<String, Problem> {
    let variables = order.scope.iter().map(|binding| binding.variable.clone()).collect();
    let terms = Terms {
        org: errand.org().clone(),
        agent: errand.agent.id.clone(),
        project: order.name.clone(),
        variables,
        pass,
    };
    let unsealed = errand.narthex.require_unsealed()?;
    let lease = unsealed
        .vault
        .handles
        .seal(PURPOSE, serde_json::json!(terms).to_string().into())
        .map_err(crate::Error::from)?;
    errand.narthex.leases.keep(&lease, terms);
    Ok(lease)
}

/// What has merely expired or been paused ends no process.
pub(super) async fn check(
    visitor: Visitor,
    Input(Lease { lease, ended }): Input<Lease>,
) -> Result<Json<LeaseState>, Problem> {
    visitor.attempt(Attempt::Token)?;
    let (narthex, kept) = (&visitor.narthex, visitor.narthex.leases.0.lock().get(&Digest::of(&lease).sha256).cloned());
    let terms: Terms = match kept {
        Some((terms, _)) => terms,
        None => {
            let opened = visitor.unsealed()?.vault.handles.open(PURPOSE, &lease);
            opened.and_then(|terms| serde_json::from_slice(&terms).ok()).ok_or_else(super::proof::unauthenticated)?
        }
    };
    visitor.forgive(Attempt::Token);
    narthex.leases.keep(&lease, terms.clone());

    let Terms { org, agent, project: name, variables, pass } = terms;
    let project = Project::load(&narthex.store, &org, &name).await?;
    let revoked = match Recipient::find(narthex, &org, &agent).filter(|agent| !agent.grant.is_revoked()) {
        None => Some("this agent".into()),
        Some(agent) if project.namespace(&agent).is_err() => Some(format!("the project {name}")),
        Some(agent) => {
            let dropped = || (!project.knows(&agent)).then(|| format!("this agent's part in {name}"));
            variables.into_iter().find(|variable| project.has_revoked(variable, "")).or_else(dropped)
        }
    };
    if let Some(pass) = pass {
        narthex.hear_of_pass(&org, pass, !ended && revoked.is_none()).await?;
    }
    Ok(Json(LeaseState { revoked }))
}

impl Leases {
    fn keep(&self, lease: &str, terms: Terms) {
        let (mut all, digest) = (self.0.lock(), Digest::of(lease).sha256);
        if all.len() < MAX_KEPT || all.contains_key(&digest) {
            all.insert(digest, (terms, Instant::now()));
        }
    }

    pub(crate) fn sweep(&self) {
        self.0.lock().retain(|_, (_, asked)| asked.elapsed() < KEPT_FOR);
    }
}
