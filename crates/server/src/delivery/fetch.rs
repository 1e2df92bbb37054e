//! The routes by which values leave: to a daemon with a project's token, and to `narthex run` on this machine.

use std::time::SystemTime;

use axum::Json;
use axum::extract::Path;
use http::StatusCode;
use http::header::AUTHORIZATION;
use narthex_audit::Digest;
use narthex_identity::{LOCAL_AGENT, Rejection};

use super::attestation::Signed;
use super::discovery::Findings;
use super::release::Order;
use super::{Errand, Project, Recipient, bindings, naming, proof};
use crate::api::Input;
use crate::front::{Attempt, Principal, Problem, Visitor};
use crate::listen::Peer;
use crate::model::{Caller, Delivered, Launch, LocalRan, LocalRun};
use crate::{audit::Intent, blocking};

pub(super) async fn secrets(Path(project): Path<String>, signed: Signed) -> Result<Json<Delivered>, Problem> {
    let (errand, order) = admit(&signed, project).await?;
    errand.deliver(&order).await.map(Json)
}

/// `app` is a template's path, or its variable.
pub(super) async fn config(Path((project, app)): Path<(String, String)>, signed: Signed) -> Result<Vec<u8>, Problem> {
    let (errand, order) = admit(&signed, project).await?;
    Ok(errand.render(&order, &app).await?.expose().to_vec())
}

pub(super) async fn local(
    who: Principal,
    visitor: Visitor,
    Input(run): Input<LocalRun>,
) -> Result<Json<LocalRan>, Problem> {
    let LocalRun { wanted, optional, argv, cwd } = run;
    wanted.names.iter().try_for_each(|name| naming::check_variable(name))?;
    let agent = Recipient::find(&who.narthex, who.org(), LOCAL_AGENT).ok_or_else(proof::unauthenticated)?;
    let (errand, _) = (Errand::begin(&visitor, agent)?, who.unsealed()?);
    // The delivery has its own record, which is durable.
    let looking = errand.look_up(&wanted, who.narthex.public_origin());
    let Findings { project, scope, answer } = who
        .narthex
        .audited(&errand.actor, "project.discover", serde_json::json!(wanted), Intent::Queued, looking)
        .await?;
    if !answer.pending.is_empty()
        || !answer.missing(&optional).is_empty()
        || !project.belongs_to(&errand.agent, SystemTime::now())
    {
        return Ok(Json(LocalRan { discovered: answer, delivered: None }));
    }
    let (pid, line) = (if let Peer::Local(pid) = visitor.peer { pid } else { None }, argv.clone());
    let caller = blocking(move || Caller::of(pid, &line, cwd.as_ref())).await;
    let launch = Launch { argv: Some(argv), caller: Some(caller), if_unchanged: false };
    let order = Order { name: wanted.project, project, scope, launch, daemon: None };
    Ok(Json(LocalRan { discovered: answer, delivered: Some(errand.deliver(&order).await?) }))
}

/// A token is good only with a proof by a daemon of the agent that it was issued to.
async fn admit(signed: &Signed, name: String) -> Result<(Errand, Order), Problem> {
    let (visitor, narthex) = (&signed.visitor, &signed.visitor.narthex);
    let credential = visitor.header(AUTHORIZATION).and_then(|header| header.split_once(' '));
    let presented =
        credential.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("dpop")).map_or("", |(_, token)| token.trim());
    let found = narthex.store.project_token(&Digest::of(presented).sha256).await?;
    let found = found.and_then(|(org, token)| Some((narthex.directory.agent(&org, &token.agent_id).ok()?, token)));
    let (agent, token) = found.ok_or_else(|| proof::reject(visitor, None, "no such project token"))?;

    let (thumbprint, daemon) = signed.daemon(&agent, Some(presented)).await?;
    if token.project != name || token.thumbprint.as_ref().is_some_and(|own| *own != thumbprint) {
        return Err(proof::reject(visitor, Some(&agent), "the token is another project's, or another daemon's"));
    }
    if SystemTime::now() >= token.expires_at {
        return Err(Rejection::Expired.into());
    }
    visitor.forgive(Attempt::Token);

    let launch: Launch = if signed.body.is_empty() {
        Launch::default()
    } else {
        serde_json::from_slice(&signed.body).map_err(Problem::invalid)?
    };
    let project = Project::load(&narthex.store, agent.grant.org(), &name).await?;
    if launch.if_unchanged && project.row.as_ref().is_some_and(|row| row.changed_at >= token.created_at) {
        return Err(Problem::new(StatusCode::CONFLICT, "project_changed", "The project has changed. Discover again."));
    }
    Ok((
        Errand::begin(visitor, (&*agent).into())?,
        Order { name, project, scope: bindings(&token.bindings), launch, daemon: Some(daemon) },
    ))
}
