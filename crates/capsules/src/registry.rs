//! Every capsule's policy and members, in memory, so that deciding a request reads no database.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::SystemTime;

use narthex_store::{CapsuleRow, Changes, Editing, Lock, MemberRow, Store, Turn, to_millis};
use parking_lot::RwLock;
use tokio::sync::Semaphore;

use crate::{Error, Policy, Prefixes, Result, Role, View, Visitor, ensure, to_json};

const MAX_CAPSULES: usize = 256;
const MAX_MEMBERS: usize = 500;
/// The database's other connections stay free for the audit log.
const MAX_SEARCHES: usize = 2;

#[derive(Clone)]
pub struct Capsules(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub(crate) store: Store,
    /// Writers queue here, and not for a connection.
    pub(crate) lock: Lock,
    pub(crate) searches: Semaphore,
    by_org: RwLock<ByOrg>,
}

type ByOrg = HashMap<Arc<str>, BTreeMap<Arc<str>, Arc<Capsule>>>;

#[derive(Clone, Debug)]
pub struct Capsule {
    pub org: Arc<str>,
    pub name: Arc<str>,
    pub policy: Policy,
    pub members: Vec<Member>,
    pub created_at: SystemTime,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub user: Arc<str>,
    /// With none, it is the user and all of their agents.
    pub grant: Option<Arc<str>>,
    pub role: Role,
    pub prefixes: Prefixes,
}

pub fn check_name(name: &str) -> Result<()> {
    let valid = name.len() <= 64
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    ensure(valid, "a capsule's name is 1 to 64 letters, digits, `-` and `_`, and starts with a letter or digit")
}

impl Capsules {
    pub async fn load(store: Store) -> Result<Self> {
        let (lock, searches) = (Lock::new(&store, "capsules"), Semaphore::new(MAX_SEARCHES));
        let capsules = Self(Arc::new(Shared { store: store.clone(), lock, searches, by_org: RwLock::default() }));
        for org in store.orgs().await?.into_iter().map(Arc::<str>::from) {
            for CapsuleRow { name, .. } in store.rows(&org).await? {
                capsules.mirror(&org, &name).await?;
            }
        }
        Ok(capsules)
    }

    /// Takes a capsule's policy and members from the database, where another node may have changed them.
    pub async fn mirror(&self, org: &Arc<str>, name: &str) -> Result<()> {
        let Some(CapsuleRow { name, policy, created_at }) = self.0.store.rows_under(org, &[name]).await?.pop() else {
            self.0.by_org.write().get_mut(org).map(|all| all.remove(name));
            return Ok(());
        };
        let members =
            self.0.store.rows_under(org, &[&name]).await?.into_iter().map(Member::read).collect::<Result<_>>()?;
        let policy = serde_json::from_str(&policy).map_err(|_| Error::Unreadable("policy"))?;
        let capsule = Capsule { org: org.clone(), name: name.clone(), policy, members, created_at };
        self.0.by_org.write().entry(org.clone()).or_default().insert(name, capsule.into());
        Ok(())
    }

    pub fn view(&self, visitor: &Visitor, name: &str) -> Result<View> {
        self.find(&visitor.org, name).and_then(|capsule| View::new(self, capsule, visitor)).ok_or(Error::NoCapsule)
    }

    pub fn views(&self, visitor: &Visitor) -> Vec<View> {
        self.of_org(&visitor.org).into_iter().filter_map(|capsule| View::new(self, capsule, visitor)).collect()
    }

    /// Its policy and members, and no way to its entries.
    pub fn find(&self, org: &str, name: &str) -> Option<Arc<Capsule>> {
        self.0.by_org.read().get(org)?.get(name).cloned()
    }

    pub fn of_org(&self, org: &str) -> Vec<Arc<Capsule>> {
        self.0.by_org.read().get(org).into_iter().flat_map(BTreeMap::values).cloned().collect()
    }

    pub async fn add(
        &self,
        org: &Arc<str>,
        name: &str,
        policy: Policy,
        owner: &Arc<str>,
        now: SystemTime,
    ) -> Result<()> {
        check_name(name)?;
        policy.check()?;
        let turn = self.0.lock.turn().await?;
        if self.find(org, name).is_some() {
            return Err(Error::Full("that capsule already exists".into()));
        }
        if self.of_org(org).len() >= MAX_CAPSULES {
            return Err(Error::Full(format!("this org has {MAX_CAPSULES} capsules, which is the most")));
        }
        let owner = Member { user: owner.clone(), grant: None, role: Role::Owner, prefixes: Prefixes::default() };
        self.save(
            turn,
            &[],
            Capsule { org: org.clone(), name: name.into(), policy, members: vec![owner], created_at: now },
        )
        .await
    }

    pub async fn change_policy(&self, of: &Capsule, change: impl FnOnce(&mut Policy)) -> Result<()> {
        self.change(of, |capsule| {
            change(&mut capsule.policy);
            capsule.policy.check()
        })
        .await
    }

    /// In the place of any earlier membership of theirs.
    pub async fn admit(&self, to: &Capsule, member: Member) -> Result<()> {
        member.prefixes.check()?;
        member.prefixes.check_schemes(&to.policy)?;
        let is_whole = member.grant.is_none() && member.prefixes == Prefixes::default();
        ensure(member.role < Role::Owner || is_whole, "an owner is a person, and has the whole capsule")?;
        self.change(to, |capsule| {
            capsule.members.retain(|other| (&other.user, &other.grant) != (&member.user, &member.grant));
            capsule.members.push(member);
            let full = || Error::Full(format!("the capsule has {MAX_MEMBERS} members, which is the most"));
            (capsule.members.len() <= MAX_MEMBERS).then_some(()).ok_or_else(full)
        })
        .await
    }

    pub async fn dismiss(&self, from: &Capsule, goes: impl Fn(&Member) -> bool) -> Result<()> {
        self.change(from, |capsule| {
            capsule.members.retain(|member| !goes(member));
            Ok(())
        })
        .await
    }

    /// Whoever gets the name next inherits nothing.
    pub async fn forget_user(&self, org: &str, user: &str) -> Result<()> {
        for capsule in self.of_org(org) {
            let forget = |capsule: &mut Capsule| {
                capsule.members.retain(|member| *member.user != *user);
                capsule.policy.auto_approval.take_if(|auto| *auto.sponsor == *user);
                Ok(())
            };
            self.change(&capsule, forget).await?;
        }
        Ok(())
    }

    pub async fn quota_used(&self, of: &Capsule) -> Result<u64> {
        Ok(self.0.store.quota_used(&of.org, &of.name).await?)
    }

    pub async fn prune(&self, capsule: &Capsule) -> Result<()> {
        let _turn = self.0.lock.turn().await?;
        Ok(self.edit(capsule).await?.prune().await?)
    }

    pub async fn remove(&self, capsule: &Capsule) -> Result<()> {
        let _turn = self.0.lock.turn().await?;
        self.edit(capsule).await?.remove().await?;
        self.0.by_org.write().get_mut(&capsule.org).map(|all| all.remove(&capsule.name));
        Ok(())
    }

    /// The caller has the turn.
    pub(crate) async fn edit(&self, capsule: &Capsule) -> Result<Editing> {
        self.current(capsule)?;
        self.0.store.edit_capsule(&capsule.org, &capsule.name).await?.ok_or(Error::NoCapsule)
    }

    /// Another may have been given its name meanwhile.
    pub(crate) fn current(&self, capsule: &Capsule) -> Result<Arc<Capsule>> {
        self.find(&capsule.org, &capsule.name)
            .filter(|now| to_millis(now.created_at) == to_millis(capsule.created_at))
            .ok_or(Error::NoCapsule)
    }

    async fn change(&self, capsule: &Capsule, change: impl FnOnce(&mut Capsule) -> Result<()>) -> Result<()> {
        let turn = self.0.lock.turn().await?;
        let old = self.current(capsule)?;
        let mut new = Capsule::clone(&old);
        change(&mut new)?;
        if (&new.members, &new.policy) == (&old.members, &old.policy) {
            Ok(())
        } else {
            self.save(turn, &old.members, new).await
        }
    }

    async fn save(&self, mut turn: Turn<'_>, earlier: &[Member], capsule: Capsule) -> Result<()> {
        let Capsule { org, name, policy, members, created_at } = &capsule;
        let changes = Changes::default()
            .put(org, &CapsuleRow { name: name.clone(), policy: to_json(policy), created_at: *created_at });
        let gone = earlier.iter().filter(|member| !members.contains(member));
        let changes = gone.fold(changes, |changes, member| changes.delete(org, &member.row(name)));
        let new = members.iter().filter(|member| !earlier.contains(member));
        turn.commit(new.fold(changes, |changes, member| changes.put(org, &member.row(name)))).await?;
        self.0.by_org.write().entry(org.clone()).or_default().insert(name.clone(), capsule.clone().into());
        Ok(())
    }
}

impl Member {
    fn read(MemberRow { user_name, grant_id, role, prefixes, .. }: MemberRow) -> Result<Self> {
        let (role, prefixes) =
            Role::parse(&role).zip(serde_json::from_str(&prefixes).ok()).ok_or(Error::Unreadable("member"))?;
        Ok(Self { user: user_name, grant: Some(grant_id).filter(|id| !id.is_empty()), role, prefixes })
    }

    fn row(&self, capsule: &Arc<str>) -> MemberRow {
        MemberRow {
            capsule: capsule.clone(),
            user_name: self.user.clone(),
            grant_id: self.grant.clone().unwrap_or_default(),
            role: self.role.name().into(),
            prefixes: to_json(&self.prefixes),
        }
    }
}
