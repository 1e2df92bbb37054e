//! A call's `context`, as `schema.cedarschema` describes it. Only what some policy reads is worked out.

use std::collections::BTreeSet;
use std::time::SystemTime;

use cedar_policy::{Context, RestrictedExpression as Expression};
use narthex_json::{Json, Object};
use serde_json::Value;

use super::values::{self, Numbers, string, strings};
use crate::flow::{Destination, destinations};
use crate::{Action, Caller, File, Situation, Terms};

/// The same for every call that a caller makes.
const FIXED: [&str; 2] = ["client", "transport"];
const VARYING: [&str; 10] =
    ["arguments", "decimals", "destinations", "hosts", "within", "touches", "has_read", "now", "hour", "weekday"];
const FROM_ARGUMENTS: [&str; 2] = ["arguments", "decimals"];
/// From the epoch's day on.
const WEEKDAYS: [&str; 7] = ["Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed"];

/// What some policies read of `context`.
#[derive(Debug, Default)]
pub(super) struct Reads {
    parts: BTreeSet<&'static str>,
    named_arguments: BTreeSet<String>,
    all_arguments: bool,
}

/// One call, whose policies may see its arguments in two readings.
pub(super) struct Call<'a> {
    pub(super) action: &'a Action<'a>,
    pub(super) reading: &'a Json,
    pub(super) terms: &'a Terms,
    pub(super) situation: &'a Situation<'a>,
}

impl Reads {
    /// Adds those of a policy in Cedar's JSON form. It also catches the misspellings that the validator passes
    /// over behind a `has`.
    pub(super) fn add(&mut self, tree: &Value) -> Result<(), String> {
        let all = || FIXED.into_iter().chain(VARYING);
        match access(tree) {
            Some((holder, name)) if is_context(holder) => {
                let unknown = || format!("`context` has no `{name}`; it has {}", all().collect::<Vec<_>>().join(", "));
                self.parts.insert(all().find(|part| *part == name).ok_or_else(unknown)?);
                self.all_arguments |= FROM_ARGUMENTS.contains(&name);
            }
            Some((holder, name)) if let Some(part) = part_from_arguments(holder) => {
                self.parts.insert(part);
                self.named_arguments.insert(name.into());
            }
            _ if is_context(tree) => {
                self.parts.extend(all());
                self.all_arguments = true;
            }
            _ => {
                let children = tree.as_object().into_iter().flat_map(|node| node.values());
                children.chain(tree.as_array().into_iter().flatten()).try_for_each(|child| self.add(child))?;
            }
        }
        Ok(())
    }

    pub(super) fn are_fixed(&self) -> bool {
        self.parts.iter().all(|part| FIXED.contains(part))
    }

    /// Without those that no policy names, which may be large.
    pub(super) fn narrow(&self, arguments: &Json) -> Json {
        let is_named = |(name, _): &(&str, &Json)| self.named_arguments.contains(*name);
        match arguments.as_object().filter(|_| !self.all_arguments) {
            Some(all) => {
                Object::from_iter(all.iter().filter(is_named).map(|(name, it)| (name.into(), it.clone()))).into()
            }
            None => arguments.clone(),
        }
    }

    /// Without a call, it has only the fixed parts.
    pub(super) fn context(&self, caller: &Caller, call: Option<&Call<'_>>) -> Result<Context, String> {
        let part = |name: &str| match name {
            "client" => Some(string(&caller.client)),
            "transport" => Some(string(caller.transport.name())),
            _ => call?.part(name),
        };
        Context::from_pairs(self.parts.iter().filter_map(|name| Some(((*name).into(), part(name)?))))
            .map_err(|error| error.to_string())
    }
}

impl Call<'_> {
    fn part(&self, name: &str) -> Option<Expression> {
        let Self { action, reading, terms, situation } = *self;
        let seconds = || situation.now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
        let audience = || {
            let arguments = action.arguments.cloned().unwrap_or(Json::EMPTY_OBJECT);
            destinations(action.subject, terms, &arguments, situation).unwrap_or_default()
        };
        match name {
            "arguments" => values::convert(reading, Numbers::AsWritten),
            "decimals" => values::convert(reading, Numbers::Decimal),
            "destinations" => Some(strings(audience().iter().map(Destination::to_string))),
            "hosts" => Some(strings(audience().iter().map(|to| to.host().map_or_else(|| to.to_string(), Into::into)))),
            "within" => Some(strings(ancestries(action.files).reduce(|all, next| &all & &next).unwrap_or_default())),
            "touches" => Some(strings(ancestries(action.files).flatten())),
            "has_read" => Some(string(situation.knowledge.has_read().name())),
            "now" => Some(Expression::new_datetime(humantime::format_rfc3339_seconds(situation.now).to_string())),
            "hour" => Some(Expression::new_long((seconds() / 3600 % 24).cast_signed())),
            "weekday" => WEEKDAYS.get((seconds() / 86_400 % 7) as usize).map(|day| string(day)),
            _ => None,
        }
    }
}

/// The two sides of a `.` or a `has`. Of `has a.b`, the name is `a`.
fn access(tree: &Value) -> Option<(&Value, &str)> {
    let operands = tree.get(".").or(tree.get("has"))?;
    let name = operands.get("attr")?;
    Some((operands.get("left")?, name.get(0).unwrap_or(name).as_str()?))
}

fn is_context(tree: &Value) -> bool {
    tree.get("Var").is_some_and(|name| name == "context")
}

fn part_from_arguments(tree: &Value) -> Option<&'static str> {
    let (_, name) = access(tree).filter(|(holder, _)| is_context(holder))?;
    FROM_ARGUMENTS.into_iter().find(|part| *part == name)
}

/// For each place that a path leads to: itself, and every directory above it.
fn ancestries(files: &[File]) -> impl Iterator<Item = BTreeSet<String>> {
    let ancestry =
        |place: &String| std::path::Path::new(place).ancestors().map(|path| path.to_string_lossy().into()).collect();
    files.iter().flat_map(|file| &file.places).map(ancestry)
}
