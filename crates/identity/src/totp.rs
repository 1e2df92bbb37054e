//! The second factor: codes from an authenticator app (RFC 6238), or a recovery code.

use std::time::SystemTime;

use narthex_vault::Secret;
use totp_rs::{Builder, Totp};

use crate::bearer::Hash;
use crate::{Directory, Error, User, unix_seconds};

const RECOVERY_CODES: usize = 10;
const WRONG: &str = "that code is wrong, or has been used";

/// One user's app. Its secret is kept in the vault.
pub struct Authenticator(Totp);

impl Authenticator {
    pub fn new_secret() -> Secret {
        Secret::new(narthex_vault::random::<20>())
    }

    pub fn new(user: &User, secret: &Secret) -> Result<Self, Error> {
        let builder = Builder::new().with_secret(secret.expose().to_vec()).with_issuer(Some("Narthex"));
        let built = builder.with_account_name(format!("{} ({})", user.name, user.org.name)).build();
        built.map(Self).map_err(|_| Error::Unreadable("TOTP secret"))
    }

    /// For the QR code.
    pub fn url(&self) -> String {
        self.0.to_url().unwrap_or_default()
    }

    /// For typing.
    pub fn key(&self) -> String {
        self.0.secret().to_base32()
    }

    pub fn accepts(&self, code: &str, now: SystemTime) -> bool {
        self.step(code, now).is_some()
    }

    fn step(&self, code: &str, now: SystemTime) -> Option<u64> {
        self.0.check(&plain(code), unix_seconds(now))
    }
}

impl User {
    pub fn has_totp(&self) -> bool {
        self.row.read().totp_step.is_some()
    }

    pub fn recovery_codes_left(&self) -> usize {
        self.row.read().recovery_hashes.split_whitespace().count()
    }
}

impl Directory {
    /// `code` shows that the app has the secret. Returns the recovery codes, this once.
    pub async fn enrol_totp(
        &self,
        user: &User,
        app: &Authenticator,
        code: &str,
        now: SystemTime,
    ) -> Result<Vec<String>, Error> {
        let step = app.step(code, now).ok_or(Error::Invalid(WRONG))?;
        let group = || hex::encode(narthex_vault::random::<2>());
        let codes: Vec<_> = (0..RECOVERY_CODES).map(|_| [(); 5].map(|()| group()).join("-")).collect();
        let hashes = codes.iter().map(|code| Hash::of(&plain(code)).to_hex()).collect::<Vec<_>>().join(" ");
        self.edit_user(user, |row| (row.totp_step, row.recovery_hashes) = (Some(step), hashes.clone())).await?;
        Ok(codes)
    }

    pub async fn remove_totp(&self, user: &User) -> Result<(), Error> {
        self.edit_user(user, |row| (row.totp_step, row.recovery_hashes) = (None, String::new())).await
    }

    /// Each code works once, so that one that was seen over a shoulder is worth nothing.
    pub async fn use_second_factor(
        &self,
        user: &User,
        app: &Authenticator,
        code: &str,
        now: SystemTime,
    ) -> Result<(), Error> {
        let (step, recovery) = (app.step(code, now), Hash::of(&plain(code)).to_hex());
        self.edit_account(user, |row| {
            let (used, left): (Vec<_>, Vec<_>) =
                row.recovery_hashes.split_whitespace().partition(|hash| *hash == recovery);
            match row.totp_step {
                Some(last) if step > Some(last) => row.totp_step = step,
                Some(_) if !used.is_empty() => row.recovery_hashes = left.join(" "),
                _ => return Err(Error::Invalid(WRONG)),
            }
            Ok(())
        })
        .await
    }
}

/// Less the spaces and dashes that apps show and people type.
fn plain(code: &str) -> String {
    code.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_lowercase()).collect()
}
