//! `grant`.

use narthex_gate::{Scopes, Vocabulary};
use narthex_server::model::{Grant, GrantLimit};

use super::connect;
use crate::args::{GrantCommand, Options};
use crate::control::escape;
use crate::failure::Failure;

pub(super) async fn run(options: &Options, command: GrantCommand) -> Result<(), Failure> {
    let control = connect(options).await?;
    let (grant, done): (Grant, _) = match command {
        GrantCommand::List => {
            let grants: Vec<Grant> = control.get("grants").await?;
            return options.show_list(
                &grants,
                "There are no grants.",
                ["ID", "USER", "CLIENT", "KIND", "STATE", "HAS READ", "MAY"],
                row,
            );
        }
        GrantCommand::Pause { id } => (control.act(&route(&id, "/pause")?).await?, "Paused"),
        GrantCommand::Resume { id } => (control.act(&route(&id, "/resume")?).await?, "Resumed"),
        GrantCommand::Reset { id } => (control.act(&route(&id, "/reset")?).await?, "Reset"),
        GrantCommand::Revoke { id } => (control.delete(&route(&id, "")?).await?, "Revoked"),
        GrantCommand::Limit { id, calls_per_hour } => (
            control.put(&route(&id, "/limit")?, &GrantLimit { calls_per_hour: Some(calls_per_hour) }).await?,
            "Set the limit of",
        ),
    };
    options.confirm_done(&grant, format_args!("{done} the connection of {} for {}.", grant.client, grant.user))
}

pub(super) fn may_call(ceiling: u8, scopes: &[String], capsules: &narthex_capsules::Confines) -> String {
    let has_all = Vocabulary::default().names(&Scopes::All).iter().all(|scope| scopes.contains(scope));
    let calls = format!(
        "call up to tier {ceiling}{}",
        if has_all { String::new() } else { format!(" in {}", scopes.join(", ")) }
    );
    [vec![calls], capsules.in_words()].concat().join("; ")
}

/// Anything else might be a token, which must not travel in a URL.
fn route(id: &str, rest: &str) -> Result<String, Failure> {
    let route = id.starts_with("grt_").then(|| format!("grants/{}{rest}", escape(id)));
    route.ok_or_else(|| Failure::new("that is not a grant's id; `narthex grant list` shows them"))
}

fn row(grant: &Grant) -> [String; 7] {
    let limit = grant.calls_per_hour.map(|calls| format!(", {calls} times an hour")).unwrap_or_default();
    let Grant { id, user, client, kind, state, has_read, .. } = grant;
    [id, user, client, kind, state, has_read, &(may_call(grant.ceiling, &grant.scopes, &grant.capsules) + &limit)]
        .map(String::clone)
}
