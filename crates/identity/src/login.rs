//! A person signed in, in one browser.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_store::{Changes, LoginRow, Turn};

use serde::{Deserialize, Serialize};

use crate::bearer::{self, Hash};
use crate::directory::Index;
use crate::{Directory, Error, User};

const MAX_FOR_A_USER: usize = 32;

pub struct Login {
    pub user: Arc<User>,
    pub(crate) row: LoginRow,
}

/// When a user proved who they are, and which password they had then.
#[derive(Serialize, Deserialize)]
pub struct Proved {
    pub at: SystemTime,
    password_version: String,
}

impl Proved {
    /// To be taken before the password is checked, which takes long enough for it to be changed meanwhile.
    pub fn new(user: &User, at: SystemTime) -> Self {
        Self { at, password_version: user.password_version() }
    }
}

impl Login {
    pub const LASTS: Duration = Duration::from_secs(12 * 3600);

    pub(crate) fn new(user: Arc<User>, row: LoginRow) -> Self {
        Self { user, row }
    }

    /// Names it without giving access to it.
    pub fn id(&self) -> String {
        Hash(self.row.hash).to_hex()
    }

    /// Whether its user proved who they are so lately.
    pub fn is_fresh(&self, within: Duration, now: SystemTime) -> bool {
        now < self.row.proved_at + within
    }

    pub(crate) fn has_expired(&self, now: SystemTime) -> bool {
        now >= self.row.created_at + Self::LASTS
    }
}

impl Directory {
    /// Returns the cookie's value.
    pub async fn sign_in(&self, user: &Arc<User>, proved: &Proved, now: SystemTime) -> Result<String, Error> {
        let (cookie, hash) = bearer::generate(bearer::LOGIN);
        let row = LoginRow { hash: hash.0, user_name: user.name.clone(), created_at: now, proved_at: proved.at };
        let mut turn = self.lock.turn().await?;
        self.check_current(user)?;
        if proved.password_version != user.password_version() {
            return Err(Error::Conflict("the password has just been changed; sign in again"));
        }
        turn.put(&user.org.name, &row).await?;
        self.index.write().logins.insert(hash, Login::new(user.clone(), row).into());

        let mut theirs = self.logins(|login| Arc::ptr_eq(&login.user, user));
        theirs.sort_by_key(|login| std::cmp::Reverse(login.row.created_at));
        self.forget_logins(&mut turn, theirs.get(MAX_FOR_A_USER..).unwrap_or_default()).await?;
        Ok(cookie)
    }

    pub fn find_login(&self, cookie: &str, now: SystemTime) -> Option<Arc<Login>> {
        self.index.read().logins.get(&Hash::of(cookie)).filter(|login| !login.has_expired(now)).cloned()
    }

    pub fn is_signed_in(&self, login: &Login) -> bool {
        self.index.read().logins.contains_key(&Hash(login.row.hash))
    }

    pub async fn sign_out(&self, logins: &[Arc<Login>]) -> Result<(), Error> {
        self.sign_out_where(|other| logins.iter().any(|login| login.row.hash == other.row.hash)).await
    }

    pub(crate) async fn sign_out_everywhere(&self, user: &User) -> Result<(), Error> {
        self.sign_out_where(|login| std::ptr::eq(&*login.user, user)).await
    }

    /// At once, and again in the turn, which may bring news of more.
    async fn sign_out_where(&self, goes: impl Fn(&Login) -> bool) -> Result<(), Error> {
        self.end_logins(&self.logins(&goes));
        let mut turn = self.lock.turn().await?;
        self.forget_logins(&mut turn, &self.logins(goes)).await
    }

    fn end_logins(&self, logins: &[Arc<Login>]) {
        let Index { logins: live, ended_logins, .. } = &mut *self.index.write();
        ended_logins.extend(logins.iter().filter_map(|login| live.remove_entry(&Hash(login.row.hash))));
    }

    /// Along with any whose end could not be stored before.
    pub(crate) async fn forget_logins(&self, turn: &mut Turn<'_>, logins: &[Arc<Login>]) -> Result<(), Error> {
        self.end_logins(logins);
        let ended = self.index.read().ended_logins.clone();
        let delete = |changes: Changes, login: &Arc<Login>| changes.delete(&login.user.org.name, &login.row);
        turn.commit(ended.values().fold(Changes::default(), delete)).await?;
        self.index.write().ended_logins.retain(|hash, _| !ended.contains_key(hash));
        Ok(())
    }

    pub(crate) fn logins(&self, wanted: impl Fn(&Login) -> bool) -> Vec<Arc<Login>> {
        self.index.read().logins.values().filter(|login| wanted(login)).cloned().collect()
    }
}
