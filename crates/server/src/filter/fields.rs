//! `untrusted_fields`: marks parts of a structured result, and makes its schema say so.

use narthex_json::{Json, Object};

const MAX_STEPS: usize = 200;
const COMBINATORS: [&str; 3] = ["allOf", "anyOf", "oneOf"];

pub(crate) fn mark_fields(value: Json, path: &[String]) -> Json {
    let Some((name, rest)) = path.split_first() else {
        return Object::new().with("type", "user_content").with("content", value).into();
    };
    let mark = |is_meant: bool, inner: Json| if is_meant || name == "*" { mark_fields(inner, rest) } else { inner };
    match (value.as_object(), value.as_array()) {
        (Some(members), _) => members.map(|key, inner| mark(key == name, inner)).into(),
        (_, Some(items)) => {
            Json::array(items.into_iter().enumerate().map(|(index, item)| mark(name.parse() == Ok(index), item)))
        }
        _ => value,
    }
}

/// `None` if the schema cannot be followed that far. It is then better left out than wrong.
pub(crate) fn mark_in_schema(schema: &Json, path: &[String]) -> Option<Json> {
    Walk { root: schema, steps: 0 }.mark(schema.clone(), path)
}

struct Walk<'a> {
    root: &'a Json,
    steps: usize,
}

impl Walk<'_> {
    fn mark(&mut self, schema: Json, path: &[String]) -> Option<Json> {
        self.steps += 1;
        let Some((name, rest)) = path.split_first() else { return Some(wrapper_of(schema)) };
        let Some(mut schema) = schema.as_object() else { return Some(schema) };
        let is_beyond_us = ["patternProperties", "prefixItems", "if", "not", "const", "enum", "dependentSchemas"]
            .iter()
            .any(|key| schema.has(key));
        if self.steps > MAX_STEPS || (is_beyond_us && !is_about_scalars(&schema)) {
            return None;
        }
        // Whatever else refers to the definition is not marked, so it is copied here.
        if let Some(reference) = schema.remove("$ref") {
            let mut parts =
                reference.as_str()?.strip_prefix("#/")?.split('/').map(String::from).collect::<Vec<_>>().into_iter();
            let target = parts.try_fold(self.root.clone(), |node, part| node.as_object()?.get(&part).cloned())?;
            let others = schema.get("allOf").and_then(Json::as_array).unwrap_or_default();
            schema.set("allOf", Json::array(others.into_iter().chain([target])));
        }
        let is_declared = schema.object("properties").is_some_and(|properties| properties.has(name));
        let mut is_complete = true;
        let mut mark = |inner: Json, path| {
            self.mark(inner.clone(), path).unwrap_or_else(|| {
                is_complete = false;
                inner
            })
        };
        let marked = schema.map(|keyword, inner| match (keyword, inner.as_object(), inner.as_array()) {
            ("properties", Some(properties), _) => {
                properties.map(|key, inner| if key == name || name == "*" { mark(inner, rest) } else { inner }).into()
            }
            ("items" | "additionalProperties", Some(_), _) if name == "*" => mark(inner, rest),
            // Only one of the values that this describes is marked.
            ("items", Some(_), _) if name.parse::<usize>().is_ok() => Json::TRUE,
            ("additionalProperties", Some(_), _) if !is_declared => Json::TRUE,
            (_, _, Some(choices)) if COMBINATORS.contains(&keyword) => {
                Json::array(choices.into_iter().map(|choice| mark(choice, path)))
            }
            _ => inner,
        });
        is_complete.then(|| marked.into())
    }
}

fn is_about_scalars(schema: &Object) -> bool {
    schema.str("type").is_some_and(|kind| !matches!(&*kind, "object" | "array"))
}

fn wrapper_of(content: Json) -> Json {
    let properties = Object::new().with("type", Json::literal(r#"{"const":"user_content"}"#)).with("content", content);
    Object::new()
        .with("type", "object")
        .with("properties", properties)
        .with("required", Json::literal(r#"["type","content"]"#))
        .into()
}
