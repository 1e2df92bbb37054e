//! The filtered store: one capsule as one visitor may use it. Each URI is checked here, and again by the database.

use std::sync::Arc;

use narthex_store::{Filter, Store, VersionRow};

use crate::entry::SERVED;
use crate::{Capsule, Capsules, Entry, Error, Member, Prefix, Prefixes, Result, Rights, Role, Uri, Visitor};

#[derive(Clone)]
pub struct View {
    pub(crate) capsules: Capsules,
    pub(crate) visitor: Visitor,
    capsule: Arc<Capsule>,
    role: Role,
    /// A URI must pass them all.
    limits: Vec<Prefixes>,
}

impl View {
    /// An agent's own membership gives its role. Its user's prefixes hold all the same.
    pub(crate) fn new(capsules: &Capsules, capsule: Arc<Capsule>, visitor: &Visitor) -> Option<Self> {
        let Visitor { user, author, confines, .. } = visitor;
        let membership =
            |grant: Option<&Arc<str>>| capsule.members.iter().find(|it| it.user == *user && it.grant.as_ref() == grant);
        let (of_user, of_agent) = (membership(None), author.grant.as_ref().and_then(|grant| membership(Some(grant))));
        let prefixes = |member: &Member| member.prefixes.clone();
        let (role, mut limits) = match author.grant {
            None if visitor.manages => (Role::Owner, Vec::new()),
            None => (of_user?.role, vec![prefixes(of_user?)]),
            Some(_) => (
                of_agent.or(of_user.filter(|_| !confines.enrolled))?.role.min(capsule.policy.agents).min(Role::Writer),
                of_user.into_iter().chain(of_agent).map(prefixes).chain([capsule.policy.prefixes()]).collect(),
            ),
        };
        limits.push(confines.prefixes.clone());
        confines.admit(&capsule.name).then(|| Self {
            capsules: capsules.clone(),
            visitor: visitor.clone(),
            capsule,
            role,
            limits,
        })
    }

    pub fn capsule(&self) -> &Arc<Capsule> {
        &self.capsule
    }

    pub fn role(&self) -> Role {
        self.role
    }

    pub fn rights(&self) -> Rights {
        self.visitor.rights.within(self.role)
    }

    pub fn may_read(&self, uri: &Uri) -> bool {
        self.rights().read && self.admits(uri)
    }

    /// What may not be read does not exist.
    pub async fn read(&self, uri: &Uri, version: Option<u64>) -> Result<(Entry, Vec<u8>)> {
        let latest = self.history(uri, version.map(|version| version.saturating_add(1)), 1).await?.pop();
        let entry =
            latest.filter(|entry| entry.sha256.is_some() && version.is_none_or(|version| version == entry.version));
        let entry = entry.ok_or(Error::NoEntry)?;
        let body = self.body(&entry, entry.size).await?;
        Ok((entry, body))
    }

    /// Latest first.
    pub async fn history(&self, uri: &Uri, before: Option<u64>, limit: usize) -> Result<Vec<Entry>> {
        if !self.may_read(uri) {
            return Err(Error::NoEntry);
        }
        let grant = self.visitor.author.grant.as_deref().unwrap_or_default();
        let rows = self
            .store()
            .versions(&self.filter(None), uri.as_str(), grant, before.unwrap_or(u64::MAX), limit + 1)
            .await?;
        // A draft is out of date once another version has been served.
        let served = rows.iter().find(|row| row.state == SERVED).map(|row| row.version);
        let is_current = |row: &&VersionRow| row.state == SERVED || served.is_none_or(|version| version == row.base);
        if rows.is_empty() {
            Err(Error::NoEntry)
        } else {
            rows.iter().filter(is_current).take(limit).map(Entry::read).collect()
        }
    }

    /// In the order of their URIs.
    pub async fn list(&self, under: Option<&Prefix>, after: Option<&Uri>, limit: usize) -> Result<Vec<Entry>> {
        let from = after.map(|uri| format!("{uri}\u{1}")).max(under.map(Prefix::to_string)).unwrap_or_default();
        self.store().entries(&self.filter(under), &from, limit).await?.iter().map(Entry::read).collect()
    }

    pub async fn count(&self) -> Result<u64> {
        Ok(self.store().count_entries(&self.filter(None)).await?)
    }

    pub(crate) async fn body(&self, entry: &Entry, at_most: u64) -> Result<Vec<u8>> {
        self.store().body(&self.filter(None), entry.uri.as_str(), entry.version, at_most).await?.ok_or(Error::NoEntry)
    }

    pub(crate) fn admits(&self, uri: &Uri) -> bool {
        self.limits.iter().all(|limit| limit.admit(uri))
    }

    pub(crate) fn filter(&self, under: Option<&Prefix>) -> Filter {
        let limiting = self.limits.iter().filter(|limit| !limit.allow.is_empty());
        let allowed = limiting.map(|limit| limit.allow.iter().flat_map(Prefix::held).collect());
        let nothing = (!self.rights().read).then(Vec::new);
        Filter {
            org: self.capsule.org.clone(),
            capsule: self.capsule.name.clone(),
            allowed: allowed.chain(under.map(|prefix| vec![prefix.begun()])).chain(nothing).collect(),
            denied: self.limits.iter().flat_map(|limit| &limit.deny).map(Prefix::begun).collect(),
        }
    }

    pub(crate) fn store(&self) -> &Store {
        &self.capsules.0.store
    }
}
