//! A tenant, and the switches that apply to everyone in it.

use std::sync::Arc;
use std::time::SystemTime;

use narthex_gate::OWNER;
use narthex_store::{Changes, OrgRow};
use parking_lot::RwLock;

use crate::allowance::Meter;
use crate::{Directory, Error, FIRST_USER, Grant, UNNAMED_CLIENT, User, check_name, grant, user};

pub const DEFAULT_ORG: &str = "default";

pub struct Org {
    pub name: Arc<str>,
    pub(crate) row: RwLock<OrgRow>,
    pub(crate) calls: Meter,
}

impl Org {
    pub(crate) fn new(name: &str, row: OrgRow) -> Self {
        Self { name: name.into(), row: row.into(), calls: Meter::default() }
    }

    pub fn is_frozen(&self) -> bool {
        self.row.read().frozen
    }

    /// It matters in production only.
    pub fn allows_static_tokens(&self) -> bool {
        self.row.read().static_tokens
    }

    /// `None` if it is on no plan, and so has everything.
    pub fn features(&self) -> Option<Vec<String>> {
        Some(self.row.read().features.as_ref()?.split_whitespace().map(Into::into).collect())
    }
}

impl Directory {
    pub fn orgs(&self) -> Vec<Arc<Org>> {
        self.index.read().tenants.values().map(|tenant| tenant.org.clone()).collect()
    }

    pub fn org(&self, name: &str) -> Result<Arc<Org>, Error> {
        Ok(self.index.read().tenant(name)?.org.clone())
    }

    /// With its first user, and the grant that stdio clients share.
    pub async fn add_org(&self, name: &str, features: Option<&[String]>, now: SystemTime) -> Result<Arc<Org>, Error> {
        check_name(name)?;
        let mut turn = self.lock.turn().await?;
        if self.org(name).is_ok() {
            return Err(Error::Exists("org"));
        }
        let features = features.map(|names| names.join(" "));
        let org = OrgRow {
            created_at: now,
            frozen: false,
            static_tokens: false,
            features,
            raised_limit: None,
            raised_until: None,
        };
        let (owner, stdio) = (user::row(FIRST_USER, OWNER, now), grant::stdio_row(UNNAMED_CLIENT, now));
        turn.commit(Changes::default().put(name, &org).put(name, &owner).put(name, &stdio)).await?;

        let mut index = self.index.write();
        let org = index.add_org(Org::new(name, org));
        let owner = index.add_user(User::new(&org, owner))?;
        index.add_grant(Grant::new(owner, stdio)?)?;
        Ok(org)
    }

    pub async fn freeze(&self, org: &Org, frozen: bool) -> Result<(), Error> {
        org.row.write().frozen |= frozen;
        self.interrupt(&org.name, |_| frozen);
        self.edit_org(org, |row| row.frozen = frozen).await
    }

    pub async fn allow_static_tokens(&self, org: &Org, allowed: bool) -> Result<(), Error> {
        org.row.write().static_tokens &= allowed;
        self.edit_org(org, |row| row.static_tokens = allowed).await
    }

    pub async fn set_features(&self, org: &Org, features: Option<&[String]>) -> Result<(), Error> {
        self.edit_org(org, |row| row.features = features.map(|names| names.join(" "))).await
    }

    pub(crate) async fn edit_org(&self, org: &Org, edit: impl Fn(&mut OrgRow)) -> Result<(), Error> {
        self.edit(&org.name, &org.row, |row| {
            edit(row);
            Ok(())
        })
        .await
    }
}
