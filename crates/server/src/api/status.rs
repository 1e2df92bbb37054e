//! What the server and its upstream servers are doing.

use std::sync::Arc;

use axum::Json;
use narthex_config::Launch;
use narthex_mcp::Listing;
use narthex_upstream::Status as Life;

use super::model::{Server, ServerState, Status};
use super::{Principal, Rank, Reply};
use crate::backend::Backend;
use crate::listen::Exposure;
use crate::vault::Keyring;

pub(super) async fn status(who: Principal) -> Reply<Status> {
    let narthex = &who.narthex;
    let key_file = narthex.slots.key_file().filter(|_| who.rank() == Rank::Operator);
    Ok(Json(Status {
        version: env!("CARGO_PKG_VERSION").into(),
        pid: std::process::id(),
        sealed: narthex.unsealed.load().is_none(),
        frozen: who.tenant.is_frozen(),
        background: narthex.background,
        url: narthex.exposure.as_ref().map(Exposure::url),
        key_file,
        audit_failure: narthex.recorder.failure().map(|failure| failure.to_string()),
        servers: describe_all(&who),
    }))
}

pub(super) async fn nodes(who: Principal) -> Reply<Vec<crate::model::Node>> {
    Ok(Json(crate::cluster::nodes(&who.narthex).await?))
}

pub(super) async fn servers(who: Principal) -> Json<Vec<Server>> {
    Json(describe_all(&who))
}

fn describe_all(who: &Principal) -> Vec<Server> {
    let unsealed = who.narthex.unsealed.load_full();
    let backends = unsealed.as_ref().map(|unsealed| unsealed.backends.all()).unwrap_or_default();
    let keyring = unsealed.map(|unsealed| unsealed.vault.keyring(who.org()));
    let config = who.narthex.config.load();
    let offered = config.servers.iter().filter(|(_, server)| server.rules.orgs.contains(who.org()));
    let describe_one = |(name, server): (&Arc<str>, &Arc<narthex_config::Server>)| {
        let ours = backends.iter().filter(|backend| backend.key.server == *name && backend.key.org == *who.org());
        // Of several isolated instances, the one in the worst state speaks for all.
        let worst = ours
            .map(|backend| with_life(unstarted(name, &server.launch, None), backend))
            .max_by_key(|server| server.state);
        worst
            .filter(|server| server.state != ServerState::Stopped || server.tools.is_some())
            .unwrap_or_else(|| unstarted(name, &server.launch, keyring.as_deref()))
    };
    offered.map(describe_one).collect()
}

fn unstarted(name: &str, launch: &Launch, keyring: Option<&Keyring>) -> Server {
    let target = match launch {
        Launch::Command(program) => {
            program.args.iter().fold(program.command.clone(), |line, arg| format!("{line} {arg}"))
        }
        Launch::Commands(_) | Launch::Capsules => "built in".into(),
        Launch::Url { url, .. } => url.to_string(),
    };
    let error = keyring.and_then(|keyring| launch.secrets().find_map(|path| keyring.values().injectable(path).err()));
    Server {
        name: name.into(),
        target: narthex_vault::sensitive::redact_text(&target).into(),
        state: if error.is_some() { ServerState::Failed } else { ServerState::Stopped },
        revision: None,
        pid: None,
        tools: None,
        error,
        output: Vec::new(),
        withheld: Default::default(),
    }
}

fn with_life(mut server: Server, backend: &Backend) -> Server {
    if let Some(catalog) = backend.cached(Listing::Tools) {
        let changed = catalog.entries.iter().filter(|entry| entry.label.changed && entry.label.listed);
        let why = "it is new, or has changed; `narthex tools accept` shows how";
        let changed = changed.map(|entry| (backend.keyring.values().sanitise(&entry.name), why.into()));
        (server.tools, server.withheld) =
            (Some(catalog.entries.len()), catalog.withheld.iter().cloned().chain(changed).collect());
    }
    if matches!(backend.list_failure(Listing::Tools), Some(narthex_upstream::Error::Login(_))) {
        return Server { state: ServerState::Unlinked, ..server };
    }
    match backend.server.status() {
        Life::Stopped => {}
        Life::Starting => server.state = ServerState::Starting,
        Life::Running { profile, pid } => {
            (server.state, server.revision, server.pid) =
                (ServerState::Running, Some(profile.revision.as_str().into()), pid);
        }
        Life::Failed { why, output } => (server.error, server.output) = (Some(why), output),
    }
    let error = server.error.take().or_else(|| backend.list_failure(Listing::Tools).map(|error| error.to_string()));
    if let Some(error) = error {
        (server.state, server.error) = (ServerState::Failed, Some(backend.keyring.values().sanitise(&error)));
    }
    server
}
