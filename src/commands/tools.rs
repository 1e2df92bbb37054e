//! `tools list` and `tools accept`.

use narthex_server::model::{Accepted, Change, Server, Tool};
use serde::de::DeserializeOwned;

use super::{connect, review, servers};
use crate::args::{Options, ToolsCommand};
use crate::control::{Control, escape};
use crate::failure::Failure;
use crate::output::{brief, count, say};
use crate::prompt;

pub(super) async fn run(options: &Options, command: ToolsCommand) -> Result<(), Failure> {
    let control = connect(options).await?;
    match command {
        ToolsCommand::List { server } => list(options, &control, server).await,
        ToolsCommand::Review(selection) => review::run(options, &control, &selection.into_names()).await,
        ToolsCommand::Label { tool, effect } => review::label_one(options, &control, &tool, &effect).await,
        ToolsCommand::Accept(selection) => accept(options, &control, &selection.into_names()).await,
    }
}

/// Gets a list for the servers that the names belong to, or for all of them.
pub(super) async fn of_servers<T: DeserializeOwned>(
    control: &Control,
    route: &str,
    names: &[String],
) -> Result<Vec<T>, Failure> {
    let servers: std::collections::BTreeSet<_> = names.iter().filter_map(|name| name.split("__").next()).collect();
    let mut all = if servers.is_empty() { control.get(route).await? } else { Vec::new() };
    for server in servers {
        all.extend(control.get::<Vec<T>>(&format!("{route}?server={}", escape(server))).await?);
    }
    Ok(all)
}

pub(super) fn is_selected(names: &[String], server: &str, name: &str) -> bool {
    names.is_empty()
        || names.iter().any(|wanted| wanted == server || *wanted == narthex_mcp::names::qualify(server, name))
}

pub(super) fn warn_of_hidden(name: &str, characters: usize) {
    if characters > 0 {
        say(format_args!(
            "warning: the definition of {name} holds {} that a model reads and you cannot see",
            count(characters, "character")
        ));
    }
}

async fn list(options: &Options, control: &Control, server: Option<String>) -> Result<(), Failure> {
    let tools: Vec<Tool> = of_servers(control, "tools", server.as_slice()).await?;
    let row = |tool: &Tool| {
        let effect = if tool.changed { "(withheld)" } else { &tool.effect };
        [tool.name.clone(), effect.into(), brief(tool.description.as_deref().unwrap_or_default(), 70)]
    };
    options.show_list(
        &tools,
        "There are no tools. `narthex status` shows the servers.",
        ["TOOL", "EFFECT", "DESCRIPTION"],
        row,
    )?;
    tools.iter().for_each(|tool| warn_of_hidden(&tool.name, tool.hidden_characters));
    if tools.iter().any(|tool| tool.labelled_by == "none") && !options.json {
        say("A tool with no label asks each time. `narthex tools review` labels them.");
    }

    let all: Vec<Server> = control.get("servers").await?;
    let asked: Vec<_> = all.iter().filter(|each| server.as_ref().is_none_or(|only| *only == each.name)).collect();
    asked.iter().copied().flat_map(servers::troubles).for_each(say);
    if server.is_some() && asked.iter().any(|each| each.error.is_some()) { Err(Failure::Shown) } else { Ok(()) }
}

async fn accept(options: &Options, control: &Control, names: &[String]) -> Result<(), Failure> {
    let mut changes: Vec<Change> = of_servers(control, "tools/changes", names).await?;
    changes.retain(|change| is_selected(names, &change.server, &change.name));
    if changes.is_empty() {
        return options.confirm_done(&changes, "Nothing has changed since it was pinned.");
    }
    let mut agreed = Vec::new();
    for Change { server, kind, name, is_new, diff, hidden_characters, digest } in changes {
        let what =
            if kind == name { format!("the instructions of {server}") } else { format!("the {kind} {server}__{name}") };
        say(format_args!("\n{} {what}\n{diff}", if is_new { "New:" } else { "Changed:" }));
        warn_of_hidden(&what, hidden_characters);
        agreed.extend(prompt::confirm(options, "Accept it?")?.then_some(Accepted { server, digest }));
    }
    if agreed.is_empty() {
        return Err(Failure::new("nothing was accepted; without a terminal, --yes accepts what is shown"));
    }
    let accepted: Vec<Change> = control.post("tools/accept", &agreed).await?;
    options.confirm_done(&accepted, format_args!("Accepted {}.", count(accepted.len(), "change")))
}
