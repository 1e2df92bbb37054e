//! From a consent to its tokens: a code that works once, then a line of refresh tokens.
//!
//! A refresh token is a secret of its own followed by its family's handle. So any earlier token of a
//! family is recognised when it is replayed, though only the current one's hash is kept.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_capsules::Confines;
use narthex_gate::{Scopes, Tier};
use narthex_store::{Changes, FamilyRow, GrantRow, TokenRow, Turn, to_millis};
use narthex_vault::Key;

use crate::bearer::{self, Hash, RANDOM_CHARACTERS};
use crate::{
    Audience, Client, Directory, Error, Grant, GrantKind, Token, User, grant, pkce_challenge, token, unguessable,
};

const CODE_LASTS: Duration = Duration::from_secs(300);
const MAX_GRANTS_FOR_A_USER: usize = 100;
const MAX_TOKENS_FOR_A_GRANT: usize = 64;
const MAX_RETIRED: usize = 32;
const SUCCESSOR: &str = "narthex/refresh-successor/1";

pub struct Consent<'a> {
    pub user: &'a Arc<User>,
    pub client: &'a Client,
    pub scopes: Scopes,
    pub ceiling: Tier,
    pub confines: Confines,
    pub resource: Option<String>,
    pub redirect_uri: &'a str,
    pub challenge: &'a str,
}

#[derive(Clone, Copy)]
pub struct Lifetimes {
    pub access: Duration,
    pub refresh: Duration,
    pub grace: Duration,
    pub revoke_access_on_refresh: bool,
}

/// What comes with a code or a refresh token.
pub struct Presented<'a> {
    pub client: &'a Client,
    /// Whether the client proved who it is, and did not only say so.
    pub authenticated: bool,
    pub resource: Option<String>,
    pub scopes: Option<Scopes>,
}

pub struct Issued {
    pub token: Arc<Token>,
    pub access_token: String,
    pub refresh_token: String,
}

pub enum Denied {
    /// The text says why.
    Grant(&'static str),
    Resource,
    Scope,
    /// It was used before, so someone has a copy. The grant is now revoked.
    Replay,
    Failed(Error),
}

impl Directory {
    /// Returns the code too.
    pub async fn consent(&self, consent: Consent<'_>, now: SystemTime) -> Result<(Arc<Grant>, String), Error> {
        let Consent { user, client, scopes, ceiling, confines, resource, redirect_uri, challenge } = consent;
        let (org, (code, hash)) = (&user.org.name, bearer::generate(bearer::CODE));
        let grant = grant::row(&user.name, GrantKind::OAuth, &client.metadata.name, &scopes, ceiling, now);
        let grant = GrantRow { client_id: Some(client.id.clone()), ..grant::confined(grant, &confines) };
        let family = FamilyRow {
            grant_id: grant.id.clone(),
            resource,
            code_hash: hash.0,
            challenge: challenge.into(),
            redirect_uri: redirect_uri.into(),
            expires_at: now + CODE_LASTS,
            authenticated: false,
            handle_hash: None,
            refresh_hash: None,
            access_id: None,
            retired: String::new(),
            successor: None,
        };

        let mut turn = self.lock.turn().await?;
        self.check_current(user)?;
        self.check_admitted(org, client)?;
        let mut theirs = self.grants(org)?;
        theirs.retain(|other| other.kind == GrantKind::OAuth && Arc::ptr_eq(&other.user, user));
        theirs.sort_by_cached_key(|other| std::cmp::Reverse((!other.is_revoked(), self.expiry_of(other))));
        self.forget_grants(&mut turn, theirs.get(MAX_GRANTS_FOR_A_USER - 1..).unwrap_or_default()).await?;

        turn.commit(Changes::default().put(org, &grant).put(org, &family)).await?;
        let mut index = self.index.write();
        let grant = index.add_grant(Grant::new(user.clone(), grant)?)?;
        index.set_family(&grant, family);
        Ok((grant, code))
    }

    pub async fn redeem_code(
        &self,
        code: &str,
        verifier: &str,
        redirect_uri: Option<&str>,
        presented: &Presented<'_>,
        lifetimes: Lifetimes,
        now: SystemTime,
    ) -> Result<Issued, Denied> {
        let (hash, mut turn) = (Hash::of(code), self.lock.turn().await.map_err(Error::from)?);
        let found = self
            .family(hash)
            .filter(|(grant, family)| hash.is(Some(family.code_hash)) && presented.client.holds(grant));
        let (grant, mut family) = found.ok_or(Denied::Grant("The code is not known, or is another client's."))?;
        // Checked first, so that whoever has only seen a code can neither use it up nor end its grant.
        if pkce_challenge(verifier) != family.challenge {
            return Err(Denied::Grant("The code_verifier does not match the code_challenge."));
        }
        if family.handle_hash.is_some() && !grant.is_revoked() {
            return Err(self.punish(&mut turn, grant, now).await);
        }
        if redirect_uri.is_some_and(|uri| uri != family.redirect_uri) {
            return Err(Denied::Grant("The redirect_uri is not the one that the code was sent to."));
        }
        check(&grant, &family, presented, now)?;
        let handle = unguessable();
        (family.handle_hash, family.authenticated) = (Some(Hash::of(&handle).0), presented.authenticated);
        family.resource = family.resource.or(presented.resource.clone());
        Ok(self
            .issue(turn, Line { grant: &grant, family, handle: &handle, replaced: None }, presented, lifetimes, now)
            .await?)
    }

    pub async fn refresh(
        &self,
        token: &str,
        presented: &Presented<'_>,
        lifetimes: Lifetimes,
        now: SystemTime,
    ) -> Result<Issued, Denied> {
        let (hash, handle, mut turn) =
            (Hash::of(token), handle_of(token), self.lock.turn().await.map_err(Error::from)?);
        let found = self.family_by_handle(handle).filter(|(grant, _)| presented.client.holds(grant));
        let (grant, mut family) =
            found.ok_or(Denied::Grant("The refresh token is not known, or is another client's."))?;
        if family.authenticated && !presented.authenticated {
            return Err(Denied::Grant("The client authenticated when it got this token, and must do so again."));
        }
        let retired: Vec<String> = still_in_grace(&family, now).map(Into::into).collect();
        let is_current = hash.is(family.refresh_hash);
        if !is_current && !grant.is_revoked() && !retired.iter().any(|entry| entry.starts_with(&hash.to_hex())) {
            return Err(self.punish(&mut turn, grant, now).await);
        }
        check(&grant, &family, presented, now)?;
        if !is_current {
            return self
                .successor(&family, token)
                .ok_or(Denied::Grant("The refresh token was replaced. Use the latest."));
        }
        let entry = format!("{}:{}", hash.to_hex(), to_millis(now + lifetimes.grace));
        family.retired = [entry].into_iter().chain(retired).take(MAX_RETIRED).collect::<Vec<_>>().join(" ");
        Ok(self
            .issue(turn, Line { grant: &grant, family, handle, replaced: Some(token) }, presented, lifetimes, now)
            .await?)
    }

    /// The grant of any refresh token that was ever in its family, and until when this one can be used.
    pub fn find_refresh_token(&self, token: &str) -> Option<(Arc<Grant>, Option<SystemTime>)> {
        let (grant, family) = self.family_by_handle(handle_of(token))?;
        Some((grant, Hash::of(token).is(family.refresh_hash).then_some(family.expires_at)))
    }

    pub fn grant_of_code(&self, code: &str) -> Option<Arc<Grant>> {
        self.family(Hash::of(code)).map(|(grant, _)| grant)
    }

    pub async fn revoke_family(&self, grant: &Grant, now: SystemTime) -> Result<(), Error> {
        self.tokens_of(grant).iter().for_each(|token| token.revoked.cancel());
        grant.revoke(now);
        let mut turn = self.turn_to_save(grant.org()).await?;
        self.end(&mut turn, grant, &self.tokens_of(grant), now).await
    }

    fn family_by_handle(&self, handle: &str) -> Option<(Arc<Grant>, FamilyRow)> {
        let key = Hash::of(handle);
        self.family(key).filter(|(_, family)| key.is(family.handle_hash))
    }

    fn family(&self, key: Hash) -> Option<(Arc<Grant>, FamilyRow)> {
        let grant = self.index.read().families.get(&key)?.clone();
        let family = *grant.family.lock().clone()?;
        Some((grant, family))
    }

    async fn punish(&self, turn: &mut Turn<'_>, grant: Arc<Grant>, now: SystemTime) -> Denied {
        // It is revoked in memory either way, and stored later if not now.
        let _stored = self.end(turn, &grant, &self.tokens_of(&grant), now).await;
        Denied::Replay
    }

    async fn issue(
        &self,
        mut turn: Turn<'_>,
        Line { grant, mut family, handle, replaced }: Line<'_>,
        presented: &Presented<'_>,
        lifetimes: Lifetimes,
        now: SystemTime,
    ) -> Result<Issued, Error> {
        let (access_token, row) = token::generate(&grant.id, Audience::Mcp, Some(now + lifetimes.access), now);
        let scopes =
            presented.scopes.as_ref().map_or(grant.scopes.clone(), |asked| asked.intersect(&grant.scopes)).to_list();
        let row = TokenRow { scopes, resource: family.resource.clone().or(presented.resource.clone()), ..row };
        let refresh_token = bearer::generate(bearer::REFRESH).0 + handle;

        let pair = format!("{access_token} {refresh_token}");
        let seal =
            |replaced: &str| Key::derive(replaced.as_bytes(), SUCCESSOR)?.encrypt(grant.id.as_bytes(), pair.as_bytes());
        family.successor = replaced.filter(|_| !lifetimes.grace.is_zero()).map(seal).transpose()?;
        (family.refresh_hash, family.access_id) = (Some(Hash::of(&refresh_token).0), Some(row.id.clone()));
        // Only a new sign-in shows that a provider still stands behind someone.
        family.expires_at = grant.user.federated().map_or(now, |_| grant.created_at) + lifetimes.refresh;

        let (org, earlier) = (grant.org(), self.tokens_of(grant));
        let (surplus, kept) = earlier.split_at(earlier.len().saturating_sub(MAX_TOKENS_FOR_A_GRANT - 1));
        let ended = kept.iter().filter(|token| lifetimes.revoke_access_on_refresh && !token.revoked.is_cancelled());
        let changes = surplus.iter().fold(Changes::default(), |changes, token| changes.delete(org, &token.row));
        let changes = ended.fold(changes, |changes, token| changes.put(org, &token.revoke(now)));
        turn.commit(changes.put(org, &row).put(org, &family)).await?;

        let mut index = self.index.write();
        surplus.iter().for_each(|token| index.remove_token(token));
        index.set_family(grant, family);
        Ok(Issued { token: index.add_token(Token::new(grant.clone(), row)?), access_token, refresh_token })
    }

    /// Only the token that the pair replaced can open it.
    fn successor(&self, family: &FamilyRow, replaced: &str) -> Option<Issued> {
        let key = Key::derive(replaced.as_bytes(), SUCCESSOR).ok()?;
        let pair = key.decrypt(family.grant_id.as_bytes(), family.successor.as_ref()?).ok()?;
        let (access_token, refresh_token) = str::from_utf8(pair.expose()).ok()?.split_once(' ')?;
        Some(Issued {
            token: self.find_token(access_token)?,
            access_token: access_token.into(),
            refresh_token: refresh_token.into(),
        })
    }
}

struct Line<'a> {
    grant: &'a Arc<Grant>,
    family: FamilyRow,
    handle: &'a str,
    replaced: Option<&'a str>,
}

/// A paused grant still refreshes, so that its client works again the moment it is resumed.
fn check(grant: &Grant, family: &FamilyRow, presented: &Presented<'_>, now: SystemTime) -> Result<(), Denied> {
    if grant.is_revoked() {
        Err(Denied::Grant("The grant was revoked. Sign in again."))
    } else if now >= family.expires_at {
        Err(Denied::Grant("It has expired. Sign in again."))
    } else if presented.resource.as_ref().zip(family.resource.as_ref()).is_some_and(|(asked, granted)| asked != granted)
    {
        Err(Denied::Resource)
    } else if presented.scopes.as_ref().is_some_and(|asked| asked.intersect(&grant.scopes).is_empty()) {
        Err(Denied::Scope)
    } else {
        Ok(())
    }
}

/// The `hash:until` of each replaced token that may still be presented without alarm, latest first.
pub(crate) fn still_in_grace(family: &FamilyRow, now: SystemTime) -> impl Iterator<Item = &str> {
    let until = |entry: &str| entry.split_once(':')?.1.parse::<i64>().ok();
    family.retired.split_whitespace().filter(move |entry| until(entry) > Some(to_millis(now)))
}

fn handle_of(token: &str) -> &str {
    token.strip_prefix(bearer::REFRESH).and_then(|rest| rest.get(RANDOM_CHARACTERS..)).unwrap_or_default()
}

impl From<Error> for Denied {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}
