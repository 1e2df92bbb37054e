//! The tools `run` and `exec`. What a call of either does depends on its arguments, so each call gets its own label.

mod exec;
mod pattern;

use std::collections::BTreeMap;

use narthex_json::Json;
use serde::Deserialize;

pub use exec::{Evaluation, ExecRules, Plan};
pub use pattern::ArgumentPattern;

use crate::{Effect, Label, Ruling, Sensitivity, ServerRules, ToolRules};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Commands {
    pub run: BTreeMap<String, CommandRules>,
    pub exec: Option<ExecRules>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CommandRules {
    pub allow: Vec<Allowed>,
    pub deny: Vec<ArgumentPattern>,
    /// For patterns with none of their own.
    pub effect: Effect,
    pub returns: Option<Sensitivity>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Allowed {
    pub pattern: ArgumentPattern,
    pub effect: Option<Effect>,
}

#[derive(Debug, Deserialize)]
pub struct Invocation {
    pub command: String,
    #[serde(default)]
    pub args: Vec<String>,
}

impl Commands {
    pub const SERVER: &str = "commands";
    pub const RUN: &str = "run";
    pub const EXEC: &str = "exec";

    /// For listing. No setting reaches the `stdio_only` of `exec`.
    pub fn tools(&self) -> BTreeMap<String, ToolRules> {
        let own_effects = self.run.values().flat_map(|rules| rules.allow.iter().filter_map(|allowed| allowed.effect));
        let effects = self.run.values().map(|rules| rules.effect).chain(own_effects);
        [
            (Self::RUN.into(), ToolRules::built_in(effects, false)),
            (Self::EXEC.into(), ToolRules::built_in([Effect::Execute], true)),
        ]
        .into()
    }

    /// `added` has the run-time entries that are in force, with their commands' names.
    pub fn label(&self, server: &ServerRules, listed: &Label, arguments: &Json, added: &[(String, Allowed)]) -> Label {
        let unreadable = |error| Ruling::Refuse(format!("its arguments cannot be read: {error}"));
        let ruling = match self.exec.as_ref().filter(|_| listed.name == Self::EXEC) {
            Some(exec) => arguments.decode().map_or_else(unreadable, |call| match exec.plan(&call) {
                Plan::Refuse(why) => Ruling::Refuse(why),
                Plan::Run if exec.ask => Ruling::Ask,
                Plan::Run | Plan::DryRun => Ruling::SkipFlow,
            }),
            None => match arguments.decode().map(|call| self.admit(&call, added)) {
                Ok(Some((effect, returns))) => return server.narrow(listed, effect, returns),
                Ok(None) => Ruling::Miss(self.describe(added).join("; ")),
                Err(error) => unreadable(error),
            },
        };
        Label { ruling, ..listed.clone() }
    }

    /// Of several patterns that match, the gravest counts.
    fn admit(&self, call: &Invocation, added: &[(String, Allowed)]) -> Option<(Effect, Option<Sensitivity>)> {
        let rules = self.run.get(&call.command)?;
        if rules.deny.iter().any(|pattern| pattern.catches(&call.args))
            || call.args.iter().any(|arg| arg.contains('\0'))
        {
            return None;
        }
        let matching = rules.allowed(&call.command, added).filter(|allowed| allowed.pattern.admits(&call.args));
        let effects = matching.map(|allowed| allowed.effect.unwrap_or(rules.effect));
        Some((effects.reduce(|earlier, later| later.gravest([earlier]))?, rules.returns))
    }

    /// One line for each command.
    pub fn describe(&self, added: &[(String, Allowed)]) -> Vec<String> {
        let line = |(name, rules): (&String, &CommandRules)| {
            let list = |patterns: Vec<&ArgumentPattern>| {
                patterns.iter().map(|pattern| format!("`{pattern}`")).collect::<Vec<_>>().join(", ")
            };
            let allowed = list(rules.allowed(name, added).map(|allowed| &allowed.pattern).collect());
            match list(rules.deny.iter().collect()) {
                _ if allowed.is_empty() => format!("{name} with nothing yet"),
                denied if denied.is_empty() => format!("{name} with {allowed}"),
                denied => format!("{name} with {allowed}, but never {denied}"),
            }
        };
        self.run.iter().map(line).collect()
    }
}

impl CommandRules {
    fn allowed<'a>(&'a self, name: &'a str, added: &'a [(String, Allowed)]) -> impl Iterator<Item = &'a Allowed> {
        self.allow.iter().chain(added.iter().filter(move |(command, _)| command == name).map(|(_, allowed)| allowed))
    }
}
