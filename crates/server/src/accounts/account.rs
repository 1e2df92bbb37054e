//! One person's, or one org's, account at one server. Whoever holds its lock may refresh, so only one does.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use http::{HeaderValue, StatusCode};
use narthex_store::{Lock, Store, Turn};
use narthex_upstream::{Error, Refusal};
use narthex_vault::Secret;
use tokio::sync::{MappedMutexGuard, Mutex, MutexGuard};
use tokio::time::Instant;

use super::challenge::{Challenge, union};
use super::client::REGISTERED;
use super::tokens::{Failure, Source, Tokens};
use super::{Key, Shelf, Upstream};
use crate::vault::Keyring;

const UNLINKED: Error = Error::Login("no account is linked to it");
const NOT_ACCEPTED: Error = Error::Login("it no longer accepts the linked account");
const NEEDS_MORE: Error = Error::Login("it wants more permissions than the linked account has");
/// After a renewal that did not help, so that calls do not each ask the authorization server.
const REST: Duration = Duration::from_secs(5);

pub(crate) struct Account {
    pub(crate) key: Key,
    pub(super) shelf: Arc<Shelf>,
    keyring: Arc<Keyring>,
    /// `None` until it has been read from the vault.
    state: Mutex<Option<State>>,
    /// The same across nodes, for changing its tokens. It is taken second.
    lock: Lock,
    is_outdated: AtomicBool,
}

#[derive(Default)]
pub(super) struct State {
    /// Of the config that it was read for.
    fingerprint: String,
    pub(super) tokens: Option<Tokens>,
    /// What the server last said when it turned them away.
    pub(super) challenge: Option<Challenge>,
    resting: Option<(Instant, Error)>,
}

impl Account {
    pub(super) fn new(store: &Store, key: Key, shelf: Arc<Shelf>, keyring: Arc<Keyring>) -> Self {
        let lock = Lock::one_of_many(store, &format!("account {} {}", key.org, key.path()));
        Self { key, shelf, keyring, state: Mutex::default(), lock, is_outdated: false.into() }
    }

    pub(super) fn outdate(&self) {
        self.is_outdated.store(true, Ordering::SeqCst);
    }

    pub(super) async fn turn(&self) -> Result<Turn<'_>, String> {
        self.lock.turn().await.map_err(super::unstored)
    }

    /// It must not be cancelled: a refresh token that was replaced and not stored is lost.
    pub(crate) async fn token(&self, upstream: &Upstream<'_>, refusal: Option<Refusal>) -> Result<HeaderValue, Error> {
        let mut state = self.state(upstream).await.map_err(Error::Unavailable)?;
        let current = state.tokens.as_ref().filter(|tokens| !tokens.is_due()).map(Tokens::header);
        match (refusal, current) {
            (None, Some(current)) => return Ok(current),
            (Some(refusal), current) => {
                let challenge = Challenge::of(&refusal.headers);
                let asked = |scope| state.tokens.as_ref().is_some_and(|tokens| tokens.source.scopes.contains(scope));
                let needs_more = challenge.lacks_scope && !challenge.scopes.iter().all(asked);
                match current.filter(|current| *current != refusal.token) {
                    // Another call has replaced it meanwhile.
                    Some(current) => return Ok(current),
                    None if refusal.status == StatusCode::FORBIDDEN && !needs_more => {
                        return Err(Error::Unavailable(
                            "it does not let the linked account do that (HTTP status 403)".into(),
                        ));
                    }
                    None => state.challenge = Some(challenge),
                }
                match upstream.client.is_service_account() {
                    false if needs_more => return Err(NEEDS_MORE),
                    false if refusal.is_final => return Err(state.rest(NOT_ACCEPTED)),
                    true if refusal.is_final => {
                        return Err(
                            state.rest(Error::Unavailable("it refuses its own authorization server's token".into()))
                        );
                    }
                    _ => {}
                }
            }
            (None, None) => {}
        }
        if let Some((_, error)) = state.resting.as_ref().filter(|(until, _)| Instant::now() < *until) {
            return Err(error.clone());
        }
        let _turn = self.turn().await.map_err(Error::Unavailable)?;
        // Another node may have renewed them meanwhile, and used up the refresh token that we hold.
        if self.is_outdated.load(Ordering::SeqCst) {
            *state = self.read(upstream).await.map_err(Error::Unavailable)?;
            if let Some(tokens) = state.tokens.as_ref().filter(|tokens| !tokens.is_due()) {
                return Ok(tokens.header());
            }
        }
        self.renew(upstream, &mut state).await
    }

    async fn renew(&self, upstream: &Upstream<'_>, state: &mut State) -> Result<HeaderValue, Error> {
        let renewed = match &state.tokens {
            _ if upstream.client.is_service_account() => self.as_service(upstream, state).await,
            Some(tokens @ Tokens { refresh: Some(refresh), .. }) => tokens.refreshed(upstream, refresh).await,
            Some(_) => return Err(NOT_ACCEPTED),
            None => return Err(UNLINKED),
        };
        match renewed {
            Ok(tokens) => {
                let header = tokens.header();
                self.keep(state, tokens)
                    .await
                    .unwrap_or_else(|why| tracing::error!("a token for {} is not stored: {why}", self.key.server));
                Ok(header)
            }
            Err(failure) if failure.code == "invalid_grant" && !upstream.client.is_service_account() => {
                self.forget(state).await.map_err(Error::Unavailable).and(Err(NOT_ACCEPTED))
            }
            Err(failure) if failure.code == "invalid_client" && upstream.client.client_id.is_none() => self
                .forget_registrations()
                .await
                .and(self.forget(state).await)
                .map_err(Error::Unavailable)
                .and(Err(NOT_ACCEPTED)),
            Err(failure) => Err(state.rest(Error::Unavailable(failure.why))),
        }
    }

    async fn as_service(&self, upstream: &Upstream<'_>, state: &State) -> Result<Tokens, Failure> {
        let found = upstream.discover(state.challenge.clone()).await?;
        let (client, scopes) =
            (self.client(upstream, &found.issuer, "", None).await?, state.scopes(&found.issuer.issuer, &found.scopes));
        let scope = scopes.join(" ");
        Source::new(upstream, &found, client, scopes)
            .request(upstream, &[("grant_type", "client_credentials"), ("scope", &scope)])
            .await
    }

    /// Tokens that were got for another URL or client count as none.
    pub(super) async fn state(&self, upstream: &Upstream<'_>) -> Result<MappedMutexGuard<'_, State>, String> {
        let mut state = self.state.lock().await;
        let is_for_another = |state: &State| state.fingerprint != upstream.fingerprint();
        if self.is_outdated.load(Ordering::SeqCst) || state.as_ref().is_none_or(is_for_another) {
            *state = Some(self.read(upstream).await?);
        }
        Ok(MutexGuard::map(state, |state| state.get_or_insert_default()))
    }

    async fn read(&self, upstream: &Upstream<'_>) -> Result<State, String> {
        self.is_outdated.store(false, Ordering::SeqCst);
        let (stored, fingerprint) = (self.shelf.get::<Tokens>(&self.key).await, upstream.fingerprint());
        let tokens = stored.inspect_err(|_| self.outdate())?.filter(|tokens| tokens.source.fingerprint == fingerprint);
        if let Some(tokens) = &tokens {
            self.conceal(tokens).await;
        }
        Ok(State { fingerprint, tokens, ..State::default() })
    }

    /// They are used even if they cannot be stored, since the old ones may be void.
    pub(super) async fn keep(&self, state: &mut State, tokens: Tokens) -> Result<(), String> {
        let stored = self.shelf.put(&self.key, &tokens).await;
        self.conceal(&tokens).await;
        (state.tokens, state.resting) = (Some(tokens), None);
        stored
    }

    /// With no `upstream`, the authorization server is not told.
    pub(crate) async fn unlink(&self, upstream: Option<&Upstream<'_>>) -> Result<(), String> {
        let (mut state, turn) = (self.state.lock().await, self.turn().await?);
        let tokens = self.shelf.get::<Tokens>(&self.key).await.unwrap_or_default();
        self.forget(state.get_or_insert_default()).await?;
        drop((turn, state));
        if let Some((tokens, upstream)) = tokens
            .as_ref()
            .zip(upstream)
            .filter(|(tokens, upstream)| tokens.source.fingerprint == upstream.fingerprint())
        {
            tokens.revoke(upstream).await;
        }
        // The way out for whoever is told that the authorization server does not know our client.
        self.forget_registrations().await
    }

    async fn forget(&self, state: &mut State) -> Result<(), String> {
        *state = State::default();
        self.shelf.remove(&self.key).await
    }

    /// Accounts that are linked have their own copy.
    pub(super) async fn forget_registrations(&self) -> Result<(), String> {
        let [web, native] = REGISTERED.map(|name| self.key.beside(name));
        self.shelf.remove(&web).await.and(self.shelf.remove(&native).await)
    }

    async fn conceal(&self, tokens: &Tokens) {
        self.keyring.conceal(&self.key.path(), Secret::new(&*tokens.access)).await;
    }
}

impl State {
    /// What was asked for before is asked for again, so that a step up loses nothing.
    pub(super) fn scopes(&self, issuer: &str, wanted: &[String]) -> Vec<String> {
        let earlier = self.tokens.iter().filter(|tokens| tokens.source.issuer == issuer);
        union(earlier.flat_map(|tokens| tokens.source.scopes.clone()), wanted.to_vec())
    }

    fn rest(&mut self, error: Error) -> Error {
        self.resting = Some((Instant::now() + REST, error.clone()));
        error
    }
}
