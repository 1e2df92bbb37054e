//! The pages that people see. Only the console and passkeys need a script, and nothing is loaded from anywhere else.

mod account;
mod approvals;
mod console;
mod device;
mod federation;
mod form;
mod links;
mod page;
pub(crate) mod passkey;
mod proof;
mod provider;
mod setup;
mod sign_in;
mod totp;

use std::time::Duration;

use http::Method;

pub(crate) use form::{BrowserForm, Form, Session};
pub(crate) use page::{Notice, Page, Sorry, redirect};
pub(crate) use proof::Proof;
pub(crate) use sign_in::{log_in, sign_in_first, to_sign_in};

use crate::front::Access::{Anyone, SignedIn};
use crate::front::Csrf::{Browser, Login, Safe};
use crate::front::Table;

/// Each tier in plain words, and what it adds to the one before.
pub(crate) const CEILINGS: [(&str, &str); 4] = [
    ("Read only", "It can look things up, and change nothing."),
    ("Make changes", "Also changes that only you see, and that can be undone."),
    ("Reach other people", "Also sending, spending and changing who has access."),
    ("Everything", "Also deleting for good, running code, and tools that have no label."),
];

#[rustfmt::skip]
pub(crate) fn routes(table: Table) -> Table {
    table
        .add(Method::GET,  "/",                           SignedIn, Safe,    console::page)
        .add(Method::GET,  "/assets/{*name}",             Anyone,   Safe,    console::asset)
        .add(Method::GET,  "/login",                      Anyone,   Safe,    sign_in::show)
        .add(Method::POST, "/login",                      Anyone,   Browser, sign_in::with_password)
        .add(Method::POST, "/login/passkey",              Anyone,   Browser, sign_in::with_passkey)
        .add(Method::POST, "/login/code",                 Anyone,   Browser, sign_in::with_code)
        .add(Method::GET,  "/login/oidc/{name}",          Anyone,   Safe,    federation::leave)
        .add(Method::GET,  "/login/oidc/{name}/callback", Anyone,   Safe,    federation::come_back)
        .add(Method::POST, "/logout",                     SignedIn, Login,   sign_in::sign_out)
        .add(Method::GET,  "/setup",                      Anyone,   Safe,    setup::show)
        .add(Method::POST, "/setup",                      Anyone,   Browser, setup::submit)
        .add(Method::GET,  "/account",                    SignedIn, Safe,    account::show)
        .add(Method::POST, "/account/grants/{id}",        SignedIn, Login,   account::change_grant)
        .add(Method::GET,  "/approvals",                  SignedIn, Safe,    approvals::list)
        .add(Method::GET,  "/approvals/{id}",             SignedIn, Safe,    approvals::show)
        .add(Method::POST, "/approvals/{id}",             SignedIn, Login,   approvals::decide)
        .add(Method::POST, "/approvals/{id}/secrets",     SignedIn, Login,   approvals::projects::decide)
        .add(Method::GET,  "/device",                     SignedIn, Safe,    device::show)
        .add(Method::POST, "/device",                     SignedIn, Login,   device::decide)
        .add(Method::GET,  "/account/password",           SignedIn, Safe,    account::show_password)
        .add(Method::POST, "/account/password",           SignedIn, Login,   account::change_password)
        .add(Method::GET,  "/account/totp",               SignedIn, Safe,    totp::show)
        .add(Method::POST, "/account/totp",               SignedIn, Login,   totp::turn_on)
        .add(Method::POST, "/account/totp/off",           SignedIn, Login,   totp::turn_off)

        .add(Method::GET,  "/account/links/{server}",             SignedIn, Safe,  links::show)
        .add(Method::POST, "/account/links/{server}",             SignedIn, Login, links::leave)
        .add(Method::GET,  "/account/links/{server}/callback",    SignedIn, Safe,  links::come_back)
        .add(Method::POST, "/account/links/{server}/unlink",      SignedIn, Login, links::unlink)
        .add(Method::GET,  "/account/links/{server}/client.json", Anyone,   Safe,  links::document)
}

pub(crate) fn in_words(duration: Duration) -> String {
    match duration.as_secs() {
        seconds @ ..120 => format!("{seconds} seconds"),
        seconds @ ..172_800 => format!("{} minutes", seconds / 60),
        seconds => format!("{} days", seconds / 86_400),
    }
}
