//! Checks a password and a second factor, within the limits on guessing.

use std::time::SystemTime;

use http::StatusCode;
use narthex_identity::{Authenticator, Error, User};
use narthex_vault::Secret;
use serde::Deserialize;

use crate::front::{Attempt, Problem, Visitor};
use crate::vault::Shelf;

/// The fields with which a known user proves again who they are.
#[derive(Deserialize)]
pub(crate) struct Proof {
    #[serde(default)]
    pub(crate) password: String,
    #[serde(default)]
    pub(crate) code: String,
    /// In the place of both.
    #[serde(default)]
    pub(crate) passkey: String,
}

impl Proof {
    pub(crate) async fn check(&self, visitor: &Visitor, action: &str, user: &User) -> Result<(), Problem> {
        if !self.passkey.is_empty() {
            return super::passkey::owner_in_form(visitor, action, &self.passkey, Some(user)).await.map(drop);
        }
        check_password(visitor, action, Some(user), &self.password, "That password is wrong.").await?;
        if user.has_totp() { check_code(visitor, action, user, &self.code).await } else { Ok(()) }
    }
}

pub(super) async fn check_password(
    visitor: &Visitor,
    action: &str,
    user: Option<&User>,
    password: &str,
    if_wrong: &str,
) -> Result<(), Problem> {
    visitor.attempt(Attempt::SignIn)?;
    if !User::check_password(user, Secret::new(password)).await {
        return Err(wrong(visitor, action, user, "wrong_password", if_wrong));
    }
    visitor.forgive(Attempt::SignIn);
    Ok(())
}

pub(super) async fn check_code(visitor: &Visitor, action: &str, user: &User, code: &str) -> Result<(), Problem> {
    let attempts = [Attempt::SignIn, Attempt::SecondFactor(user)];
    attempts.into_iter().try_for_each(|attempt| visitor.attempt(attempt))?;
    let secret = visitor.unsealed()?.vault.cabinet.get(Shelf::totp(&user.org.name), &user.name).await?;
    let app = Authenticator::new(user, &secret.ok_or(Error::Unreadable("TOTP secret"))?)?;
    match visitor.narthex.directory.use_second_factor(user, &app, code, SystemTime::now()).await {
        Err(Error::Invalid(_)) => {
            Err(wrong(visitor, action, Some(user), "wrong_code", "That code is wrong, or has been used."))
        }
        used => Ok(used.map(|()| attempts.into_iter().for_each(|attempt| visitor.forgive(attempt)))?),
    }
}

/// A name that nobody has is not recorded: it is often a password in the wrong field.
pub(super) fn wrong(visitor: &Visitor, action: &str, user: Option<&User>, code: &'static str, detail: &str) -> Problem {
    let (actor, authority) = (visitor.actor.clone(), &visitor.narthex.config.load().authority);
    let actor = user.map_or(actor.clone(), |user| actor.being(user, authority));
    visitor.narthex.recorder.record_rejection(actor.alarm(action, code, detail));
    Problem::new(StatusCode::FORBIDDEN, code, detail)
}
