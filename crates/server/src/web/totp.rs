//! Turning the second factor on and off.

use std::time::{Duration, SystemTime};

use askama::Template;
use axum::response::{IntoResponse, Response};
use http::Uri;
use narthex_identity::Authenticator;
use narthex_vault::Secret;
use qrcode::QrCode;
use qrcode::render::svg;
use serde::Deserialize;
use serde_json::json;

use super::{Form, Page, Proof, Session, Sorry, redirect};
use crate::api::users::forget_totp;
use crate::front::{Principal, Problem, Visitor};
use crate::vault::{Item, Shelf};

const TIME_TO_ENROL: Duration = Duration::from_secs(900);

#[derive(Deserialize)]
pub(super) struct Enrolment {
    /// The new secret, sealed.
    ticket: String,
    #[serde(flatten)]
    proof: Proof,
}

#[derive(Template)]
#[template(path = "totp.html")]
struct TotpPage<'a> {
    session: Session,
    /// `None` if it is on already.
    offer: Option<Offer>,
    error: Option<&'a str>,
}

struct Offer {
    ticket: String,
    key: String,
    qr_code: String,
}

#[derive(Template)]
#[template(path = "recovery_codes.html")]
struct RecoveryPage {
    codes: Vec<String>,
}

pub(super) async fn show(who: Principal, visitor: Visitor) -> Result<Response, Sorry> {
    page(&who, &visitor, &Authenticator::new_secret(), None)
}

pub(super) async fn turn_on(
    who: Principal,
    visitor: Visitor,
    Form(Enrolment { ticket, proof }): Form<Enrolment>,
) -> Result<Response, Sorry> {
    const ACTION: &str = "user.totp_on";
    let secret = Secret::new(visitor.open::<Vec<u8>>(&["totp", who.org(), &who.user.name], &ticket)?);
    let (app, now) = (Authenticator::new(&who.user, &secret)?, SystemTime::now());
    let checked = match app.accepts(&proof.code, now) {
        _ if who.user.has_totp() => return Ok(redirect("/account")),
        true => proof.check(&visitor, ACTION, &who.user).await,
        false => {
            Err(Problem::invalid("That code is wrong. Check that your device's clock is right, and try the next one."))
        }
    };
    if let Err(problem) = checked {
        return page(&who, &visitor, &secret, Some(problem.for_strangers()));
    }
    let enrolling = async {
        who.unsealed()?.vault.cabinet.put(Shelf::totp(who.org()), vec![Item::new(&*who.user.name, secret)]).await?;
        Ok(who.narthex.directory.enrol_totp(&who.user, &app, &proof.code, now).await?)
    };
    let codes = who.change(ACTION, json!({"user": who.user.name}), enrolling).await?;
    Ok(Page::new(&RecoveryPage { codes }).into_response())
}

pub(super) async fn turn_off(who: Principal, visitor: Visitor, Form(proof): Form<Proof>) -> Result<Response, Sorry> {
    if let Err(problem) = proof.check(&visitor, "user.totp_off", &who.user).await {
        return page(&who, &visitor, &Authenticator::new_secret(), Some(problem.for_strangers()));
    }
    forget_totp(&who, &who.user).await?;
    Ok(redirect("/account"))
}

fn page(who: &Principal, visitor: &Visitor, secret: &Secret, problem: Option<Problem>) -> Result<Response, Sorry> {
    if !who.user.has_password() {
        return Ok(redirect("/account"));
    }
    let app = Authenticator::new(&who.user, secret)?;
    let drawing = QrCode::new(app.url()).map(|code| code.render::<svg::Color<'_>>().build()).unwrap_or_default();
    let offer = Offer {
        ticket: visitor.seal(&["totp", who.org(), &who.user.name], &secret.expose(), TIME_TO_ENROL)?,
        key: app.key(),
        qr_code: drawing.find("<svg").and_then(|start| drawing.get(start..)).unwrap_or_default().into(),
    };
    let (session, error) = (
        Session::new(who, visitor, &Uri::from_static("/account/totp"))?,
        problem.as_ref().map(|problem| &*problem.detail),
    );
    Ok(Page::new(&TotpPage { session, offer: (!who.user.has_totp()).then_some(offer), error })
        .failing(problem.as_ref())
        .into_response())
}
