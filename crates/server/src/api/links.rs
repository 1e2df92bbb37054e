//! Accounts at upstream servers: each person's own, and those that an org shares.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, Query};
use http::StatusCode;
use narthex_audit::timestamp;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::model::{self, LOOPBACK_PATH, Named};
use super::{Input, Principal, Rank, Reply};
use crate::accounts::{Account, Key, Link, Linked, Upstream};
use crate::cluster::Word;
use crate::front::Problem;
use crate::state::Unsealed;

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Whose {
    /// For an administrator.
    pub(crate) user: Option<String>,
}

/// An account that a person may link.
pub(crate) struct Subject<'a> {
    who: &'a Principal,
    unsealed: Arc<Unsealed>,
    server: Arc<narthex_config::Server>,
    pub(crate) account: Arc<Account>,
}

/// One for each server that wants OAuth, and each that no longer does and still has tokens.
pub(crate) async fn list(who: Principal, Query(Whose { user }): Query<Whose>) -> Reply<Vec<model::Link>> {
    let (unsealed, config, user) = (who.unsealed()?, who.narthex.config.load_full(), who.acting_for(user.as_deref())?);
    let (mut linked, mut links) = (unsealed.backends.accounts.linked(who.org()).await?, Vec::new());
    for (name, server) in config.servers.iter().filter(|(_, server)| server.rules.orgs.contains(who.org())) {
        let Some(client) = server.launch.oauth().filter(|client| !client.is_service_account()) else { continue };
        let key = Key::new(who.org(), name, client, &user.name);
        let current = Upstream::new(server, &unsealed.vault.keyring(who.org()), &who.narthex.links)
            .map(|upstream| upstream.fingerprint());
        let found = linked
            .extract_if(.., |linked| linked.key == key)
            .find(|linked| current.as_ref() == Ok(&linked.fingerprint));
        links.push(describe(&key, found));
    }
    let is_served = |key: &Key| {
        offered(&who, &config, &key.server)
            .and_then(|server| server.launch.oauth())
            .is_some_and(|client| client.is_shared())
    };
    let left_over = linked.into_iter().filter(|linked| {
        linked.key.user.as_ref().map_or(who.rank() >= Rank::Admin && !is_served(&linked.key), |own| *own == user.name)
    });
    links.extend(left_over.map(|linked| describe(&linked.key.clone(), Some(linked))));
    Ok(Json(links))
}

/// For `server login`, which listens on its own machine.
pub(super) async fn begin(
    who: Principal,
    Path(server): Path<String>,
    Input(new): Input<model::NewLink>,
) -> Reply<model::LinkBegun> {
    let subject = Subject::new(&who, &server)?;
    // Or an agent with a shell could link an account of its own choosing.
    who.require_person().await?;
    let redirect_uri = format!("http://127.0.0.1:{}{LOOPBACK_PATH}", new.port);
    Ok(Json(model::LinkBegun { url: subject.begin(redirect_uri, None).await? }))
}

pub(super) async fn finish(
    who: Principal,
    Path(server): Path<String>,
    Input(answer): Input<model::LinkAnswer>,
) -> Reply<Named> {
    Subject::new(&who, &server)?.finish(&answer.query).await.map(|()| Json(Named { name: server }))
}

pub(crate) async fn unlink(
    who: Principal,
    Path(name): Path<String>,
    Query(Whose { user }): Query<Whose>,
) -> Reply<Named> {
    let (config, user) = (who.narthex.config.load_full(), who.acting_for(user.as_deref())?);
    let (client, linked) = (
        offered(&who, &config, &name).and_then(|server| server.launch.oauth()),
        who.unsealed()?.backends.accounts.linked(who.org()).await?,
    );
    let [own, common] =
        [Some(user.name.clone()), None].map(|user| Key { org: who.org().clone(), server: name.as_str().into(), user });
    let is_stored = |key: &Key| linked.iter().any(|linked| linked.key == *key);
    let key = match client {
        _ if is_stored(&own) => own,
        Some(client) if client.is_shared() => common,
        _ if is_stored(&common) && who.rank() >= Rank::Admin => common,
        Some(_) => own,
        None => return Err(Problem::not_found("there is no such account; `narthex server accounts` shows them")),
    };
    who.require(if key.user.is_none() { Rank::Admin } else { Rank::Person })?;
    who.curb("server.logout", json!({"server": name, "user": key.user}), end(&who, key.clone())).await?;
    Ok(Json(Named { name }))
}

/// For a user who has been removed.
pub(super) async fn unlink_all_of(who: &Principal, user: &Arc<str>) -> Result<(), Problem> {
    for Linked { key, .. } in who.unsealed()?.backends.accounts.linked(who.org()).await? {
        if key.user.as_ref() == Some(user) {
            end(who, key).await?;
        }
    }
    Ok(())
}

async fn end(who: &Principal, key: Key) -> Result<(), Problem> {
    let (unsealed, config) = (who.unsealed()?, who.narthex.config.load_full());
    let keyring = unsealed.vault.keyring(who.org());
    let upstream =
        offered(who, &config, &key.server).and_then(|server| Upstream::new(server, &keyring, &who.narthex.links).ok());
    let account = unsealed.backends.accounts.get(key, &keyring);
    let ended = account.unlink(upstream.as_ref()).await;
    reconnect(who, &account.key).await?;
    ended.map_err(|why| Problem::new(StatusCode::SERVICE_UNAVAILABLE, "store_unavailable", why))
}

impl<'a> Subject<'a> {
    pub(crate) fn new(who: &'a Principal, name: &str) -> Result<Self, Problem> {
        let (unsealed, config) = (who.unsealed()?, who.narthex.config.load());
        let server = offered(who, &config, name).ok_or_else(Problem::no_such_server)?.clone();
        let client = server
            .launch
            .oauth()
            .ok_or_else(|| Problem::conflict(format!(r#"`{name}` does not have `auth = "oauth"`"#)))?;
        if client.is_service_account() {
            return Err(Problem::conflict(format!("`{name}` uses client credentials, so nobody needs to link it")));
        }
        who.require(if client.is_shared() { Rank::Admin } else { Rank::Person })?;
        let key = Key::new(who.org(), &name.into(), client, &who.acting_for(None)?.name);
        Ok(Self {
            account: unsealed.backends.accounts.get(key, &unsealed.vault.keyring(who.org())),
            who,
            unsealed,
            server,
        })
    }

    pub(crate) async fn begin(&self, redirect_uri: String, document: Option<String>) -> Result<String, Problem> {
        let upstream = self.upstream()?;
        self.link(&upstream).begin(redirect_uri, document).await.map_err(|why| self.failure(&why))
    }

    pub(crate) async fn finish(&self, query: &str) -> Result<(), Problem> {
        let (upstream, key) = (self.upstream()?, &self.account.key);
        let finishing = async { self.link(&upstream).finish(query).await.map_err(|why| self.failure(&why)) };
        self.who.audited("server.login", json!({"server": key.server, "user": key.user}), finishing).await?;
        reconnect(self.who, key).await
    }

    fn link<'b>(&'b self, upstream: &'b Upstream<'b>) -> Link<'b> {
        Link {
            store: &self.who.narthex.store,
            handles: &self.unsealed.vault.handles,
            user: &self.who.user,
            account: &self.account,
            upstream,
        }
    }

    fn upstream(&self) -> Result<Upstream<'_>, Problem> {
        Upstream::new(&self.server, &self.unsealed.vault.keyring(self.who.org()), &self.who.narthex.links)
            .map_err(|why| self.failure(&why))
    }

    fn failure(&self, why: &str) -> Problem {
        let why = self.unsealed.vault.keyring(self.who.org()).values().sanitise(why);
        Problem::new(
            StatusCode::UNPROCESSABLE_ENTITY,
            "link_failed",
            format!("`{}` was not linked: {why}", self.account.key.server),
        )
    }
}

/// No session may go on under another identity.
async fn reconnect(who: &Principal, Key { org, server, user }: &Key) -> Result<(), Problem> {
    Ok(who.narthex.tell(org, Word::Relinked { server: server.clone(), user: user.clone() }).await?)
}

fn offered<'a>(
    who: &Principal,
    config: &'a narthex_config::Config,
    name: &str,
) -> Option<&'a Arc<narthex_config::Server>> {
    config.servers.get(name).filter(|server| server.rules.orgs.contains(who.org()))
}

fn describe(key: &Key, linked: Option<Linked>) -> model::Link {
    model::Link {
        server: key.server.to_string(),
        shared: key.user.is_none(),
        linked_at: linked.as_ref().map(|linked| timestamp(linked.since)),
        issuer: linked.as_ref().map(|linked| linked.issuer.clone()),
        scopes: linked.map(|linked| linked.scopes).unwrap_or_default(),
    }
}
