//! The people that agents act for.

use std::sync::Arc;
use std::time::SystemTime;

use narthex_gate::{Authority, Caller, OWNER, Standing, Transport};
use narthex_store::{Changes, UserRow};
use parking_lot::RwLock;

use crate::allowance::Meter;
use crate::{Directory, Error, GrantKind, Org, PasswordHash, check_name};

/// The first user of every org. The local operating-system user acts under this name.
pub const FIRST_USER: &str = "owner";

const MAX_FOR_AN_ORG: usize = 50_000;

pub struct User {
    pub org: Arc<Org>,
    pub name: Arc<str>,
    pub(crate) row: RwLock<UserRow>,
    pub(crate) calls: Meter,
}

/// How a new user signs in.
pub enum Account {
    /// Without a password, they cannot yet.
    Local(Option<PasswordHash>),
    Federated(Federated),
}

/// Who someone is at an identity provider. Nothing else that a provider says identifies them.
#[derive(Clone, PartialEq, Eq)]
pub struct Federated {
    pub issuer: String,
    pub subject: String,
}

impl User {
    pub(crate) fn new(org: &Arc<Org>, row: UserRow) -> Self {
        Self { org: org.clone(), name: row.name.clone(), row: row.into(), calls: Meter::default() }
    }

    /// What a grant of theirs could do at the most.
    pub fn caller(&self, authority: &Authority, transport: Transport, grant: &Arc<str>, client: &Arc<str>) -> Caller {
        let (user, org) = (self.row.read(), self.org.row.read());
        let role = authority.role(&user.role);
        let plan = |names: &String| {
            names.split_whitespace().filter_map(|name| authority.features.get(name).cloned()).collect()
        };
        Caller {
            org: self.org.name.clone(),
            user: user.name.clone(),
            role: user.role.clone(),
            grant: grant.clone(),
            client: client.clone(),
            standing: match role.allows_agents(user.agent_access) {
                _ if org.frozen => Standing::Frozen,
                true => Standing::Active,
                false => Standing::AccessOff,
            },
            pii: user.pii,
            mask: role.mask.clone(),
            scopes: role.scopes.clone(),
            features: org.features.as_ref().map(plan),
            ceiling: role.ceiling,
            transport,
            elevated: false,
        }
    }

    pub fn role(&self) -> Arc<str> {
        self.row.read().role.clone()
    }

    /// What an administrator has set, in place of the role's default.
    pub fn agent_access(&self) -> Option<bool> {
        self.row.read().agent_access
    }

    pub fn has_pii_access(&self) -> bool {
        self.row.read().pii
    }

    pub fn federated(&self) -> Option<Federated> {
        let row = self.row.read();
        Some(Federated { issuer: row.issuer.clone()?, subject: row.subject.clone()? })
    }
}

impl Directory {
    pub fn users(&self, org: &str) -> Result<Vec<Arc<User>>, Error> {
        Ok(self.index.read().tenant(org)?.users.values().cloned().collect())
    }

    pub fn user(&self, org: &str, name: &str) -> Result<Arc<User>, Error> {
        self.index.read().user(org, name)
    }

    /// As people type their name: in any letter case.
    pub fn user_like(&self, org: &str, name: &str) -> Option<Arc<User>> {
        let index = self.index.read();
        index.tenant(org).ok()?.users.values().find(|user| user.name.eq_ignore_ascii_case(name)).cloned()
    }

    pub fn federated_user(&self, org: &str, identity: &Federated) -> Option<Arc<User>> {
        self.users(org).ok()?.into_iter().find(|user| user.federated().as_ref() == Some(identity))
    }

    pub async fn add_user(
        &self,
        org: &str,
        name: &str,
        role: &str,
        account: Account,
        now: SystemTime,
    ) -> Result<Arc<User>, Error> {
        check_name(name)?;
        let (org, mut turn) = (self.org(org)?, self.lock.turn().await?);
        if self.user_like(&org.name, name).is_some() {
            return Err(Error::Exists("user"));
        }
        if self.index.read().tenant(&org.name)?.users.len() >= MAX_FOR_AN_ORG {
            return Err(Error::Conflict("this org has 50000 users, which is the most; remove some"));
        }
        let mut row = row(name, role, now);
        match account {
            Account::Local(password) => row.password_hash = password.map(|hash| hash.0),
            Account::Federated(Federated { issuer, subject }) => {
                (row.issuer, row.subject) = (Some(issuer), Some(subject))
            }
        }
        turn.put(&org.name, &row).await?;
        self.index.write().add_user(User::new(&org, row))
    }

    pub async fn set_role(&self, user: &User, role: &str) -> Result<(), Error> {
        self.edit_account(user, |row| {
            if role != OWNER {
                self.keep_an_owner(user)?;
            }
            // Having been enabled in one role is no reason to be in the next.
            row.agent_access = row.agent_access.filter(|on| !on || *row.role == *role);
            row.role = role.into();
            Ok(())
        })
        .await?;
        self.interrupt(&user.org.name, |grant| grant.user.name == user.name);
        Ok(())
    }

    pub async fn set_agent_access(&self, user: &User, on: bool) -> Result<(), Error> {
        if !on {
            user.row.write().agent_access = Some(false);
            self.interrupt(&user.org.name, |grant| grant.user.name == user.name);
        }
        self.edit_user(user, |row| row.agent_access = Some(on)).await
    }

    pub async fn set_pii(&self, user: &User, on: bool) -> Result<(), Error> {
        user.row.write().pii &= on;
        self.interrupt(&user.org.name, |grant| !on && grant.user.name == user.name);
        self.edit_user(user, |row| row.pii = on).await
    }

    /// An admin is about to hold one of this user's credentials.
    pub async fn note_admin_access(&self, user: &User) -> Result<(), Error> {
        self.edit_user(user, |row| row.admin_had_access = true).await
    }

    /// Before a user comes to manage: whatever an admin may have kept of theirs must not rise with them.
    pub async fn void_what_admins_held(&self, user: &User, now: SystemTime) -> Result<(), Error> {
        if !user.row.read().admin_had_access {
            return Ok(());
        }
        for grant in self
            .grants(&user.org.name)?
            .iter()
            .filter(|grant| grant.user.name == user.name && grant.kind != GrantKind::Stdio)
        {
            self.revoke_grant(grant, now).await?;
        }
        self.forget_passkeys(user).await?;
        self.edit_user(user, |row| {
            (row.password_hash, row.invitation_hash, row.totp_step, row.admin_had_access) = (None, None, None, false)
        })
        .await?;
        self.sign_out_everywhere(user).await
    }

    /// With their grants and logins. Their audit records stay.
    pub async fn remove_user(&self, user: &User) -> Result<(), Error> {
        let (org, mut turn) = (&user.org.name, self.lock.turn().await?);
        if *user.name == *FIRST_USER {
            return Err(Error::Conflict("stdio clients act as that user, so it stays; give it another role instead"));
        }
        self.keep_an_owner(user)?;
        let removal = Changes::default().delete(org, &*user.row.read());
        turn.commit(removal).await?;
        self.index.write().remove_user(user)
    }

    fn keep_an_owner(&self, leaving: &User) -> Result<(), Error> {
        match self.users(&leaving.org.name)?.iter().any(|user| user.name != leaving.name && *user.role() == *OWNER) {
            true => Ok(()),
            false => Err(Error::Conflict("that is the org's last owner; make someone else an owner first")),
        }
    }

    pub(crate) async fn edit_user(&self, user: &User, edit: impl Fn(&mut UserRow)) -> Result<(), Error> {
        self.edit_account(user, |row| {
            edit(row);
            Ok(())
        })
        .await
    }

    /// It fails for a user who has been removed meanwhile, whom storing would bring back.
    pub(crate) async fn edit_account(
        &self,
        user: &User,
        edit: impl Fn(&mut UserRow) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.edit(&user.org.name, &user.row, |row| self.check_current(user).and_then(|()| edit(row))).await
    }

    pub(crate) fn check_current(&self, user: &User) -> Result<(), Error> {
        let current = self.user(&user.org.name, &user.name)?;
        std::ptr::eq(&*current, user).then_some(()).ok_or(Error::NotFound("user"))
    }
}

pub(crate) fn row(name: &str, role: &str, now: SystemTime) -> UserRow {
    UserRow {
        name: name.into(),
        role: role.into(),
        created_at: now,
        agent_access: None,
        pii: false,
        admin_had_access: false,
        raised_limit: None,
        raised_until: None,
        password_hash: None,
        invitation_hash: None,
        invitation_until: None,
        totp_step: None,
        recovery_hashes: String::new(),
        issuer: None,
        subject: None,
    }
}
