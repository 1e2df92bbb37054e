//! Arguments that Narthex fills in from the caller's credential. The model neither sees nor sets them.

use std::collections::BTreeMap;

use narthex_json::{Json, Object};
use serde::Deserialize;

use crate::Caller;
use crate::pointer::{Pointer, look_alike};

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub struct Bindings(BTreeMap<Pointer, Source>);

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Source {
    Org,
    User,
    /// Only removed: the tool does not take it.
    #[serde(skip_deserializing)]
    Nothing,
}

impl Bindings {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Each must name one argument.
    pub fn check(&self) -> Result<(), String> {
        let is_vague = |at: &&Pointer| at.segments().is_empty() || at.segments().iter().any(|segment| segment == "*");
        self.0
            .keys()
            .find(is_vague)
            .map_or(Ok(()), |at| Err(format!("`bind` needs one argument, and \"{at}\" is not one")))
    }

    pub(crate) fn merged(&self, more: &Self) -> Self {
        Self(self.0.clone().into_iter().chain(more.0.clone()).collect())
    }

    /// Whatever the model put in a bound argument's place, or under a name like it, is dropped.
    pub fn apply(&self, caller: &Caller, arguments: &Json) -> Json {
        self.0.iter().fold(arguments.clone(), |arguments, (at, source)| {
            let value = match source {
                Source::Org => Some(Json::string(&caller.org)),
                Source::User => Some(Json::string(&caller.user)),
                Source::Nothing => None,
            };
            force(Some(&arguments), at.segments(), value).unwrap_or(Json::EMPTY_OBJECT)
        })
    }

    /// The schema as the model is shown it. A binding that the schema rules out is not filled in.
    pub fn fit(&mut self, schema: &Object) -> Object {
        for (at, source) in &mut self.0 {
            if !admits(schema, at.segments()) {
                *source = Source::Nothing;
            }
        }
        self.0.keys().fold(schema.clone(), |schema, at| hide(schema, at.segments()))
    }

    /// For a prompt, whose arguments are a flat list.
    pub fn hides(&self, name: &str) -> bool {
        self.0.keys().any(|at| at.segments() == [name])
    }
}

fn force(old: Option<&Json>, path: &[String], value: Option<Json>) -> Option<Json> {
    let Some((name, rest)) = path.split_first() else { return value };
    let members = old.and_then(Json::as_object);
    if members.is_none() && value.is_none() {
        return old.cloned();
    }
    let members = members.unwrap_or_default();
    let forced = force(members.get(name), rest, value).map(|forced| (name.clone(), forced));
    let others = members.iter().filter(|(key, _)| !look_alike(key, name));
    Some(others.map(|(key, value)| (key.into(), value.clone())).chain(forced).collect::<Object>().into())
}

fn admits(schema: &Object, path: &[String]) -> bool {
    let Some((name, rest)) = path.split_first() else { return true };
    match schema.object("properties").unwrap_or_default().get(name) {
        Some(inner) => admits(&inner.as_object().unwrap_or_default(), rest),
        None => schema.get("additionalProperties") != Some(&Json::FALSE),
    }
}

fn hide(mut schema: Object, path: &[String]) -> Object {
    let Some((name, rest)) = path.split_first() else { return schema };
    schema.edit("properties", |properties| {
        let shown = |(key, inner): (&str, &Json)| match inner.as_object() {
            _ if key != name => Some((key.into(), inner.clone())),
            Some(inner) if !rest.is_empty() => Some((key.into(), hide(inner, rest).into())),
            _ => None,
        };
        *properties = properties.iter().filter_map(shown).collect();
    });
    if let Some(required) = schema.get("required").and_then(Json::as_array).filter(|_| rest.is_empty()) {
        schema.set("required", Json::array(required.into_iter().filter(|key| key.as_str().as_deref() != Some(name))));
    }
    schema
}
