//! What one user lets one client do. State about an agent belongs here, not to a connection.

use std::sync::Arc;
use std::time::SystemTime;

use narthex_capsules::Confines;
use narthex_gate::{Authority, Caller, Scopes, Tier, Transport};
use narthex_store::{FamilyRow, GrantRow};
use parking_lot::{Mutex, RwLock};
use tokio_util::sync::CancellationToken;

use crate::allowance::Meter;
use crate::bearer::Hash;
use crate::{Directory, Error, FIRST_USER, Rejection, User, check_name, new_id};

/// The client of a token that was given no name, and of the grant that unregistered stdio clients share.
pub const UNNAMED_CLIENT: &str = "default";

pub struct Grant {
    pub id: Arc<str>,
    pub user: Arc<User>,
    pub kind: GrantKind,
    /// The name that the operator gave this client, or that it registered under.
    pub client: Arc<str>,
    /// For an OAuth client.
    pub client_id: Option<Arc<str>>,
    pub scopes: Scopes,
    pub ceiling: Tier,
    pub confines: Confines,
    pub created_at: SystemTime,
    pub(crate) row: RwLock<GrantRow>,
    pub(crate) family: Mutex<Option<Box<FamilyRow>>>,
    /// Oldest first.
    pub(crate) tokens: Mutex<Vec<Hash>>,
    pub(crate) calls: Meter,
    interruption: Mutex<Option<CancellationToken>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GrantKind {
    Stdio,
    /// That of one static token.
    Token,
    OAuth,
    /// That of one key.
    Agent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GrantState {
    Active,
    Paused,
    Expired,
    Revoked,
}

impl Grant {
    pub(crate) fn new(user: Arc<User>, row: GrantRow) -> Result<Self, Error> {
        let kind = [GrantKind::Stdio, GrantKind::Token, GrantKind::OAuth, GrantKind::Agent]
            .into_iter()
            .find(|kind| kind.name() == row.kind);
        let ceiling = u8::try_from(row.ceiling).ok().and_then(|tier| tier.try_into().ok());
        let confines = row.capsules.as_deref().map(serde_json::from_str).transpose();
        Ok(Self {
            confines: confines.map_err(|_| Error::Unreadable("grant"))?.unwrap_or_default(),
            id: row.id.clone(),
            user,
            kind: kind.ok_or(Error::Unreadable("grant"))?,
            client: row.client.clone(),
            client_id: row.client_id.clone(),
            scopes: Scopes::from_list(row.scopes.as_deref()),
            ceiling: ceiling.ok_or(Error::Unreadable("ceiling"))?,
            created_at: row.created_at,
            row: row.into(),
            family: None.into(),
            tokens: Mutex::default(),
            calls: Meter::default(),
            interruption: None.into(),
        })
    }

    pub fn org(&self) -> &Arc<str> {
        &self.user.org.name
    }

    /// What it may do at this moment: the grant, within its user's role and their org's plan.
    pub fn caller(&self, authority: &Authority, transport: Transport) -> Caller {
        let widest = self.user.caller(authority, transport, &self.id, &self.client);
        Caller { scopes: self.scopes.intersect(&widest.scopes), ceiling: self.ceiling.min(widest.ceiling), ..widest }
    }

    pub fn check(&self) -> Result<(), Rejection> {
        match &*self.row.read() {
            GrantRow { revoked_at: Some(_), .. } => Err(Rejection::GrantRevoked),
            GrantRow { paused_by: Some(_), .. } => Err(Rejection::Paused),
            _ => Ok(()),
        }
    }

    pub fn is_revoked(&self) -> bool {
        self.check() == Err(Rejection::GrantRevoked)
    }

    /// In memory, and at once.
    pub(crate) fn revoke(&self, now: SystemTime) {
        self.row.write().revoked_at.get_or_insert(now);
        self.interrupt();
    }

    pub fn paused_by(&self) -> Option<Arc<str>> {
        self.row.read().paused_by.clone()
    }

    /// Cancelled by the next [`interrupt`](Self::interrupt). A request takes it before it reads what
    /// the grant may do, so that no change can fall between the two.
    pub fn interruption(&self) -> CancellationToken {
        self.interruption.lock().get_or_insert_default().clone()
    }

    /// Ends the calls and streams that began under an authority that no longer holds.
    pub fn interrupt(&self) {
        self.interruption.lock().take().inspect(|open| open.cancel());
    }
}

impl GrantKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Stdio => "stdio",
            Self::Token => "token",
            Self::OAuth => "oauth",
            Self::Agent => "agent",
        }
    }
}

impl GrantState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Paused => "paused",
            Self::Expired => "expired",
            Self::Revoked => "revoked",
        }
    }

    pub fn is_over(self) -> bool {
        matches!(self, Self::Expired | Self::Revoked)
    }
}

impl Directory {
    /// Oldest first.
    pub fn grants(&self, org: &str) -> Result<Vec<Arc<Grant>>, Error> {
        let mut grants: Vec<_> = self.index.read().tenant(org)?.grants.values().cloned().collect();
        grants.sort_by_key(|grant| grant.created_at);
        Ok(grants)
    }

    pub fn grant(&self, org: &str, id: &str) -> Result<Arc<Grant>, Error> {
        self.index.read().grant(org, id)
    }

    pub fn state_of(&self, grant: &Grant, now: SystemTime) -> GrantState {
        match grant.check() {
            Err(Rejection::GrantRevoked) => GrantState::Revoked,
            _ if self.expiry_of(grant).is_some_and(|expiry| now >= expiry) => GrantState::Expired,
            Err(_) => GrantState::Paused,
            Ok(()) => GrantState::Active,
        }
    }

    /// When the last thing that its client holds stops working.
    pub(crate) fn expiry_of(&self, grant: &Grant) -> Option<SystemTime> {
        if grant.kind == GrantKind::Agent {
            return None;
        }
        let tokens = self.index.read().tokens_of(grant);
        tokens
            .iter()
            .filter_map(|token| token.expires_at())
            .chain(grant.family.lock().as_ref().map(|row| row.expires_at))
            .max()
    }

    /// A registered client has a grant of its own. Any other name gets the one they all share, so
    /// that a new name is no way to a clean slate.
    pub fn stdio_grant(&self, org: &str, client: Option<&str>) -> Result<Arc<Grant>, Error> {
        let index = self.index.read();
        let grants = &index.tenant(org)?.stdio_grants;
        let grant = client.and_then(|client| grants.get(client)).or_else(|| grants.get(UNNAMED_CLIENT));
        grant.cloned().ok_or(Error::Unreadable("grant"))
    }

    pub async fn register_stdio(&self, org: &str, client: &str, now: SystemTime) -> Result<Arc<Grant>, Error> {
        check_name(client)?;
        let mut turn = self.lock.turn().await?;
        let existing = self.stdio_grant(org, Some(client))?;
        if *existing.client == *client {
            return Ok(existing);
        }
        let row = stdio_row(client, now);
        turn.put(org, &row).await?;
        self.index.write().add_grant(Grant::new(existing.user.clone(), row)?)
    }

    /// `by` is who pauses it. `None` resumes it.
    pub async fn pause(&self, grant: &Grant, by: Option<Arc<str>>) -> Result<(), Error> {
        if by.is_some() {
            grant.row.write().paused_by.clone_from(&by);
            grant.interrupt();
        }
        self.edit(grant.org(), &grant.row, |row| {
            // Storing one that has been removed meanwhile would bring it back.
            self.grant(grant.org(), &grant.id)?;
            row.paused_by.clone_from(&by);
            row.revoked_at.map_or(Ok(()), |_| Err(Error::Conflict("that grant was revoked, which is for good")))
        })
        .await
    }

    pub async fn revoke_grant(&self, grant: &Grant, now: SystemTime) -> Result<(), Error> {
        if grant.kind == GrantKind::Stdio {
            return Err(Error::Conflict("a stdio client has no credential to revoke; pause its grant instead"));
        }
        grant.revoke(now);
        self.end(&mut self.turn_to_save(grant.org()).await?, grant, &[], now).await
    }
}

pub(crate) fn row(
    user: &str,
    kind: GrantKind,
    client: &str,
    scopes: &Scopes,
    ceiling: Tier,
    now: SystemTime,
) -> GrantRow {
    GrantRow {
        id: new_id("grt").into(),
        user_name: user.into(),
        kind: kind.name().into(),
        client: client.into(),
        client_id: None,
        scopes: scopes.to_list(),
        ceiling: u8::from(ceiling).into(),
        created_at: now,
        calls_per_hour: None,
        paused_by: None,
        capsules: None,
        revoked_at: None,
    }
}

pub(crate) fn confined(row: GrantRow, confines: &Confines) -> GrantRow {
    GrantRow { capsules: (*confines != Confines::default()).then(|| serde_json::json!(confines).to_string()), ..row }
}

pub(crate) fn stdio_row(client: &str, now: SystemTime) -> GrantRow {
    row(FIRST_USER, GrantKind::Stdio, client, &Scopes::All, Tier::HIGHEST, now)
}
