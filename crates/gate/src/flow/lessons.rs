//! What a call teaches us about its grant, before it runs and from its result.

use std::collections::BTreeMap;
use std::time::Duration;

use narthex_json::Json;
use serde::Deserialize;
use serde_json::Value;

use super::knowledge::People;
use super::{Destination, Fact, Sensitivity, links};
use crate::pointer::each_string;
use crate::{Caller, Pointer, Situation, Subject};

const WRITTEN_IS_NOTED_FOR: Duration = Duration::from_secs(30 * 24 * 3600);
const MAX_NAME: usize = 128;

/// The argument that names what a call writes into, such as a shared file.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(untagged, deny_unknown_fields, expecting = r#"expected a pointer, or { kind = "file", id = "/file_id" }"#)]
pub(crate) enum Object {
    /// Its kind is the argument's name.
    Id(Pointer),
    OfKind {
        kind: String,
        id: Pointer,
    },
}

/// Where a result says who can see each of the objects in it.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Audiences {
    kind: String,
    #[serde(default)]
    rows: Pointer,
    id: Pointer,
    members: Vec<Pointer>,
}

/// A field of a result that an outsider cannot write.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(
    untagged,
    expecting = "expected a pointer, or a table with `field` and any of `rows`, `when`, `from` and `links`"
)]
pub(crate) enum Vouch {
    Always(Pointer),
    Where(Conditional),
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Conditional {
    #[serde(default)]
    rows: Pointer,
    field: Pointer,
    #[serde(default)]
    when: BTreeMap<Pointer, Value>,
    /// A field that must name the user, or someone in `known`.
    from: Option<Pointer>,
    /// Whether the field is text, of which only the exact links count.
    #[serde(default)]
    links: bool,
}

impl Subject<'_> {
    /// These are noted before the call runs, since its progress and its errors can tell as much as its result.
    /// Without arguments, it is asking after a task, which may have been begun with any.
    pub fn facts_before(self, caller: &Caller, arguments: Option<&Json>, situation: &Situation<'_>) -> Vec<Fact> {
        let all_terms =
            arguments.map_or_else(|| self.label.all_terms().collect(), |arguments| self.label.terms_for(arguments));
        let (level, knowledge) =
            (all_terms.iter().map(|terms| terms.returns).max().unwrap_or_default(), situation.knowledge);
        let readers = match &self.label.circle {
            Some(circle) => Some(circle.audience()),
            None => (level == Sensitivity::Secret || self.label.audiences.is_empty()).then(People::new),
        };
        let mut facts: Vec<_> =
            (level > Sensitivity::Public).then_some(Fact::Read { level, readers }).into_iter().collect();

        let Some(arguments) = arguments else { return facts };
        for terms in all_terms.iter().filter(|terms| terms.effect.changes_something()) {
            // Whoever an object is shared with joins its audience.
            let names = terms.object.as_ref().and_then(|object| object.named_in(&self.server.name, arguments));
            for object in names.into_iter().flatten().filter(|name| knowledge.audience(name).is_some()) {
                facts.push(Fact::Audience {
                    object,
                    members: super::destinations(self, terms, arguments, situation).into_iter().flatten().collect(),
                });
            }
        }
        if situation.flow.uses_vouches && all_terms.iter().any(|terms| terms.effect.changes_something()) {
            let is_new = |to: &Destination| !situation.flow.is_inside(&caller.user, to) && !knowledge.is_vouched(to);
            let until = situation.now + WRITTEN_IS_NOTED_FOR;
            facts.extend(
                mentions(arguments).into_iter().filter(is_new).map(|destination| Fact::Written { destination, until }),
            );
        }
        facts
    }

    pub fn learns_from_results(self) -> bool {
        !self.label.vouches.is_empty() || !self.label.audiences.is_empty()
    }

    /// `result` is `None` if the call failed, or gave no JSON.
    pub fn facts_after(
        self,
        caller: &Caller,
        arguments: &Json,
        result: Option<&Json>,
        situation: &Situation<'_>,
    ) -> Vec<Fact> {
        let mut facts = Vec::new();
        let level = self.label.terms_for(arguments).iter().map(|terms| terms.returns).max().unwrap_or_default();
        let read_by =
            |readers: People| (level > Sensitivity::Public).then_some(Fact::Read { level, readers: Some(readers) });
        let mut rows = self
            .label
            .audiences
            .iter()
            .flat_map(|label| {
                result.into_iter().flat_map(|result| label.rows.exactly(result)).map(move |row| (label, row))
            })
            .peekable();
        if rows.peek().is_none() && result.is_none_or(|result| result.text() != "[]") {
            facts.extend(read_by(People::new()));
        }
        for (label, row) in rows {
            // A row without its members says nothing of who can see it.
            let fields: Option<Vec<Json>> =
                label.members.iter().map(|at| at.exactly(&row).next().map(|_| Json::array(at.exactly(&row)))).collect();
            let members: Option<People> = fields.map(|fields| fields.iter().flat_map(named).collect());
            facts.extend(read_by(members.iter().flatten().filter(|member| member.is_clear()).cloned().collect()));
            let object = label.id.exactly(&row).next().and_then(|id| object_name(&self.server.name, &label.kind, &id));
            facts.extend(object.zip(members).map(|(object, members)| Fact::Audience { object, members }));
        }

        let echoed = mentions(arguments);
        let vouched = self
            .label
            .vouches
            .iter()
            .flat_map(|vouch| result.into_iter().flat_map(|result| vouch.find(caller, result, situation)));
        let is_the_agents = |to: &Destination| echoed.contains(to) || situation.knowledge.was_written(to);
        facts.extend(
            vouched.filter(|to| to.is_clear() && !is_the_agents(to)).map(|destination| Fact::Vouched { destination }),
        );
        facts
    }
}

impl Object {
    /// `None` unless the arguments name one clearly.
    pub(super) fn named_in(&self, server: &str, arguments: &Json) -> Option<Vec<String>> {
        let (kind, id) = match self {
            Self::Id(id) => (id.segments().last()?, id),
            Self::OfKind { kind, id } => (kind, id),
        };
        id.all(arguments)
            .map(|id| object_name(server, kind, &id))
            .collect::<Option<Vec<_>>>()
            .filter(|names| !names.is_empty())
    }
}

impl Vouch {
    fn find(&self, caller: &Caller, result: &Json, situation: &Situation<'_>) -> Vec<Destination> {
        let Conditional { rows, field, when, from, links } = match self {
            Self::Always(field) => return field.exactly(result).flat_map(|value| named(&value)).collect(),
            Self::Where(conditional) => conditional,
        };
        let holds = |row: &Json| {
            let equals = |(at, wanted): (&Pointer, &Value)| {
                at.exactly(row).any(|value| value.decode::<Value>().is_ok_and(|value| value == *wanted))
            };
            let is_colleague =
                |at: &Pointer| match at.exactly(row).flat_map(|value| named(&value)).collect::<Vec<_>>().as_slice() {
                    [author] => situation.flow.is_inside(&caller.user, author),
                    _ => false,
                };
            when.iter().all(equals) && from.as_ref().is_none_or(is_colleague)
        };
        let mut found = Vec::new();
        for value in rows.exactly(result).filter(holds).flat_map(|row| field.exactly(&row)) {
            match links {
                true => links::in_text(&value.as_str().unwrap_or_default(), &mut found),
                false => found.extend(named(&value)),
            }
        }
        found
    }
}

fn object_name(server: &str, kind: &str, id: &Json) -> Option<String> {
    let id = id.as_str().or_else(|| id.is_number().then(|| id.text().into()))?;
    (id.len() <= MAX_NAME).then(|| format!("{server}'s {kind} {id:?}"))
}

/// Those whom a field of a result names: a string, a list, or the keys of an object.
fn named(value: &Json) -> Vec<Destination> {
    match (value.as_str(), value.as_array(), value.as_object()) {
        (Some(text), ..) => Destination::parse(&text),
        (_, Some(items), _) => items.iter().flat_map(named).collect(),
        (.., Some(members)) => members.iter().flat_map(|(key, _)| Destination::parse(key)).collect(),
        _ if value.is_null() => Vec::new(),
        _ => Destination::parse(value.text()),
    }
}

/// Whatever in the arguments could later come back as a destination.
fn mentions(arguments: &Json) -> People {
    let mut found = Vec::new();
    let _unchanged = arguments.rewrite(|piece| {
        if let narthex_json::Piece::Scalar(_, number) = piece {
            found.extend(Destination::parse(number));
        }
        None
    });
    each_string(arguments, |_, text| {
        let addresses =
            text.split(|c: char| c.is_whitespace() || "<>()[]\",;:".contains(c)).filter(|word| word.contains('@'));
        found.extend(addresses.flat_map(|word| Destination::parse(word.trim_end_matches('.'))));
        found.extend(
            Destination::parse(text)
                .into_iter()
                .filter(|whole| !matches!(whole, Destination::Name(name) if name.len() > MAX_NAME)),
        );
        let mut in_this = Vec::new();
        links::in_text(text, &mut in_this);
        found.append(&mut in_this);
    });
    found.into_iter().filter(Destination::is_clear).collect()
}
