//! `approvals`.

use narthex_audit::printable;
use narthex_json::Json;
use narthex_server::model::{Approval, Yes};

use super::connect;
use crate::args::{ApprovalsCommand, Options};
use crate::control::escape;
use crate::failure::Failure;
use crate::output::{brief, say};
use crate::prompt;

pub(super) async fn run(options: &Options, command: Option<ApprovalsCommand>) -> Result<(), Failure> {
    let control = connect(options).await?;
    let route = |id: &str, rest: &str| format!("approvals/{}{rest}", escape(id));
    match command.unwrap_or(ApprovalsCommand::List) {
        ApprovalsCommand::List => {
            let open: Vec<Approval> = control.get("approvals").await?;
            let row = |call: &Approval| {
                [
                    call.id.clone(),
                    call.user.clone(),
                    call.tool.clone(),
                    brief(&call.reason, 60),
                    brief(call.arguments.get(), 50),
                ]
            };
            options.show_list(
                &open,
                "Nothing waits for a decision.",
                ["ID", "USER", "TOOL", "ASKS BECAUSE", "ARGUMENTS"],
                row,
            )
        }
        ApprovalsCommand::Show { id } => {
            let call: Approval = control.get(&route(&id, "")).await?;
            options.show(&call, describe(&call))
        }
        ApprovalsCommand::Approve { id, remember, label, only, map } => {
            // The id may have come from the model, along with its own account of what the call does.
            if prompt::is_interactive() && !options.yes {
                say(describe(&control.get(&route(&id, "")).await?));
                if !prompt::confirm(options, "Approve it?")? {
                    return Err(Failure::new("it was not approved"));
                }
            }
            let call: Approval = control
                .post(
                    &route(&id, "/approve"),
                    &Yes {
                        remember_seconds: remember.map(|time| time.as_secs()),
                        label,
                        only,
                        map: map.into_iter().collect(),
                    },
                )
                .await?;
            if call.kind == "project" {
                return options
                    .confirm_done(&call, format_args!("Granted to {} until {}.", call.client, call.expires_at));
            }
            match &*call.kind {
                "note" => {
                    return options.confirm_done(&call, "Approved. The capsule's members are served it from now on.");
                }
                "enrolment" | "capsule_access" => {
                    return options.confirm_done(&call, "Approved. The agent is a member from its next request on.");
                }
                _ => {}
            }
            let remembered = remember.map(|time| {
                format!(" For {}, so may it for {}.", humantime::format_duration(time), call.remembers.join(", "))
            });
            let next = match call.needs_elevation {
                true => "It also needs fresh proof of a person, which a token is not: approve it in a browser.",
                false => "If the agent has stopped waiting, tell it to try again.",
            };
            options.confirm_done(
                &call,
                format_args!("{} may run once.{} {next}", call.tool, remembered.unwrap_or_default()),
            )
        }
        ApprovalsCommand::Deny { id } => {
            let call: Approval = control.act(&route(&id, "/deny")).await?;
            let consequence = match &*call.kind {
                "call" => format!("{} will not run", call.tool),
                "project" => "The project gets none of them".into(),
                "note" => "Nobody is served it".into(),
                _ => "The agent gets nothing".into(),
            };
            options.confirm_done(&call, format_args!("Denied. {consequence}."))
        }
    }
}

/// A line break in what the model wrote stays an escape, so that it cannot draw lines of its own.
fn describe(call: &Approval) -> String {
    let Approval { id, tool, user, client, state, expires_at, .. } = call;
    let as_json = || {
        Json::parse(call.arguments.get().to_owned().into(), usize::MAX)
            .map_or_else(|_| call.arguments.get().into(), |json| json.indented())
    };
    let arguments = with_quoted_note(call).unwrap_or_else(as_json);
    let reasons: String = call.reasons.iter().map(|reason| format!("\n  - {}", printable(reason))).collect();
    let remembers = (!call.remembers.is_empty())
        .then(|| format!("\n\n--remember would cover: {}", printable(&call.remembers.join(", "))));
    let (tool, client, remembers) = (printable(tool), printable(client), remembers.unwrap_or_default());
    let until = if expires_at.is_empty() { String::new() } else { format!(" until {expires_at}") };
    let asker = if user.is_empty() { "A stranger".into() } else { format!("{client}, for {user},") };
    format!(
        "{id} is {state}{until}.\n{asker} asks for {tool} with\n\n{arguments}\n\nIt asks because:{reasons}{remembers}"
    )
}

/// Each line is marked as the agent's, so that a person can read a long text and it still cannot pose as ours.
fn with_quoted_note(call: &Approval) -> Option<String> {
    let mut about = Json::parse(call.arguments.get().to_owned().into(), usize::MAX)
        .ok()?
        .as_object()
        .filter(|_| call.kind == "note")?;
    let quoted = |key| {
        let text = about.remove(key)?.as_str()?.into_owned();
        Some(
            text.split_terminator('\n')
                .fold(format!("\n\nIts {key}:"), |out, line| format!("{out}\n  | {}", printable(line))),
        )
    };
    let texts: String = ["diff", "content"].into_iter().filter_map(quoted).collect();
    Some(about.to_json().indented() + &texts)
}
