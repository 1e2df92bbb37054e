//! The daemon's dealings with its server: attesting, discovering and fetching.

use std::collections::HashMap;
use std::time::{Duration, Instant, SystemTime};

use http::HeaderMap;
use http::header::AUTHORIZATION;
use narthex_identity::{SigningKey, dpop, unguessable, unix_seconds};
use narthex_server::model::{
    Attestation, Attested, Caller, Delivered, Discovered, Discovery, Launch, Statement, Wanted,
};
use narthex_upstream::attended::{binary_sha256, host_name};
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use crate::control::Control;
use crate::failure::Failure;
use crate::run::Job;

const ANSWER_WITHIN: Duration = Duration::from_secs(30);
const LOOK_EVERY: Duration = Duration::from_secs(60);
const MAX_TOKENS: usize = 128;
/// A longer command line is not sent, so a project that lists its commands refuses it.
const MAX_ARGV: usize = 32 * 1024;

pub(super) struct Courier {
    pub(super) control: Control,
    agent: SigningKey,
    /// It lives and dies with this process.
    key: SigningKey,
    claims: Value,
    /// When the attestation is to be renewed.
    renew_at: tokio::sync::Mutex<Option<Instant>>,
    /// The agent's name, or why the server refused.
    standing: Mutex<Option<Result<String, String>>>,
    tokens: Mutex<HashMap<Wanted, Discovered>>,
}

impl Courier {
    pub(super) fn new(control: Control, agent: SigningKey) -> Result<Self, Failure> {
        let (key, own) = (
            SigningKey::generate()?,
            binary_sha256("/proc/self/exe".as_ref()).or_else(|_| binary_sha256(&std::env::current_exe()?))?,
        );
        let (version, uid) = (env!("CARGO_PKG_VERSION").into(), rustix::process::geteuid().as_raw());
        let mut claims =
            json!(Statement { binary_sha256: own, version, pid: std::process::id(), uid, host: host_name() });
        let confirmation = json!({"jkt": dpop::thumbprint(&key)?});
        claims.as_object_mut().map(|claims| claims.insert("cnf".into(), confirmation));
        Ok(Self { control, agent, key, claims, renew_at: None.into(), standing: None.into(), tokens: Mutex::default() })
    }

    pub(super) fn standing(&self) -> (Option<String>, Option<String>) {
        let standing = self.standing.lock().clone();
        (standing.clone().and_then(Result::ok), standing.and_then(Result::err))
    }

    pub(super) async fn stay_attested(&self) {
        loop {
            self.attest().await.unwrap_or_else(|failure| tracing::warn!("not attested: {failure}"));
            sleep(LOOK_EVERY).await;
        }
    }

    pub(super) async fn fetch(&self, job: &Job, caller: Caller) -> Result<Delivered, Failure> {
        let argv = Some(job.argv()).filter(|argv| json!(argv).to_string().len() <= MAX_ARGV);
        let mut launch = Launch { argv, caller: Some(caller), if_unchanged: true };
        let is_enough = |found: &&Discovered| found.missing(&job.optional).is_empty();
        let held = self.tokens.lock().get(&job.wanted).filter(is_enough).and_then(|found| found.project_token.clone());
        self.attest().await?;
        if let Some(token) = held {
            match self.prove(&format!("/project/secrets/{}", job.wanted.project), Some(&token), &launch).await {
                Err(failure)
                    if ["project_changed", "token_expired", "invalid_proof"].iter().any(|code| failure.is(code)) => {}
                answer => return answer,
            }
        }

        self.tokens.lock().remove(&job.wanted);
        let found = match self.discover(&job.wanted).await {
            // The server may have forgotten us, as after this machine has slept.
            Err(failure) if failure.is("invalid_proof") => {
                *self.renew_at.lock().await = None;
                self.attest().await?;
                self.discover(&job.wanted).await?
            }
            found => found?,
        };
        let token = found
            .project_token
            .clone()
            .filter(|_| found.pending.is_empty() && is_enough(&&found))
            .ok_or_else(|| job.obstacle(&found))?;
        self.remember(job.wanted.clone(), found);
        launch.if_unchanged = false;
        self.prove(&format!("/project/secrets/{}", job.wanted.project), Some(&token), &launch).await
    }

    async fn attest(&self) -> Result<(), Failure> {
        let mut renew_at = self.renew_at.lock().await;
        if renew_at.is_some_and(|due| Instant::now() < due) {
            return Ok(());
        }
        let attestation = self.agent.assert(self.control.origin(), self.claims.clone(), SystemTime::now())?;
        let answer = self
            .submit::<Attested>("/daemon/attest", HeaderMap::new(), json!(Attestation { attestation }).to_string())
            .await;
        *self.standing.lock() =
            Some(answer.as_ref().map(|attested| attested.agent.clone()).map_err(ToString::to_string));
        *renew_at = Some(Instant::now() + Duration::from_secs(answer?.expires_in.min(86_400) / 2));
        Ok(())
    }

    async fn discover(&self, wanted: &Wanted) -> Result<Discovered, Failure> {
        let (agent_id, ts) = (self.agent.public().agent_id(), unix_seconds(SystemTime::now()));
        let mut discovery = Discovery {
            agent_id,
            ts,
            nonce: unguessable(),
            auth_proof: String::new(),
            wanted: wanted.clone(),
            signed_token: false,
        };
        discovery.auth_proof = self.agent.sign(&discovery.signed_text());
        self.prove("/agent/discover", None, &discovery).await
    }

    async fn prove<T: DeserializeOwned>(
        &self,
        path: &str,
        token: Option<&str>,
        body: &impl Serialize,
    ) -> Result<T, Failure> {
        let (url, body, mut headers) =
            (format!("{}{path}", self.control.origin()), serde_json::to_string(body)?, HeaderMap::new());
        let proof = dpop::Request { method: "POST", url: &url, token, body: body.as_bytes() }
            .prove(&self.key, SystemTime::now())?;
        headers.insert("dpop", proof.try_into().map_err(Failure::new)?);
        if let Some(token) = token {
            headers.insert(AUTHORIZATION, format!("DPoP {token}").try_into().map_err(Failure::new)?);
        }
        self.submit(path, headers, body).await
    }

    async fn submit<T: DeserializeOwned>(&self, path: &str, headers: HeaderMap, body: String) -> Result<T, Failure> {
        let silent = |_| Failure::new(format!("{} does not answer", self.control.origin()));
        timeout(ANSWER_WITHIN, self.control.submit(path, headers, body)).await.map_err(silent)?
    }

    fn remember(&self, wanted: Wanted, found: Discovered) {
        let mut tokens = self.tokens.lock();
        if tokens.len() >= MAX_TOKENS {
            tokens.clear();
        }
        tokens.insert(wanted, found);
    }
}
