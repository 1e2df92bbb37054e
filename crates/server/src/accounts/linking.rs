//! The authorization code flow, by which a person links an account.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_audit::Digest;
use narthex_identity::{User, pkce_challenge, unguessable};
use narthex_store::{Changes, Store, TicketRow};
use narthex_vault::Handles;
use serde::{Deserialize, Serialize};

use super::challenge::union;
use super::discovery::confidential;
use super::tokens::Source;
use super::{Account, Upstream, unstored};
use crate::fetch::is_error_code;

const LASTS: Duration = Duration::from_secs(600);
/// For each person. The oldest makes room.
const MAX_OPEN: usize = 8;
const KIND: &str = "link";
const OFFLINE: &str = "offline_access";

/// It waits in the database, since the browser may come back to any node.
#[derive(Serialize, Deserialize)]
struct Pending {
    /// The path of its account.
    account: String,
    source: Source,
    expects_iss: bool,
    verifier: String,
    redirect_uri: String,
}

/// One person's attempt at one account.
pub(crate) struct Link<'a> {
    pub(crate) store: &'a Store,
    pub(crate) handles: &'a Handles,
    pub(crate) user: &'a Arc<User>,
    pub(crate) account: &'a Account,
    pub(crate) upstream: &'a Upstream<'a>,
}

impl Link<'_> {
    /// Returns where to send the browser. `document` is the URL of our metadata, if that lists `redirect_uri`.
    pub(crate) async fn begin(&self, redirect_uri: String, document: Option<String>) -> Result<String, String> {
        let Self { account, upstream, .. } = *self;
        let challenge = account.state(upstream).await?.challenge.clone();
        let found = upstream.discover(challenge).await?;
        let issuer = &found.issuer;
        let does_pkce = match &issuer.code_challenge_methods_supported {
            Some(methods) => methods.iter().any(|method| method == "S256"),
            None => issuer.is_entra() || upstream.client.issuer.is_some(),
        };
        if !does_pkce {
            return Err("its authorization server does not say that it does PKCE with S256; if it does, name it in `oauth.issuer`".into());
        }
        let mut url = confidential(
            issuer.authorization_endpoint.as_ref().ok_or("its authorization server has no page for signing in")?,
        )?;
        let client = account.client(upstream, issuer, &redirect_uri, document).await?;

        let scopes = account.state(upstream).await?.scopes(&issuer.issuer, &found.scopes);
        // Alone, it would take the place of the scopes that are given by default.
        let offline = issuer.scopes_supported.iter().flatten().find(|scope| *scope == OFFLINE && !scopes.is_empty());
        let source = Source::new(upstream, &found, client, union(scopes, offline.cloned()));
        let (state, verifier, scope) = (unguessable(), unguessable(), source.scopes.join(" "));
        let parameters = [
            ("response_type", "code"),
            ("client_id", &source.client.client_id),
            ("redirect_uri", &redirect_uri),
            ("state", &state),
            ("code_challenge", &pkce_challenge(&verifier)),
            ("code_challenge_method", "S256"),
            ("scope", &scope),
            ("resource", source.resource.as_deref().unwrap_or_default()),
            // OpenID Connect gives no refresh token without it.
            ("prompt", if offline.is_some() { "consent" } else { "" }),
        ];
        url.query_pairs_mut().extend_pairs(parameters.iter().filter(|(_, value)| !value.is_empty()));
        let expects_iss = issuer.authorization_response_iss_parameter_supported == Some(true);
        let pending = Pending { account: account.key.path(), source, expects_iss, verifier, redirect_uri };
        self.keep(&state, &pending).await.map_err(unstored)?;
        Ok(url.into())
    }

    /// `query` is what the browser came back with.
    pub(crate) async fn finish(&self, query: &str) -> Result<(), String> {
        let Self { account, upstream, .. } = *self;
        let answer: HashMap<_, _> = url::form_urlencoded::parse(query.as_bytes()).collect();
        let field = |name: &str| answer.get(name).map(|value| &**value);
        // Whoever shows it spends it, so that a code that has been seen by the wrong person is good for nobody.
        let pending = self.take(field("state").unwrap_or_default()).await?;
        let pending =
            pending.filter(|it| it.account == account.key.path() && it.source.fingerprint == upstream.fingerprint());
        let Pending { source, expects_iss, verifier, redirect_uri, .. } =
            pending.ok_or("that took too long, or was done already; start again")?;
        if field("iss").map_or(expects_iss, |iss| iss != source.issuer) {
            return Err("the answer did not come from its authorization server".into());
        }
        let code = match (field("code"), field("error")) {
            (Some(code), None) => code,
            (_, Some("invalid_target")) => {
                return Err("its authorization server refuses `resource`; set `oauth.resource = false`".into());
            }
            (_, error) => {
                return Err(format!(
                    "it was not allowed ({})",
                    error.filter(|code| is_error_code(code)).unwrap_or("no reason given")
                ));
            }
        };
        let fields = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("code_verifier", &verifier),
            ("redirect_uri", &redirect_uri),
        ];
        let tokens = match source.request(upstream, &fields).await {
            Ok(tokens) => tokens,
            Err(failure) if failure.code == "invalid_client" => {
                return account.forget_registrations().await.and(Err(failure.why));
            }
            Err(failure) => return Err(failure.why),
        };
        let (mut state, _turn) = (account.state(upstream).await?, account.turn().await?);
        state.challenge = None;
        account.keep(&mut state, tokens).await
    }

    async fn keep(&self, state: &str, pending: &Pending) -> Result<(), crate::Error> {
        let (org, id, holder) = (&self.account.key.org, Digest::of(state).sha256, self.holder());
        let mut theirs = self.store.rows_under::<TicketRow>(org, &[KIND]).await?;
        theirs.retain(|row| row.holder == holder);
        theirs.sort_by_key(|row| std::cmp::Reverse(row.expires_at));
        let changes =
            theirs.iter().skip(MAX_OPEN - 1).fold(Changes::default(), |changes, old| changes.delete(org, old));
        let sealed = self.handles.seal(&[KIND, org, &id, &holder], serde_json::json!(pending).to_string().into())?;
        let row = TicketRow { kind: KIND.into(), id, holder, sealed, expires_at: SystemTime::now() + LASTS };
        Ok(self.store.commit(changes.put(org, &row)).await?)
    }

    async fn take(&self, state: &str) -> Result<Option<Pending>, String> {
        let (org, id) = (&self.account.key.org, Digest::of(state).sha256);
        let row = self.store.take_ticket(org, KIND, &id).await.map_err(unstored)?;
        let Some(row) = row.filter(|row| SystemTime::now() < row.expires_at) else { return Ok(None) };
        if row.holder != self.holder() {
            return Err("someone else began this link".into());
        }
        let opened = self.handles.open(&[KIND, org, &id, &row.holder], &row.sealed);
        Ok(opened.and_then(|pending| serde_json::from_slice(&pending).ok()))
    }

    /// An operator links accounts in other orgs too.
    fn holder(&self) -> Arc<str> {
        format!("{}/{}", self.user.org.name, self.user.name).into()
    }
}
