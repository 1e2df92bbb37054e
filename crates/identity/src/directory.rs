//! Everyone who may call, held in memory so that authenticating reads no database. The other
//! modules each add what can be done with their own subject.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use narthex_store::{
    AdmissionRow, AgentRow, Changes, ClientRow, FamilyRow, GrantRow, INSTALLATION, Lock, LoginRow, Row, Store,
    TokenRow, Turn, UserRow,
};
use parking_lot::RwLock;

use crate::bearer::Hash;
use crate::{Agent, Client, Error, Grant, GrantKind, Login, Org, Token, User};

pub struct Directory {
    pub(crate) store: Store,
    pub(crate) index: RwLock<Index>,
    /// Held from reading a row to storing it, so that a code, say, is used once.
    pub(crate) lock: Lock,
    /// The orgs of which memory may hold something that the database does not.
    pub(crate) unsaved: parking_lot::Mutex<BTreeSet<String>>,
}

#[derive(Default)]
pub(crate) struct Index {
    pub(crate) tenants: BTreeMap<Arc<str>, Tenant>,
    pub(crate) tokens: HashMap<Hash, Arc<Token>>,
    /// By their code, and by the handle that all of their refresh tokens share.
    pub(crate) families: HashMap<Hash, Arc<Grant>>,
    pub(crate) logins: HashMap<Hash, Arc<Login>>,
    /// Those that the database may still hold.
    pub(crate) ended_logins: HashMap<Hash, Arc<Login>>,
    pub(crate) clients: HashMap<Arc<str>, Arc<Client>>,
    pub(crate) agents: HashMap<Arc<str>, Arc<Agent>>,
}

pub(crate) struct Tenant {
    pub(crate) org: Arc<Org>,
    pub(crate) users: BTreeMap<Arc<str>, Arc<User>>,
    pub(crate) grants: HashMap<Arc<str>, Arc<Grant>>,
    /// By client.
    pub(crate) stdio_grants: HashMap<Arc<str>, Arc<Grant>>,
    pub(crate) admissions: HashMap<Arc<str>, AdmissionRow>,
}

impl Directory {
    pub async fn load(store: Store) -> Result<Self, Error> {
        let (mut index, lock) = (Index::default(), Lock::new(&store, "directory"));
        // Or another node could add a grant and its token between our reading of the two tables.
        let turn = lock.bare_turn().await?;
        for row in store.rows::<ClientRow>(INSTALLATION).await? {
            index.clients.insert(row.id.clone(), Client::from_row(row)?.into());
        }
        for name in store.orgs().await? {
            index.load_tenant(&store, &name).await?;
        }
        drop(turn);
        Ok(Self { lock, store, index: index.into(), unsaved: Default::default() })
    }

    /// Edits a row in the database, and then in memory. Whoever takes access away has done that in
    /// memory already, without waiting for the turn, so the row is edited afresh and not overwritten.
    pub(crate) async fn edit<R: Row + Clone + PartialEq>(
        &self,
        org: &str,
        row: &RwLock<R>,
        edit: impl Fn(&mut R) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut turn = self.turn_to_save(org).await?;
        let mut edited = row.read().clone();
        edit(&mut edited)?;
        self.save(&mut turn, org, Changes::default().put(org, &edited)).await?;
        loop {
            let before = row.read().clone();
            let mut after = before.clone();
            edit(&mut after)?;
            let mut live = row.write();
            if *live == before {
                *live = after;
                return Ok(());
            }
        }
    }

    /// For changes that may be in memory already. If they cannot be stored, the next sweep tries again.
    pub(crate) async fn save(&self, turn: &mut Turn<'_>, org: &str, changes: Changes) -> Result<(), Error> {
        Ok(turn.commit(changes).await.inspect_err(|_| _ = self.unsaved.lock().insert(org.into()))?)
    }

    pub(crate) async fn turn_to_save(&self, org: &str) -> Result<Turn<'_>, Error> {
        Ok(self.lock.turn().await.inspect_err(|_| _ = self.unsaved.lock().insert(org.into()))?)
    }

    /// After a change to what some grants may do: whatever they have open was decided before it.
    pub fn interrupt(&self, org: &str, affected: impl Fn(&Grant) -> bool) {
        self.grants(org).iter().flatten().filter(|grant| affected(grant)).for_each(|grant| grant.interrupt());
    }
}

impl Index {
    async fn load_tenant(&mut self, store: &Store, name: &str) -> Result<(), Error> {
        let org = self.add_org(Org::new(name, store.rows(name).await?.pop().ok_or(Error::Unreadable("org"))?));
        for row in store.rows::<UserRow>(name).await? {
            self.add_user(User::new(&org, row))?;
        }
        for row in store.rows::<LoginRow>(name).await? {
            let user = self.user(name, &row.user_name)?;
            self.logins.insert(Hash(row.hash), Login::new(user, row).into());
        }
        for row in store.rows::<GrantRow>(name).await? {
            self.add_grant(Grant::new(self.user(name, &row.user_name)?, row)?)?;
        }
        for row in store.rows::<AgentRow>(name).await? {
            self.agents.insert(row.id.clone(), Agent::new(self.grant(name, &row.grant_id)?, row).into());
        }
        let mut tokens = store.rows::<TokenRow>(name).await?;
        tokens.sort_by_key(|row| row.created_at);
        for row in tokens {
            self.add_token(Token::new(self.grant(name, &row.grant_id)?, row)?);
        }
        for row in store.rows::<FamilyRow>(name).await? {
            self.set_family(&self.grant(name, &row.grant_id)?, row);
        }
        let admissions = store.rows::<AdmissionRow>(name).await?;
        self.tenant_mut(name)?.admissions = admissions.into_iter().map(|row| (row.client_id.clone(), row)).collect();
        Ok(())
    }

    pub(crate) fn tenant(&self, org: &str) -> Result<&Tenant, Error> {
        self.tenants.get(org).ok_or(Error::NotFound("org"))
    }

    pub(crate) fn tenant_mut(&mut self, org: &str) -> Result<&mut Tenant, Error> {
        self.tenants.get_mut(org).ok_or(Error::NotFound("org"))
    }

    pub(crate) fn user(&self, org: &str, name: &str) -> Result<Arc<User>, Error> {
        self.tenant(org)?.users.get(name).cloned().ok_or(Error::NotFound("user"))
    }

    pub(crate) fn grant(&self, org: &str, id: &str) -> Result<Arc<Grant>, Error> {
        self.tenant(org)?.grants.get(id).cloned().ok_or(Error::NotFound("grant"))
    }

    pub(crate) fn add_org(&mut self, org: Org) -> Arc<Org> {
        let (org, (users, grants, stdio_grants, admissions)) = (Arc::new(org), Default::default());
        self.tenants.insert(org.name.clone(), Tenant { org: org.clone(), users, grants, stdio_grants, admissions });
        org
    }

    pub(crate) fn add_user(&mut self, user: User) -> Result<Arc<User>, Error> {
        let user = Arc::new(user);
        self.tenant_mut(&user.org.name)?.users.insert(user.name.clone(), user.clone());
        Ok(user)
    }

    pub(crate) fn remove_user(&mut self, user: &User) -> Result<(), Error> {
        let grants = self.tenant(&user.org.name)?.grants.values();
        let theirs: Vec<_> = grants.filter(|grant| grant.user.name == user.name).cloned().collect();
        theirs.iter().for_each(|grant| self.remove_grant(grant));
        self.logins.retain(|_, login| !std::ptr::eq(&*login.user, user));
        self.tenant_mut(&user.org.name)?.users.remove(&user.name);
        Ok(())
    }

    pub(crate) fn add_grant(&mut self, grant: Grant) -> Result<Arc<Grant>, Error> {
        let (tenant, grant) = (self.tenant_mut(grant.org())?, Arc::new(grant));
        if grant.kind == GrantKind::Stdio {
            tenant.stdio_grants.insert(grant.client.clone(), grant.clone());
        }
        tenant.grants.insert(grant.id.clone(), grant.clone());
        Ok(grant)
    }

    pub(crate) fn remove_grant(&mut self, grant: &Grant) {
        if grant.kind == GrantKind::Agent {
            self.agents.retain(|_, agent| agent.grant.id != grant.id);
        }
        let family = grant.family.lock().take();
        for key in family.into_iter().flat_map(|row| row.handle_hash.into_iter().chain([row.code_hash])) {
            self.families.remove(&Hash(key));
        }
        self.tokens_of(grant).iter().for_each(|token| self.remove_token(token));
        self.tenants.get_mut(grant.org()).and_then(|tenant| tenant.grants.remove(&grant.id));
    }

    pub(crate) fn add_token(&mut self, token: Token) -> Arc<Token> {
        let token = Arc::new(token);
        token.grant.tokens.lock().push(token.hash());
        self.tokens.insert(token.hash(), token.clone());
        token
    }

    pub(crate) fn remove_token(&mut self, token: &Token) {
        token.revoked.cancel();
        token.grant.tokens.lock().retain(|hash| *hash != token.hash());
        self.tokens.remove(&token.hash());
    }

    /// Oldest first.
    pub(crate) fn tokens_of(&self, grant: &Grant) -> Vec<Arc<Token>> {
        grant.tokens.lock().iter().filter_map(|hash| self.tokens.get(hash).cloned()).collect()
    }

    pub(crate) fn set_family(&mut self, grant: &Arc<Grant>, row: FamilyRow) {
        self.families.extend(row.handle_hash.into_iter().chain([row.code_hash]).map(|key| (Hash(key), grant.clone())));
        *grant.family.lock() = Some(row.into());
    }
}
