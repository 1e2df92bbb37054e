//! Challenges for passkeys, and whose passkey has answered one. A challenge is bound to a browser or a login, and works once.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use narthex_identity::passkey::{Checked, Credential, RelyingParty};
use narthex_identity::{User, unguessable};
use narthex_store::{INSTALLATION, PasskeyRow};
use serde_json::{Value, json};
use url::{Host, Url};

use super::proof::wrong;
use crate::front::{Attempt, Problem, Visitor};

const LASTS: Duration = Duration::from_secs(900);

pub(crate) fn relying_party(visitor: &Visitor) -> Result<RelyingParty, Problem> {
    let origin = visitor.origin();
    match Url::parse(&origin).ok().as_ref().and_then(Url::host) {
        Some(Host::Domain(name)) => Ok(RelyingParty { id: name.into(), origin }),
        _ => Err(Problem::conflict(
            "Passkeys need a host name. Open this page at localhost, or set [http] `public_url`.",
        )),
    }
}

/// `holder` is the id of the browser or the login.
pub(crate) fn challenge(visitor: &Visitor, holder: &str) -> Result<String, Problem> {
    Ok(BASE64_URL_SAFE_NO_PAD.encode(visitor.seal(&["passkey", holder], &unguessable(), LASTS)?))
}

/// For `navigator.credentials.get`. The passkey itself says whose it is.
pub(crate) fn request_options(visitor: &Visitor, holder: &str) -> Result<Value, Problem> {
    Ok(
        json!({"rpId": relying_party(visitor)?.id, "challenge": challenge(visitor, holder)?, "userVerification": "required"}),
    )
}

pub(crate) async fn use_up(visitor: &Visitor, holder: &str, checked: &Checked) -> Result<(), Problem> {
    let nonce: String = visitor.open(&["passkey", holder], &checked.challenge)?;
    let is_first = visitor.narthex.store.claim(INSTALLATION, &nonce, SystemTime::now() + LASTS).await?;
    is_first.then_some(()).ok_or_else(|| Problem::invalid("That answer has been used. Reload the page and try again."))
}

/// With `expected`, it must be theirs.
pub(crate) async fn owner(
    visitor: &Visitor,
    action: &str,
    holder: &str,
    credential: &Credential,
    expected: Option<&User>,
) -> Result<Arc<User>, Problem> {
    visitor.attempt(Attempt::SignIn)?;
    let (narthex, party) = (&visitor.narthex, relying_party(visitor)?);
    let known = narthex.store.passkey(&credential.id.replace('\0', "")).await?.and_then(|(org, row)| {
        let user = narthex
            .directory
            .user(&org, &row.user_name)
            .ok()
            .filter(|user| expected.is_none_or(|it| std::ptr::eq(it, &**user)))?;
        Some((credential.check_assertion(&party, &row)?, user, row))
    });
    let (checked, user, row) = known.ok_or_else(|| {
        wrong(visitor, action, expected, "wrong_passkey", "That passkey is not one for this account.")
    })?;
    use_up(visitor, holder, &checked).await?;
    // In the turn, so that one that has just been removed is not put back.
    let _turn = narthex.changing.turn().await?;
    narthex.store.passkey(&row.id).await?.ok_or_else(|| Problem::conflict("That passkey has been removed."))?;
    narthex
        .store
        .put(&user.org.name, &PasskeyRow { sign_count: checked.sign_count, used_at: Some(SystemTime::now()), ..row })
        .await?;
    visitor.forgive(Attempt::SignIn);
    Ok(user)
}

/// The same for a page's form.
pub(super) async fn owner_in_form(
    visitor: &Visitor,
    action: &str,
    field: &str,
    expected: Option<&User>,
) -> Result<Arc<User>, Problem> {
    let credential =
        serde_json::from_str(field).map_err(|_| Problem::invalid("The passkey's answer cannot be read."))?;
    owner(visitor, action, visitor.browser_id().unwrap_or_default(), &credential, expected).await
}
