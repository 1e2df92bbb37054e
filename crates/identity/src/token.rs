//! Bearer tokens: static ones, and OAuth's access tokens.

use std::sync::Arc;
use std::time::SystemTime;

use narthex_capsules::Confines;
use narthex_gate::{Authority, Caller, Scopes, Tier, Transport};
use narthex_store::{Changes, FamilyRow, TokenRow, Turn};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use crate::bearer::{self, Hash};
use crate::family::still_in_grace;
use crate::{Directory, Error, Grant, GrantKind, User, check_name, grant, new_id};

const MAX_GRANTS_FOR_AN_ORG: usize = 200_000;

pub struct Token {
    pub grant: Arc<Grant>,
    pub audience: Audience,
    /// Within the grant's.
    pub scopes: Scopes,
    pub(crate) row: TokenRow,
    pub(crate) revoked: CancellationToken,
    pub(crate) elevated_until: Mutex<Option<SystemTime>>,
}

/// An agent's token never manages, and a management token never calls a tool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    Mcp,
    Admin,
    /// `/metrics`, and nothing else.
    Metrics,
}

pub struct NewToken<'a> {
    pub user: &'a Arc<User>,
    pub client: &'a str,
    pub audience: Audience,
    pub scopes: Scopes,
    pub ceiling: Tier,
    pub confines: Confines,
    pub expires_at: Option<SystemTime>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error("The token is not known here.")]
    Unknown,
    #[error("The token was revoked. Ask for a new one.")]
    Revoked,
    #[error("The token has expired. Ask for a new one.")]
    Expired,
    #[error("The token is for another purpose: management tokens work at /v1, and agents' tokens at /mcp.")]
    WrongAudience,
    #[error("The token was issued for another endpoint. Sign in again at this one.")]
    WrongResource,
    #[error(
        "Static tokens are off in production. Sign in with OAuth, or have an owner run `narthex org static-tokens on`."
    )]
    StaticInProduction,
    #[error("This connection was revoked. Sign in again.")]
    GrantRevoked,
    #[error(
        "This connection is paused. It works again once it is resumed, at /account or with `narthex grant resume`."
    )]
    Paused,
    /// Ends what is open, and never refuses a new request.
    #[error("What this connection may do has changed, so its open requests were ended. A call may have run.")]
    Interrupted,
}

impl Token {
    pub(crate) fn new(grant: Arc<Grant>, row: TokenRow) -> Result<Self, Error> {
        let audience = [Audience::Mcp, Audience::Admin, Audience::Metrics]
            .into_iter()
            .find(|audience| audience.name() == row.audience);
        let (scopes, revoked) = (Scopes::from_list(row.scopes.as_deref()), CancellationToken::new());
        if row.revoked_at.is_some() {
            revoked.cancel();
        }
        Ok(Self {
            grant,
            audience: audience.ok_or(Error::Unreadable("token"))?,
            scopes,
            elevated_until: row.elevated_until.into(),
            row,
            revoked,
        })
    }

    pub fn id(&self) -> &str {
        &self.row.id
    }

    pub fn created_at(&self) -> SystemTime {
        self.row.created_at
    }

    pub fn expires_at(&self) -> Option<SystemTime> {
        self.row.expires_at
    }

    /// The path of the one endpoint where it works. With none, it works at each.
    pub fn resource(&self) -> Option<&str> {
        self.row.resource.as_deref()
    }

    pub fn check(&self, audience: Audience, production: bool, now: SystemTime) -> Result<(), Rejection> {
        let of_grant = self.grant.check();
        if self.revoked.is_cancelled() {
            Err(Rejection::Revoked)
        } else if of_grant != Err(Rejection::GrantRevoked) && self.expires_at().is_some_and(|expiry| now >= expiry) {
            Err(Rejection::Expired)
        } else if self.audience != audience {
            Err(Rejection::WrongAudience)
        } else if production && self.grant.kind == GrantKind::Token && !self.grant.user.org.allows_static_tokens() {
            Err(Rejection::StaticInProduction)
        } else {
            of_grant
        }
    }

    pub fn caller(&self, authority: &Authority, now: SystemTime) -> Caller {
        let caller = self.grant.caller(authority, Transport::Http);

        Caller { scopes: caller.scopes.intersect(&self.scopes), elevated: self.is_elevated(now), ..caller }
    }

    pub fn is_elevated(&self, now: SystemTime) -> bool {
        self.elevated_until.lock().is_some_and(|until| now < until)
    }

    pub async fn until_revoked(&self) {
        self.revoked.cancelled().await;
    }

    pub(crate) fn hash(&self) -> Hash {
        Hash(self.row.hash)
    }

    /// At once. Returns what is to be stored.
    pub(crate) fn revoke(&self, now: SystemTime) -> TokenRow {
        self.revoked.cancel();
        TokenRow { revoked_at: self.row.revoked_at.or(Some(now)), ..self.row.clone() }
    }
}

impl Audience {
    fn name(self) -> &'static str {
        match self {
            Self::Mcp => "mcp",
            Self::Admin => "admin",
            Self::Metrics => "metrics",
        }
    }
}

impl Directory {
    /// The token with this value, valid or not: [`Token::check`] says which.
    pub fn find_token(&self, presented: &str) -> Option<Arc<Token>> {
        self.index.read().tokens.get(&Hash::of(presented)).cloned()
    }

    /// Oldest first.
    pub fn tokens_of(&self, grant: &Grant) -> Vec<Arc<Token>> {
        self.index.read().tokens_of(grant)
    }

    /// Oldest first.
    pub fn static_tokens(&self, org: &str) -> Result<Vec<Arc<Token>>, Error> {
        let grants = self.grants(org)?.into_iter().filter(|grant| grant.kind == GrantKind::Token);
        Ok(grants.flat_map(|grant| self.tokens_of(&grant)).collect())
    }

    /// Returns the token's value too: this is the only time that anyone sees it.
    pub async fn create_token(&self, new: NewToken<'_>, now: SystemTime) -> Result<(Arc<Token>, String), Error> {
        let NewToken { user, client, audience, scopes, ceiling, confines, expires_at } = new;
        check_name(client)?;
        let grant = grant::row(&user.name, GrantKind::Token, client, &scopes, ceiling, now);
        let (org, grant) = (&user.org.name, grant::confined(grant, &confines));
        let (value, token) = generate(&grant.id, audience, expires_at, now);
        let mut turn = self.lock.turn().await?;
        self.check_current(user)?;
        if self.index.read().tenant(org)?.grants.len() >= MAX_GRANTS_FOR_AN_ORG {
            return Err(Error::Conflict(
                "this org has 200000 grants, which is the most; revoked ones go after 30 days",
            ));
        }
        turn.commit(Changes::default().put(org, &grant).put(org, &token)).await?;
        let mut index = self.index.write();
        let grant = index.add_grant(Grant::new(user.clone(), grant)?)?;
        Ok((index.add_token(Token::new(grant, token)?), value))
    }

    /// For this token alone.
    pub async fn elevate(&self, token: &Token, until: SystemTime) -> Result<(), Error> {
        let mut turn = self.lock.turn().await?;
        // Storing it would bring it back.
        if token.revoked.is_cancelled() {
            return Err(Error::NotFound("token"));
        }
        turn.put(token.grant.org(), &TokenRow { elevated_until: Some(until), ..token.row.clone() }).await?;
        *token.elevated_until.lock() = Some(until);
        Ok(())
    }

    /// It takes its grant with it, unless that is an agent's, or the refresh token that came with it is of no more use.
    pub async fn revoke_token(&self, token: &Token, now: SystemTime) -> Result<(), Error> {
        token.revoked.cancel();
        let mut turn = self.turn_to_save(token.grant.org()).await?;
        let is_paired = |family: &FamilyRow| {
            family.access_id.as_deref() == Some(token.id()) || still_in_grace(family, now).next().is_some()
        };
        let ends_grant =
            token.grant.kind != GrantKind::Agent && token.grant.family.lock().as_deref().is_none_or(is_paired);
        match ends_grant {
            true => self.end(&mut turn, &token.grant, &self.tokens_of(&token.grant), now).await,
            false => {
                self.save(&mut turn, token.grant.org(), Changes::default().put(token.grant.org(), &token.revoke(now)))
                    .await
            }
        }
    }

    /// Revokes a grant, and those of its tokens that are to be reported as revoked themselves.
    pub(crate) async fn end(
        &self,
        turn: &mut Turn<'_>,
        grant: &Grant,
        tokens: &[Arc<Token>],
        now: SystemTime,
    ) -> Result<(), Error> {
        let org = grant.org();
        // Storing one that has been removed meanwhile would bring it back.
        if self.grant(org, &grant.id).is_err() {
            return Ok(());
        }
        let mut changes = tokens.iter().fold(Changes::default(), |changes, token| changes.put(org, &token.revoke(now)));
        grant.revoke(now);
        changes = changes.put(org, &*grant.row.read());
        if let Some(family) = &mut *grant.family.lock() {
            family.successor = None;
            changes = changes.put(org, &**family);
        }
        self.save(turn, org, changes).await
    }
}

/// A token's value, and its row.
pub(crate) fn generate(
    grant_id: &Arc<str>,
    audience: Audience,
    expires_at: Option<SystemTime>,
    now: SystemTime,
) -> (String, TokenRow) {
    let (value, hash) = bearer::generate(if audience == Audience::Admin { bearer::ADMIN } else { bearer::AGENT });
    let row = TokenRow {
        id: new_id("tok"),
        grant_id: grant_id.clone(),
        hash: hash.0,
        audience: audience.name().into(),
        scopes: None,
        resource: None,
        created_at: now,
        expires_at,
        elevated_until: None,
        revoked_at: None,
    };
    (value, row)
}
