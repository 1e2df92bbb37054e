//! The authorization code flow, by which a person links an account.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use narthex_identity::{User, pkce_challenge, unguessable};
use parking_lot::Mutex;

use super::challenge::union;
use super::discovery::confidential;
use super::tokens::Source;
use super::{Account, Key, Upstream};
use crate::fetch::is_error_code;

const LASTS: Duration = Duration::from_secs(600);
/// For each person. The oldest makes room.
const MAX_OPEN: usize = 8;
const OFFLINE: &str = "offline_access";

#[derive(Default)]
pub(crate) struct Linking(Mutex<Vec<Pending>>);

struct Pending {
    state: String,
    begun_by: Arc<User>,
    account: Key,
    source: Source,
    expects_iss: bool,
    verifier: String,
    redirect_uri: String,
    until: Instant,
}

/// One person's attempt at one account.
pub(crate) struct Link<'a> {
    pub(crate) linking: &'a Linking,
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
        self.linking.add(Pending {
            state,
            begun_by: self.user.clone(),
            account: account.key.clone(),
            source,
            expects_iss: issuer.authorization_response_iss_parameter_supported == Some(true),
            verifier,
            redirect_uri,
            until: Instant::now() + LASTS,
        });
        Ok(url.into())
    }

    /// `query` is what the browser came back with.
    pub(crate) async fn finish(&self, query: &str) -> Result<(), String> {
        let Self { account, upstream, .. } = *self;
        let answer: HashMap<_, _> = url::form_urlencoded::parse(query.as_bytes()).collect();
        let field = |name: &str| answer.get(name).map(|value| &**value);
        // Whoever shows it spends it, so that a code that has been seen by the wrong person is good for nobody.
        let pending = self.linking.take(field("state").unwrap_or_default());
        if pending.as_ref().is_some_and(|pending| !Arc::ptr_eq(&pending.begun_by, self.user)) {
            return Err("someone else began this link".into());
        }
        let pending = pending.filter(|it| it.account == account.key && it.source.fingerprint == upstream.fingerprint());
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
        let mut state = account.state(upstream).await?;
        state.challenge = None;
        account.keep(&mut state, tokens).await
    }
}

impl Linking {
    fn add(&self, new: Pending) {
        let mut all = self.0.lock();
        let is_theirs = |pending: &Pending| Arc::ptr_eq(&pending.begun_by, &new.begun_by);
        all.retain(|pending| Instant::now() < pending.until);
        if let Some(oldest) = all
            .iter()
            .position(is_theirs)
            .filter(|_| all.iter().filter(|pending| is_theirs(pending)).count() >= MAX_OPEN)
        {
            all.remove(oldest);
        }
        all.push(new);
    }

    fn take(&self, state: &str) -> Option<Pending> {
        let is_it = |pending: &mut Pending| {
            aws_lc_rs::constant_time::verify_slices_are_equal(pending.state.as_bytes(), state.as_bytes()).is_ok()
        };
        self.0.lock().extract_if(.., is_it).next().filter(|pending| Instant::now() < pending.until)
    }
}
