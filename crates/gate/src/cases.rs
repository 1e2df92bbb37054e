//! Conditions on a call's arguments, under which a tool has other terms than its usual ones.

use std::collections::BTreeMap;

use narthex_json::Json;
use serde_json::Value;

use crate::pointer::{Found, Pointer};

/// Every part must hold.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Condition {
    pub(crate) when: BTreeMap<Pointer, Value>,
    pub(crate) present: Option<Pointer>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Match {
    No,
    /// A lenient server might read the arguments so: `"DELETE"`, `["delete"]`, `"true"`.
    Perhaps,
    Yes,
}

impl Condition {
    pub(crate) fn test(&self, arguments: &Json) -> Match {
        let equals = self.when.iter().map(|(at, wanted)| weigh(at.find(arguments), |value| compare(value, wanted)));
        let is_there = |value: &Json| if value.is_null() { Match::Perhaps } else { Match::Yes };
        equals.chain(self.present.iter().map(|at| weigh(at.find(arguments), is_there))).min().unwrap_or(Match::No)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.when.is_empty() && self.present.is_none()
    }
}

fn weigh(found: Vec<Found>, test: impl Fn(&Json) -> Match) -> Match {
    let certain = matches!(found.as_slice(), [only] if only.exact);
    let best = found.iter().map(|found| test(&found.value)).max().unwrap_or(Match::No);
    if certain { best } else { best.min(Match::Perhaps) }
}

/// A list in the config means any one of its values.
fn compare(given: &Json, wanted: &Value) -> Match {
    match (wanted, given.decode::<Value>()) {
        (Value::Array(choices), _) => choices.iter().map(|choice| compare(given, choice)).max().unwrap_or(Match::No),
        (_, Ok(given)) if given == *wanted => Match::Yes,
        (_, Ok(given)) if !resembles(&given, wanted) => Match::No,
        _ => Match::Perhaps,
    }
}

fn resembles(given: &Value, wanted: &Value) -> bool {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), Into::into).trim().to_lowercase();
    match (given, wanted) {
        // Languages differ in which values they take for true.
        (Value::Bool(_), Value::Bool(_)) | (Value::Null, Value::Bool(true)) => false,
        (_, Value::Bool(_)) => true,
        (Value::Array(items), _) => items.iter().any(|item| resembles(item, wanted)),
        _ => {
            let (given, wanted) = (text(given), text(wanted));
            given == wanted || given.parse::<f64>().is_ok_and(|number| wanted.parse() == Ok(number))
        }
    }
}
