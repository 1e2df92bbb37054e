//! What an org has decided about a client.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::SystemTime;

use narthex_store::{AdmissionRow, Changes, Turn};

use crate::directory::Tenant;
use crate::{Client, ClientKind, Directory, Error, User};

/// Any of an org's people can add to these. Past either, the oldest that is not in use is forgotten.
const MAX_PENDING: usize = 100;
const MAX_FOR_AN_ORG: usize = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    Pending,
    Approved,
    Revoked,
}

impl Admission {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Approved => "approved",
            Self::Revoked => "revoked",
        }
    }

    fn of(row: &AdmissionRow) -> Self {
        [Self::Pending, Self::Approved].into_iter().find(|state| state.name() == row.state).unwrap_or(Self::Revoked)
    }
}

impl Directory {
    /// With who asked for it, or decided it. `None` if the org has not heard of the client.
    pub fn admission(&self, org: &str, client: &Client) -> Option<(Admission, Arc<str>)> {
        let index = self.index.read();
        index.tenant(org).ok()?.admissions.get(&client.id).map(|row| (Admission::of(row), row.changed_by.clone()))
    }

    pub fn is_approved_anywhere(&self, client: &Client) -> bool {
        let index = self.index.read();
        let mut rows = index.tenants.values().filter_map(|tenant| tenant.admissions.get(&client.id));
        rows.any(|row| Admission::of(row) == Admission::Approved)
    }

    /// Those that the org has heard of.
    pub fn clients_of(&self, org: &str) -> Result<Vec<Arc<Client>>, Error> {
        let index = self.index.read();
        Ok(index.tenant(org)?.admissions.keys().filter_map(|id| index.clients.get(id).cloned()).collect())
    }

    /// Notes that someone wants to use a client, or with `approved` lets them. A decision stands.
    pub async fn request_admission(
        &self,
        user: &User,
        client: &Client,
        approved: bool,
        now: SystemTime,
    ) -> Result<(), Error> {
        let (org, mut turn) = (&user.org.name, self.lock.turn().await?);
        match self.admission(org, client) {
            None | Some((Admission::Pending, _)) if approved => {
                self.record(&mut turn, org, client, Admission::Approved, &user.name, now).await
            }
            None => self.record(&mut turn, org, client, Admission::Pending, &user.name, now).await,
            Some(_) => Ok(()),
        }
    }

    pub async fn approve_client(&self, org: &str, client: &Client, by: &str, now: SystemTime) -> Result<(), Error> {
        let mut turn = self.lock.turn().await?;
        self.record(&mut turn, org, client, Admission::Approved, by, now).await
    }

    /// Ends every grant that the org's people gave it.
    pub async fn revoke_client(&self, org: &str, client: &Client, by: &str, now: SystemTime) -> Result<(), Error> {
        // At once, and again in the turn, which may bring news of more.
        self.grants(org)?.iter().filter(|grant| client.holds(grant)).for_each(|grant| grant.revoke(now));
        let (mut turn, mut stored) = (self.turn_to_save(org).await?, Ok(()));
        for grant in self.grants(org)?.iter().filter(|grant| client.holds(grant)) {
            stored = stored.and(self.end(&mut turn, grant, &[], now).await);
        }
        stored.and(self.record(&mut turn, org, client, Admission::Revoked, by, now).await)
    }

    pub(crate) fn check_admitted(&self, org: &str, client: &Client) -> Result<(), Error> {
        match self.admission(org, client) {
            Some((Admission::Approved, _)) => Ok(()),
            _ => Err(Error::Conflict("that client is not approved for this org")),
        }
    }

    /// The admission that must go to make room for this one, if any must.
    fn surplus(&self, org: &str, client: &Client, state: Admission) -> Result<Option<AdmissionRow>, Error> {
        let index = self.index.read();
        let Tenant { admissions, grants, .. } = index.tenant(org)?;
        let pending = admissions.values().filter(|other| Admission::of(other) == Admission::Pending);
        if state == Admission::Pending && pending.clone().count() >= MAX_PENDING {
            return Ok(pending.min_by_key(|other| other.changed_at).cloned());
        }
        if admissions.len() < MAX_FOR_AN_ORG || admissions.contains_key(&client.id) {
            return Ok(None);
        }
        let in_use: HashSet<_> = grants.values().filter_map(|grant| grant.client_id.as_ref()).collect();
        let can_register_again =
            |id: &Arc<str>| index.clients.get(id).is_none_or(|client| client.kind == ClientKind::Registered);
        let unused = admissions
            .values()
            .filter(|other| !in_use.contains(&other.client_id) && can_register_again(&other.client_id));
        let oldest = unused.min_by_key(|other| other.changed_at).cloned();
        oldest.map(Some).ok_or(Error::Conflict("this org has 10000 clients in use, which is the most"))
    }

    async fn record(
        &self,
        turn: &mut Turn<'_>,
        org: &str,
        client: &Client,
        state: Admission,
        by: &str,
        now: SystemTime,
    ) -> Result<(), Error> {
        self.client(&client.id)?;
        let row = AdmissionRow {
            client_id: client.id.clone(),
            state: state.name().into(),
            changed_by: by.into(),
            changed_at: now,
        };
        let surplus = self.surplus(org, client, state)?;
        let changes = surplus.iter().fold(Changes::default(), |changes, oldest| changes.delete(org, oldest));
        turn.commit(changes.put(org, &row)).await?;

        let mut index = self.index.write();
        let known = &mut index.tenant_mut(org)?.admissions;
        surplus.and_then(|oldest| known.remove(&oldest.client_id));
        known.insert(client.id.clone(), row);
        Ok(())
    }
}
