//! What a model is told of a server that needs a linked account.

use http::header::HOST;
use narthex_gate::Transport;
use narthex_json::{Json, Object};
use narthex_mcp::{Listing, names};
use narthex_upstream::Error;

use super::{Call, Stop};
use crate::backend::State;

/// Listed in the place of such a server's own tools.
pub(super) const TOOL: &str = "login";

/// The link names nobody: whoever opens it links their own account, so it is safe to pass around.
pub(super) fn required(call: &Call, backend: &State, why: &str) -> Stop {
    let (server, is_local) = (&backend.key.server, call.caller.transport == Transport::Stdio);
    let origin =
        if is_local { call.narthex.public_origin() } else { Some(call.narthex.origin(call.headers.get(HOST))) };
    let (url, command) = (
        origin.map(|origin| format!("{origin}/account/links/{server}")),
        format!("run `narthex server login {server}`"),
    );
    let how = match &url {
        Some(url) if is_local => format!("{command}, or to open {url}"),
        Some(url) => format!("open {url}"),
        None => command,
    };
    let who = if backend.config.launch.oauth().is_some_and(|oauth| oauth.is_shared()) {
        "an administrator"
    } else {
        "the user"
    };
    Stop::Login(format!("The server `{server}` cannot be used yet: {why}. Ask {who} to {how}, then try again."), url)
}

pub(super) fn tool(call: &Call, backend: &State) -> Option<Object> {
    let is_unlinked = matches!(backend.list_failure(Listing::Tools), Some(Error::Login(_)));
    let server = Some(&backend.key.server).filter(|_| is_unlinked && call.may_see_content(backend))?;
    let name = if call.server.is_some() { TOOL.into() } else { names::qualify(server, TOOL) };
    let description =
        format!("The tools of `{server}` appear once an account is linked. Call this to learn how the user links one.");
    let tool = Object::new().with("name", &*name).with("description", &*description);
    Some(
        tool.with("inputSchema", Json::literal(r#"{"type":"object"}"#))
            .with("annotations", Json::literal(r#"{"readOnlyHint":true}"#)),
    )
}
