//! A server that wants OAuth, and linking an account at it.

use super::{Browser, Remote, Value, each, form, json, node, peers, send};

pub(crate) struct Hub(pub(crate) Remote);

impl Hub {
    pub(crate) fn start() -> Self {
        Self(Remote::announced_by(std::process::Command::new(node()).arg(peers("protected.mjs"))))
    }

    pub(crate) fn config(&self, name: &str) -> String {
        self.0.config(name) + "auth = 'oauth'\neffect = 'read'\ntrusted = true\n"
    }

    pub(crate) fn set(&self, quirks: Value) -> Value {
        send("POST", &self.0.url.replace("/mcp", "/control"), &[], &quirks.to_string()).json()
    }

    pub(crate) fn refreshes(&self) -> usize {
        each(&self.set(json!({}))["grants"], "grant_type").iter().filter(|kind| *kind == "refresh_token").count()
    }
}

/// Returns the URL that the browser is sent back to.
pub(crate) fn sign_in_there(browser: &mut Browser, server: &str, login: &str) -> String {
    let body = form(&[("csrf", &browser.csrf_token())]);
    let there = browser.send("POST", &format!("/account/links/{server}"), &body).header("location");
    send("GET", &format!("{there}&login={login}"), &[], "").header("location")
}

#[track_caller]
pub(crate) fn link(browser: &mut Browser, server: &str, login: &str) {
    let back = sign_in_there(browser, server, login);
    browser.get(&back).says("Your agents can use");
}
