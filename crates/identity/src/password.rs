//! Passwords, and the one-time links with which people choose theirs.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use argon2::{Algorithm, Argon2, Params, PasswordHasher, PasswordVerifier, Version};
use narthex_vault::Secret;
use tokio::sync::Semaphore;

use crate::bearer::{self, Hash};
use crate::{Directory, Error, User};

const LENGTH: std::ops::RangeInclusive<usize> = 8..=1024;
const INVITATION_LASTS: Duration = Duration::from_secs(3 * 24 * 3600);
const ELSEWHERE: &str = "that user signs in at an identity provider, and has no password here";

/// Each hash takes 64 MiB.
static HASHING: Semaphore = Semaphore::const_new(2);

/// Argon2id, in the PHC string format, which holds its parameters.
pub struct PasswordHash(pub(crate) String);

impl PasswordHash {
    pub async fn new(password: Secret) -> Result<Self, Error> {
        if !str::from_utf8(password.expose()).is_ok_and(|text| LENGTH.contains(&text.chars().count())) {
            return Err(Error::Invalid("a password is 8 to 1024 characters"));
        }
        let hash = with_hasher(move |hasher| hash(hasher, &password)).await.flatten();
        Ok(Self(hash.ok_or(narthex_vault::Error::Library("hash a password"))?))
    }
}

impl User {
    pub fn has_password(&self) -> bool {
        self.row.read().password_hash.is_some()
    }

    /// Differs after each change of password, so that a sign-in that is half done can be tied to it.
    pub(crate) fn password_version(&self) -> String {
        Hash::of(self.row.read().password_hash.as_deref().unwrap_or_default()).to_hex()
    }

    /// It takes as long for nobody as for somebody, so that it does not tell which names exist.
    pub async fn check_password(user: Option<&Self>, password: Secret) -> bool {
        let stored = user.and_then(|user| user.row.read().password_hash.clone());
        let check = move |hasher: &Argon2<'_>| match stored {
            Some(stored) => hasher.verify_password(password.expose(), stored.as_str()).is_ok(),
            None => {
                std::hint::black_box(hash(hasher, &password));
                false
            }
        };
        with_hasher(check).await == Some(true)
    }
}

impl Directory {
    /// Signs the user out everywhere, and voids their invitation.
    pub async fn set_password(&self, user: &User, password: PasswordHash) -> Result<(), Error> {
        self.replace_password(user, password, None).await
    }

    /// Returns the code, which voids any earlier one.
    pub async fn invite(&self, user: &User, now: SystemTime) -> Result<String, Error> {
        if user.federated().is_some() {
            return Err(Error::Conflict(ELSEWHERE));
        }
        let (code, hash) = bearer::generate(bearer::INVITATION);
        let invitation = (Some(hash.0), Some(now + INVITATION_LASTS));
        self.edit_user(user, |row| (row.invitation_hash, row.invitation_until) = invitation).await?;
        Ok(code)
    }

    pub fn invited(&self, code: &str, now: SystemTime) -> Option<Arc<User>> {
        let (hash, index) = (Hash::of(code), self.index.read());
        let is_invited = |user: &&Arc<User>| {
            let row = user.row.read();
            hash.is(row.invitation_hash) && row.invitation_until > Some(now)
        };
        index.tenants.values().flat_map(|tenant| tenant.users.values()).find(is_invited).cloned()
    }

    pub async fn accept_invitation(&self, user: &User, code: &str, password: PasswordHash) -> Result<(), Error> {
        self.replace_password(user, password, Some(Hash::of(code))).await?;
        self.forget_passkeys(user).await
    }

    async fn replace_password(
        &self,
        user: &User,
        password: PasswordHash,
        invitation: Option<Hash>,
    ) -> Result<(), Error> {
        self.edit_account(user, |row| {
            if row.issuer.is_some() {
                return Err(Error::Conflict(ELSEWHERE));
            }
            if invitation.is_some_and(|hash| !hash.is(row.invitation_hash)) {
                return Err(Error::Conflict("that link has been used"));
            }
            (row.password_hash, row.invitation_hash, row.invitation_until) = (Some(password.0.clone()), None, None);
            Ok(())
        })
        .await?;
        self.sign_out_everywhere(user).await
    }
}

fn hash(hasher: &Argon2<'_>, password: &Secret) -> Option<String> {
    Some(hasher.hash_password_with_salt(password.expose(), &narthex_vault::random::<16>()).ok()?.to_string())
}

/// With the memory and passes of RFC 9106's second recommendation, on a thread of its own.
async fn with_hasher<T: Send + 'static>(work: impl FnOnce(&Argon2<'_>) -> T + Send + 'static) -> Option<T> {
    let (turn, params) = (HASHING.acquire().await.ok()?, Params::new(64 * 1024, 3, 1, None).ok()?);
    let hashing = move || {
        let _turn = turn;
        work(&Argon2::new(Algorithm::Argon2id, Version::V0x13, params))
    };
    tokio::task::spawn_blocking(hashing).await.ok()
}
