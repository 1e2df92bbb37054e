//! Makes a schema safe to compile. It only ever accepts more afterwards, and the server still
//! applies the original.

use serde_json::{Map, Value, json};

/// How many more patterns one server's tools may have compiled.
pub struct PatternBudget(usize);

impl Default for PatternBudget {
    fn default() -> Self {
        Self(512)
    }
}

type Keywords = Map<String, Value>;

pub(super) fn prepare(schema: &mut Value, budget: &mut PatternBudget) -> Result<(), String> {
    let (original, mut dropped_any) = (schema.clone(), false);
    each_subschema(schema, &mut |keywords| {
        check_references(keywords, &original)?;
        // One that needs backtracking, as Zod's e-mail pattern does, could be made to run for ever.
        if keywords.get("pattern").and_then(Value::as_str).is_some_and(|pattern| !budget.admits(pattern)) {
            dropped_any |= keywords.shift_remove("pattern").is_some();
        }
        let mut names = keywords.get("patternProperties").and_then(Value::as_object).into_iter().flat_map(Map::keys);
        names.all(|pattern| budget.admits(pattern)).then_some(()).ok_or("its `patternProperties` cost too much".into())
    })?;
    if dropped_any { each_subschema(schema, &mut drop_negations) } else { Ok(()) }
}

/// Leaves only references that `cost` follows exactly as the validator does.
fn check_references(keywords: &mut Keywords, root: &Value) -> Result<(), String> {
    keywords.retain(|keyword, value| !(matches!(&**keyword, "$id" | "id") && value.is_string()));
    let is_local = |reference: &str| super::cost::resolve(root, reference).is_some() && !is_inside_data(reference);
    let is_dynamic = keywords.contains_key("$dynamicRef") || keywords.contains_key("$recursiveRef");
    match keywords.get("$ref").and_then(Value::as_str) {
        reference if is_dynamic || reference.is_some_and(|reference| !is_local(reference)) => {
            Err("it has a reference that is not a JSON pointer to one of its own subschemas".into())
        }
        _ => Ok(()),
    }
}

/// What stands there has not been prepared.
fn is_inside_data(reference: &str) -> bool {
    let mut names_follow = false;
    super::cost::pointer(reference).split('/').any(|step| {
        let is_keyword = !std::mem::take(&mut names_follow);
        names_follow = is_keyword && BY_NAME.contains(&step);
        is_keyword && DATA.contains(&step)
    })
}

/// Under these keywords, a subschema that accepts more makes the whole accept less.
fn drop_negations(keywords: &mut Keywords) -> Result<(), String> {
    keywords.retain(|keyword, _| !matches!(&**keyword, "not" | "if" | "then" | "else" | "maxContains"));
    if let Some(choices) = keywords.shift_remove("oneOf") {
        keywords.entry("anyOf").or_insert(choices);
    }
    Ok(())
}

const DATA: [&str; 4] = ["const", "enum", "default", "examples"];
const BY_NAME: [&str; 6] =
    ["properties", "patternProperties", "dependentSchemas", "dependencies", "$defs", "definitions"];

fn each_subschema(
    schema: &mut Value,
    visit: &mut impl FnMut(&mut Keywords) -> Result<(), String>,
) -> Result<(), String> {
    match schema {
        Value::Object(keywords) => {
            visit(keywords)?;
            keywords.iter_mut().try_for_each(|(keyword, value)| match value {
                _ if DATA.contains(&&**keyword) => Ok(()),
                Value::Object(named) if BY_NAME.contains(&&**keyword) => {
                    named.values_mut().try_for_each(|schema| each_subschema(schema, visit))
                }
                value => each_subschema(value, visit),
            })
        }
        Value::Array(schemas) => schemas.iter_mut().try_for_each(|schema| each_subschema(schema, visit)),
        _ => Ok(()),
    }
}

impl PatternBudget {
    fn admits(&mut self, pattern: &str) -> bool {
        let left = self.0.checked_sub(1);
        self.0 = left.unwrap_or(0);
        left.is_some() && super::build(&json!({ "pattern": pattern })).is_ok()
    }
}
