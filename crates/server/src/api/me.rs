//! The caller: who they are, their passkeys, and fresh proof that it is them.

use std::time::SystemTime;

use axum::Json;
use axum::extract::Path;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use http::HeaderMap;
use http::header::SET_COOKIE;
use narthex_audit::{Digest, printable, timestamp};
use narthex_identity::passkey::{ALGORITHMS, Credential};
use narthex_identity::{Login, Proved};
use narthex_store::{Changes, PasskeyRow};
use narthex_vault::Key;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Input, Principal, Reply, model, users};
use crate::front::{Cookie, Problem, Visitor};
use crate::web::{self, passkey};

const MAX_PASSKEYS: usize = 16;
const MAX_NAME: usize = 100;

/// A passkey's answer, or a password with any second factor.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewProof {
    password: Option<String>,
    code: Option<String>,
    passkey: Option<Credential>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewPasskey {
    name: String,
    credential: Credential,
}

pub(super) async fn show(who: Principal, visitor: Visitor) -> Reply<model::Me> {
    Ok(Json(model::Me {
        org: who.user.org.name.to_string(),
        user: users::describe(&who, &who.user),
        rank: format!("{:?}", who.rank()).to_lowercase(),
        passkeys: rows(&who).await?.len(),
        mcp_url: visitor.origin() + "/mcp",
        csrf_token: who.login().map(|login| visitor.csrf_token(&login.id())).transpose()?,
    }))
}

pub(super) async fn proof_options(who: Principal, visitor: Visitor) -> Reply<Value> {
    passkey::request_options(&visitor, &login_id(&who)?).map(Json)
}

/// It gives a new cookie, so that a copy of the old one gains nothing.
pub(super) async fn prove(
    who: Principal,
    visitor: Visitor,
    Input(proof): Input<NewProof>,
) -> Result<(HeaderMap, Json<model::Me>), Problem> {
    let (holder, proved) = (login_id(&who)?, Proved::new(&who.user, SystemTime::now()));
    let method = match &proof.passkey {
        Some(credential) => {
            passkey::owner(&visitor, "sign_in", &holder, credential, Some(&who.user)).await.map(|_| "passkey")?
        }
        None => {
            let typed = web::Proof {
                password: proof.password.unwrap_or_default(),
                code: proof.code.unwrap_or_default(),
                passkey: String::new(),
            };
            typed.check(&visitor, "sign_in", &who.user).await.map(|()| "password")?
        }
    };
    let cookie = web::log_in(&visitor, &who.user, &proved, method).await?;
    let login = who.narthex.directory.find_login(&cookie, SystemTime::now());
    let csrf_token = login.map(|login| visitor.csrf_token(&login.id())).transpose()?;
    let headers = HeaderMap::from_iter([(SET_COOKIE, visitor.set_cookie(Cookie::Login, &cookie, Login::LASTS))]);
    Ok((headers, Json(model::Me { csrf_token, ..show(who, visitor).await?.0 })))
}

pub(super) async fn passkeys(who: Principal) -> Reply<Vec<model::Passkey>> {
    Ok(Json(rows(&who).await?.iter().map(describe).collect()))
}

/// For `navigator.credentials.create`.
pub(super) async fn passkey_options(who: Principal, visitor: Visitor) -> Reply<Value> {
    let (holder, account) = (may_add(&who).await?, format!("{}/{}", who.user.org.name, who.user.name));
    let known: Vec<_> = rows(&who).await?.into_iter().map(|row| json!({"type": "public-key", "id": row.id})).collect();
    // Salted, or every installation on localhost would replace the others' passkeys in an authenticator.
    let salt = Key::derive(who.unsealed()?.vault.audit_key.expose(), "narthex/passkey-handles/1");
    let handle = Digest::of_bytes(&[salt.map_err(crate::Error::from)?.expose(), account.as_bytes()].concat());
    Ok(Json(json!({
        "rp": {"id": passkey::relying_party(&visitor)?.id, "name": "Narthex"},
        "user": {"id": BASE64_URL_SAFE_NO_PAD.encode(handle.sha256), "name": account, "displayName": who.user.name},
        "challenge": passkey::challenge(&visitor, &holder)?,
        "pubKeyCredParams": ALGORITHMS.map(|(number, _)| json!({"type": "public-key", "alg": number})),
        "authenticatorSelection": {"residentKey": "required", "userVerification": "required"},
        "excludeCredentials": known,
        "attestation": "none",
    })))
}

pub(super) async fn add_passkey(
    who: Principal,
    visitor: Visitor,
    Input(NewPasskey { name, credential }): Input<NewPasskey>,
) -> Reply<model::Passkey> {
    let holder = may_add(&who).await?;
    if name.trim().is_empty() || name.len() > MAX_NAME || printable(&name) != name {
        return Err(Problem::invalid(format!("a passkey's name is one line of 1 to {MAX_NAME} bytes")));
    }
    let unusable = || Problem::invalid("that passkey was not made for this site, or does not verify its user");
    let (checked, public_key, algorithm) =
        credential.check_registration(&passkey::relying_party(&visitor)?).ok_or_else(unusable)?;
    passkey::use_up(&visitor, &holder, &checked).await?;
    let (user_name, id, sign_count) = (who.user.name.clone(), credential.id, checked.sign_count);
    let row = PasskeyRow {
        user_name,
        id,
        name,
        public_key,
        algorithm,
        sign_count,
        created_at: SystemTime::now(),
        used_at: None,
    };
    let adding = async {
        if rows(&who).await?.len() >= MAX_PASSKEYS || who.narthex.store.passkey(&row.id).await?.is_some() {
            return Err(Problem::conflict(format!("that passkey is known already, or you have {MAX_PASSKEYS}")));
        }
        Ok(who.narthex.store.put(&who.user.org.name, &row).await?)
    };
    who.change("user.passkey_add", json!({"name": row.name}), adding).await?;
    Ok(Json(describe(&row)))
}

pub(super) async fn remove_passkey(who: Principal, Path(id): Path<String>) -> Reply<model::Passkey> {
    let row = rows(&who)
        .await?
        .into_iter()
        .find(|row| row.id == id)
        .ok_or_else(|| Problem::not_found("you have no such passkey"))?;
    let removing = async { Ok(who.narthex.store.commit(Changes::default().delete(&who.user.org.name, &row)).await?) };
    who.change("user.passkey_remove", json!({"name": row.name}), removing).await?;
    Ok(Json(describe(&row)))
}

/// Returns the login's id.
async fn may_add(who: &Principal) -> Result<String, Problem> {
    if who.user.federated().is_some() {
        return Err(Problem::conflict("your identity provider decides how you sign in; add a passkey there"));
    }
    who.require_person().await.and_then(|()| login_id(who))
}

fn login_id(who: &Principal) -> Result<String, Problem> {
    who.login().map(|login| login.id()).ok_or_else(|| Problem::conflict("that is for a browser that is signed in"))
}

async fn rows(who: &Principal) -> Result<Vec<PasskeyRow>, Problem> {
    Ok(who.narthex.store.rows_under(&who.user.org.name, &[&who.user.name]).await?)
}

fn describe(row: &PasskeyRow) -> model::Passkey {
    model::Passkey {
        id: row.id.clone(),
        name: row.name.clone(),
        created_at: timestamp(row.created_at),
        last_used_at: row.used_at.map(timestamp),
    }
}
