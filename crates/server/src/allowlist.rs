//! The entries that administrators have added to commands' allowlists for a while.

use std::sync::Arc;
use std::time::SystemTime;

use narthex_config::{Launch, Server};
use narthex_gate::{Allowed, Effect, Label};
use narthex_json::Json;
use narthex_store::{AllowanceRow, Changes, Error, Store};
use parking_lot::RwLock;

pub(crate) struct Allowlist {
    store: Store,
    /// With their orgs. Those that have expired go at the next change.
    entries: RwLock<Vec<(Arc<str>, AllowanceRow)>>,
}

impl Allowlist {
    pub(crate) async fn load(store: Store) -> Result<Self, Error> {
        let mut entries = Vec::new();
        for org in store.orgs().await?.into_iter().map(Arc::<str>::from) {
            entries.extend(store.rows::<AllowanceRow>(&org).await?.into_iter().map(|row| (org.clone(), row)));
        }
        Ok(Self { store, entries: entries.into() })
    }

    /// Another node has changed them.
    pub(crate) async fn mirror(&self, org: &Arc<str>) -> Result<(), Error> {
        let (rows, mut entries) = (self.store.rows::<AllowanceRow>(org).await?, self.entries.write());
        entries.retain(|(owner, _)| owner != org);
        entries.extend(rows.into_iter().map(|row| (org.clone(), row)));
        Ok(())
    }

    pub(crate) fn in_force(&self, org: &str) -> Vec<AllowanceRow> {
        let (entries, now) = (self.entries.read(), SystemTime::now());
        entries
            .iter()
            .filter(|(owner, row)| **owner == *org && row.expires_at > now)
            .map(|(_, row)| row.clone())
            .collect()
    }

    /// The label for this one call, if its server is the built-in one.
    pub(crate) fn label(&self, org: &str, server: &Server, listed: &Label, arguments: &Json) -> Option<Label> {
        let Launch::Commands(commands) = &server.launch else { return None };
        let parse = |row: AllowanceRow| {
            let effect = row.effect.map(|name| Effect::parse(&name).unwrap_or(Effect::Execute));
            Some((row.command, Allowed { pattern: row.pattern.try_into().ok()?, effect }))
        };
        let added: Vec<_> = self.in_force(org).into_iter().filter_map(parse).collect();
        Some(commands.rules.label(&server.rules, listed, arguments, &added))
    }

    /// The caller sees to it that changes come one at a time.
    pub(crate) async fn change(
        &self,
        org: &Arc<str>,
        remove: Option<&str>,
        add: Option<AllowanceRow>,
    ) -> Result<(), Error> {
        let now = SystemTime::now();
        let goes = |(owner, row): &(Arc<str>, AllowanceRow)| {
            row.expires_at <= now || (owner == org && Some(&*row.id) == remove)
        };
        let going = self
            .entries
            .read()
            .iter()
            .filter(|entry| goes(entry))
            .fold(Changes::default(), |changes, (owner, row)| changes.delete(owner, row));
        self.store.commit(add.iter().fold(going, |changes, row| changes.put(org, row))).await?;
        let mut entries = self.entries.write();
        entries.retain(|entry| !goes(entry));
        entries.extend(add.map(|row| (org.clone(), row)));
        Ok(())
    }
}
