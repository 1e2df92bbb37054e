//! A daemon's key, which its agent vouches for, and the proof that each of its requests carries.

use std::time::{Duration, SystemTime};

use axum::Json;
use axum::extract::FromRequest;
use bytes::Bytes;
use http::request::Parts;
use http::{Request, StatusCode};
use narthex_identity::Agent;
use narthex_identity::dpop::{self, WINDOW_SECONDS};
use narthex_store::{Changes, DaemonRow};
use serde::Deserialize;
use serde_json::json;

use super::proof;
use crate::api::Input;
use crate::audit::Intent;
use crate::front::{Attempt, Problem, Visitor};
use crate::model::{Attestation, Attested, Statement};

const LASTS: Duration = Duration::from_secs(3600);
/// For each agent. A new one takes the place of the oldest.
const MAX_DAEMONS: usize = 256;
const MAX_STATEMENT: usize = 1024;

#[derive(Deserialize)]
struct Claims {
    #[serde(flatten)]
    statement: Statement,
    cnf: Confirmation,
}

#[derive(Deserialize)]
struct Confirmation {
    jkt: String,
}

/// A request with all that a proof covers. Only those that fail count against their address's limit.
pub(super) struct Signed {
    pub(super) visitor: Visitor,
    head: Parts,
    pub(super) body: Bytes,
}

pub(super) async fn attest(
    visitor: Visitor,
    Input(Attestation { attestation }): Input<Attestation>,
) -> Result<Json<Attested>, Problem> {
    visitor.attempt(Attempt::Token)?;
    visitor.unsealed()?;
    let (agent, Claims { statement, cnf }) = proof::by_assertion(&visitor, &attestation, "/daemon/attest").await?;
    let (narthex, org, said) = (&visitor.narthex, agent.grant.org(), json!(statement));
    let row = DaemonRow {
        agent_id: agent.id.clone(),
        thumbprint: cnf.jkt,
        statement: said.to_string(),
        expires_at: SystemTime::now() + LASTS,
    };
    let attesting = async {
        if row.statement.len() + row.thumbprint.len() > MAX_STATEMENT {
            return Err(Problem::invalid(format!("a daemon says up to {MAX_STATEMENT} bytes of itself")));
        }
        check_hash(&visitor, &statement)?;
        let mut others = narthex.store.rows_under::<DaemonRow>(org, &[&agent.id]).await?;
        others.sort_by_key(|other| std::cmp::Reverse(other.expires_at));
        let changes =
            others.iter().skip(MAX_DAEMONS - 1).fold(Changes::default(), |changes, old| changes.delete(org, old));
        Ok(narthex.store.commit(changes.put(org, &row)).await?)
    };
    let actor = visitor.actor.clone().holding(&agent.grant, &narthex.config.load().authority);
    narthex.audited(&actor, "daemon.attest", said, Intent::Durable, attesting).await?;
    Ok(Json(Attested { agent: agent.name.to_string(), expires_in: LASTS.as_secs() }))
}

impl Signed {
    /// The daemon of this agent that signed the request, by its key's thumbprint and what it said of itself.
    pub(super) async fn daemon(&self, agent: &Agent, token: Option<&str>) -> Result<(String, Statement), Problem> {
        let (visitor, now) = (&self.visitor, SystemTime::now());
        let mut proofs = self.head.headers.get_all("dpop").iter().filter_map(|proof| proof.to_str().ok());
        let sent = proofs.next().filter(|_| proofs.next().is_none()).unwrap_or_default();
        let verify = |url: &String| {
            dpop::Request { method: self.head.method.as_str(), url, token, body: &self.body }.verify(sent, now)
        };
        let verified =
            visitor.urls(self.head.uri.path()).iter().map(verify).reduce(Result::or).unwrap_or(Err("it has no URL"));
        let dpop::Proof { thumbprint, id } =
            proof::admit(visitor, agent, verified.map_err(|why| format!("its DPoP proof: {why}")))?;

        let rows = visitor.narthex.store.rows_under::<DaemonRow>(agent.grant.org(), &[&agent.id, &thumbprint]).await?;
        let statement =
            rows.iter().find(|row| now < row.expires_at).and_then(|row| serde_json::from_str(&row.statement).ok());
        let statement = statement
            .ok_or_else(|| proof::reject(visitor, Some(agent), "the proof's key is not attested by this agent"))?;
        proof::admit(
            visitor,
            agent,
            proof::use_once(visitor, &format!("dpop {thumbprint} {id}"), 2 * WINDOW_SECONDS).await?,
        )?;
        check_hash(visitor, &statement).map(|()| (thumbprint, statement))
    }
}

impl<S: Send + Sync> FromRequest<S> for Signed {
    type Rejection = Problem;

    async fn from_request(request: axum::extract::Request, state: &S) -> Result<Self, Problem> {
        let (head, body) = request.into_parts();
        let visitor = head.extensions.get::<Visitor>().cloned().ok_or_else(proof::unauthenticated)?;
        visitor.attempt(Attempt::Token)?;
        visitor.unsealed()?;
        let body = Bytes::from_request(Request::from_parts(head.clone(), body), state).await;
        Ok(Self { visitor, head, body: body.map_err(|error| Problem::new(error.status(), "invalid_request", error))? })
    }
}

fn check_hash(visitor: &Visitor, Statement { binary_sha256, .. }: &Statement) -> Result<(), Problem> {
    let detail = format!("the daemon's binary, {binary_sha256}, is not among `daemon_hashes` in [delivery]");
    let is_listed = visitor.narthex.config.load().delivery.admits_daemon(binary_sha256);
    is_listed.then_some(()).ok_or_else(|| Problem::new(StatusCode::FORBIDDEN, "daemon_not_allowed", detail))
}
