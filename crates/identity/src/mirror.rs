//! Takes up what another node has changed. Rows are read as they are now, which may be later than the change: each
//! step therefore begins with what its subject belongs to, and can be repeated.

use std::sync::Arc;

use narthex_store::{GrantRows, INSTALLATION, OrgRow, Topic, UserRow};

use crate::bearer::Hash;
use crate::directory::Index;
use crate::{Agent, Client, Directory, Error, Grant, Login, Org, Token, User};

impl Directory {
    /// Other topics than the directory's own are passed over.
    pub async fn mirror(&self, org: &str, topic: &Topic) -> Result<(), Error> {
        match topic {
            Topic::Org => self.mirror_org(org).await.map(drop),
            Topic::User(name) => self.mirror_user(org, name).await.map(drop),
            Topic::Logins(name) => self.mirror_logins(org, name).await,
            Topic::Grant(id) => self.mirror_grant(org, id).await,
            Topic::Client(id) => self.mirror_client(id).await,
            Topic::Admission(id) => self.mirror_admission(org, id).await,
            _ => Ok(()),
        }
    }

    /// Whether access was taken away here that the database does not know of yet. Its rows must not give that back.
    fn is_ahead(&self, org: &str) -> bool {
        self.unsaved.lock().contains(org)
    }

    async fn mirror_org(&self, name: &str) -> Result<Arc<Org>, Error> {
        let mut new: OrgRow = self.store.rows(name).await?.pop().ok_or(Error::Unreadable("org"))?;
        let Ok(org) = self.org(name) else { return Ok(self.index.write().add_org(Org::new(name, new))) };
        if self.is_ahead(name) {
            new.frozen |= org.row.read().frozen;
            new.static_tokens &= org.row.read().static_tokens;
        }
        let terms = |row: &OrgRow| (row.frozen, row.features.clone());
        let (new_terms, allows_static) = (terms(&new), new.static_tokens);
        let old = std::mem::replace(&mut *org.row.write(), new);
        let ends_static = old.static_tokens && !allows_static;
        if terms(&old) != new_terms || ends_static {
            self.interrupt(name, |grant| terms(&old) != new_terms || grant.kind == crate::GrantKind::Token);
        }
        Ok(org)
    }

    async fn known_org(&self, name: &str) -> Result<Arc<Org>, Error> {
        match self.org(name) {
            Ok(org) => Ok(org),
            Err(_) => self.mirror_org(name).await,
        }
    }

    async fn mirror_user(&self, org: &str, name: &str) -> Result<Option<Arc<User>>, Error> {
        let (org, new) = (self.known_org(org).await?, self.store.rows_under::<UserRow>(org, &[name]).await?.pop());
        let millis = |row: &UserRow| crate::to_millis(row.created_at);
        match (self.user(&org.name, name).ok(), new) {
            (Some(user), Some(mut new)) if millis(&user.row.read()) == millis(&new) => {
                if self.is_ahead(&org.name) {
                    new.agent_access = user.row.read().agent_access.filter(|on| !on).or(new.agent_access);
                    new.pii &= user.row.read().pii;
                }
                let terms = |row: &UserRow| (row.role.clone(), row.agent_access, row.pii);
                let new_terms = terms(&new);
                if terms(&std::mem::replace(&mut *user.row.write(), new)) != new_terms {
                    self.interrupt(&org.name, |grant| grant.user.name == user.name);
                }
                Ok(Some(user))
            }
            // The name may have gone to someone else.
            (gone, new) => {
                let mut index = self.index.write();
                gone.iter().try_for_each(|user| index.remove_user(user))?;
                new.map(|row| index.add_user(User::new(&org, row))).transpose()
            }
        }
    }

    async fn mirror_logins(&self, org: &str, name: &str) -> Result<(), Error> {
        let Some(user) = self.mirror_user(org, name).await? else { return Ok(()) };
        let rows = self.store.logins(org, name).await?;
        // The name may have gone to someone else in between. The feed then has more to say.
        if self.mirror_user(org, name).await?.is_none_or(|now| !Arc::ptr_eq(&now, &user)) {
            return Ok(());
        }
        let Index { logins, ended_logins, .. } = &mut *self.index.write();
        logins.retain(|_, login| !Arc::ptr_eq(&login.user, &user));
        let rows = rows.into_iter().filter(|row| !ended_logins.contains_key(&Hash(row.hash)));
        logins.extend(rows.map(|row| (Hash(row.hash), Login::new(user.clone(), row).into())));
        Ok(())
    }

    async fn mirror_grant(&self, org: &str, id: &str) -> Result<(), Error> {
        let Some(GrantRows { grant: row, agent, family, tokens }) = self.store.grant(org, id).await? else {
            self.grant(org, id).iter().for_each(|gone| self.index.write().remove_grant(gone));
            return Ok(());
        };
        let grant = match self.grant(org, id) {
            Ok(grant) => grant,
            Err(_) => match self.mirror_user(org, &row.user_name).await? {
                // Read again, since its user may have been replaced in between, and the grant gone with them.
                Some(user) if self.store.grant(org, id).await?.is_some() => {
                    self.index.write().add_grant(Grant::new(user, row.clone())?)?
                }
                _ => return Ok(()),
            },
        };
        {
            let (is_ahead, mut live) = (self.is_ahead(org), grant.row.write());
            let paused_by = live.paused_by.take().filter(|_| is_ahead).or(row.paused_by);
            *live = narthex_store::GrantRow { revoked_at: live.revoked_at.or(row.revoked_at), paused_by, ..row };
        }
        let mut index = self.index.write();
        for gone in index.tokens_of(&grant).iter().filter(|old| tokens.iter().all(|row| row.id != old.row.id)) {
            index.remove_token(gone);
        }
        for row in tokens {
            match index.tokens.get(&Hash(row.hash)) {
                Some(token) if row.revoked_at.is_some() => token.revoked.cancel(),
                Some(token) => *token.elevated_until.lock() = row.elevated_until,
                None => _ = index.add_token(Token::new(grant.clone(), row)?),
            }
        }
        family.into_iter().for_each(|row| index.set_family(&grant, row));
        if let Some(row) = agent {
            index.agents.entry(row.id.clone()).or_insert_with(|| Agent::new(grant.clone(), row).into());
        }
        if grant.check().is_err() {
            grant.interrupt();
        }
        Ok(())
    }

    async fn mirror_client(&self, id: &Arc<str>) -> Result<(), Error> {
        match self.store.rows_under(INSTALLATION, &[id]).await?.pop() {
            Some(row) => self.index.write().clients.insert(id.clone(), Client::from_row(row)?.into()),
            None => self.index.write().clients.remove(id),
        };
        Ok(())
    }

    async fn mirror_admission(&self, org: &str, client: &Arc<str>) -> Result<(), Error> {
        let (org, row) = (self.known_org(org).await?, self.store.rows_under(org, &[client]).await?.pop());
        let mut index = self.index.write();
        let admissions = &mut index.tenant_mut(&org.name)?.admissions;
        match row {
            Some(row) => admissions.insert(client.clone(), row),
            None => admissions.remove(client),
        };
        Ok(())
    }
}
