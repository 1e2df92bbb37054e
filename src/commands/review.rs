//! `tools review` and `tools label`: a person says what tools do.

use narthex_gate::Effect;
use narthex_server::model::{NewLabel, Tool};

use super::tools::{is_selected, of_servers, warn_of_hidden};
use crate::args::Options;
use crate::control::Control;
use crate::failure::Failure;
use crate::output::{brief, count, say, table};
use crate::prompt;

pub(super) async fn run(options: &Options, control: &Control, names: &[String]) -> Result<(), Failure> {
    let tools = unlabelled(control, names).await?;
    if tools.is_empty() {
        return options.confirm_done(&tools, "Every tool has a label. `narthex tools label` changes one.");
    }
    if !options.yes && !prompt::is_interactive() {
        options.show(&tools, overview(&tools))?;
        say("Nothing was labelled. Run this on a terminal, or take the suggestions with --yes.");
        return Ok(());
    }
    let labelled = review(options, control, &tools).await?;
    if options.json { options.show(&labelled, "") } else { Ok(()) }
}

/// For servers that have just been added. With nobody to ask, it only says how.
pub(super) async fn offer(options: &Options, control: &Control, servers: &[String]) -> Result<(), Failure> {
    match servers {
        [] => {}
        _ if options.yes || prompt::is_interactive() => {
            _ = review(options, control, &unlabelled(control, servers).await?).await?
        }
        _ => say(format_args!(
            "Tools with no label ask each time. `narthex tools review {}` labels them in a minute.",
            servers.join(" ")
        )),
    }
    Ok(())
}

pub(super) async fn label_one(options: &Options, control: &Control, name: &str, effect: &str) -> Result<(), Failure> {
    let tools: Vec<Tool> = of_servers(control, "tools", &[name.into()]).await?;
    let tool = tools
        .iter()
        .find(|tool| tool.name == name)
        .ok_or_else(|| Failure::new("there is no such tool; `narthex tools list` shows them"))?;
    let labelled: Vec<NewLabel> = control.post("tools/labels", &[label(tool, effect)]).await?;
    options.confirm_done(&labelled, format_args!("{name} is now labelled {effect}."))
}

async fn unlabelled(control: &Control, names: &[String]) -> Result<Vec<Tool>, Failure> {
    let mut tools: Vec<Tool> = of_servers(control, "tools", names).await?;
    tools.retain(|tool| tool.labelled_by == "none" && !tool.changed && is_selected(names, &tool.server, &tool.tool));
    Ok(tools)
}

/// A server's own words are behind the suggestions, so a definition that hides some is never taken in bulk.
async fn review(options: &Options, control: &Control, tools: &[Tool]) -> Result<Vec<NewLabel>, Failure> {
    if tools.is_empty() {
        return Ok(Vec::new());
    }
    say(format_args!("\n{}\n\nTools that read or write rarely ask. The others may.", overview(tools)));
    tools.iter().for_each(|tool| warn_of_hidden(&tool.name, tool.hidden_characters));
    let in_bulk = |tool: &Tool| {
        tool.suggestion.as_ref().filter(|_| tool.hidden_characters == 0).map(|suggestion| suggestion.effect.clone())
    };
    let takes_all = tools.iter().any(|tool| in_bulk(tool).is_some())
        && prompt::confirm(options, "Take these suggestions? If not, you choose for each tool.")?;
    let (mut labels, mut has_seen_legend) = (Vec::new(), false);
    for tool in tools {
        let effect = match in_bulk(tool).filter(|_| takes_all) {
            None if !options.yes => choose(tool, &mut has_seen_legend)?,
            effect => effect,
        };
        labels.extend(effect.map(|effect| label(tool, &effect)));
    }
    let labelled: Vec<NewLabel> =
        if labels.is_empty() { labels } else { control.post("tools/labels", &labels).await? };
    let left = tools.len() - labelled.len();
    let rest = if left == 0 {
        String::new()
    } else {
        format!(" {left} will still ask; `narthex tools label TOOL EFFECT` labels one.")
    };
    say(format_args!("Labelled {}.{rest}", count(labelled.len(), "tool")));
    Ok(labelled)
}

fn choose(tool: &Tool, has_seen_legend: &mut bool) -> Result<Option<String>, Failure> {
    if !std::mem::replace(has_seen_legend, true) {
        say(table(["EFFECT", "MEANING"], Effect::ALL.map(|effect| [effect.name().into(), effect.meaning().into()])));
    }
    let suggested = tool.suggestion.as_ref().map(|suggestion| &*suggestion.effect);
    say(format_args!("\n{}: {}", tool.name, brief(tool.description.as_deref().unwrap_or_default(), 200)));
    loop {
        match prompt::line(&format!("Its effect, or skip [{}]?", suggested.unwrap_or("skip")))?.as_deref() {
            None | Some("skip") => return Ok(None),
            Some("") => return Ok(suggested.map(Into::into)),
            Some(typed) if Effect::parse(typed).is_some() => return Ok(Some(typed.into())),
            Some(_) => say("That is not an effect."),
        }
    }
}

fn overview(tools: &[Tool]) -> String {
    let row = |tool: &Tool| {
        let (effect, basis) =
            tool.suggestion.as_ref().map_or(("?", ""), |suggestion| (&suggestion.effect, &suggestion.basis));
        [tool.name.clone(), effect.into(), basis.into(), brief(tool.description.as_deref().unwrap_or_default(), 50)]
    };
    table(["TOOL", "SUGGESTED", "FROM", "DESCRIPTION"], tools.iter().map(row))
}

fn label(tool: &Tool, effect: &str) -> NewLabel {
    NewLabel { server: tool.server.clone(), digest: tool.digest.clone(), effect: effect.into() }
}
