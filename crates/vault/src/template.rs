//! Handlebars templates, which put secrets into the text of a config file.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use handlebars::{
    Context, Handlebars, Helper, HelperDef, RenderContext, RenderError, RenderErrorReason, ScopedJson, Template,
    handlebars_helper, no_escape,
};
use regex::Regex;
use serde_json::Value;

use crate::Secret;

const MAX_OUTPUT: usize = 1 << 20;
/// The library recurses for each level, and a stack that overflows ends the server.
const MAX_BLOCKS: usize = 64;
const MAX_PARENTHESES: usize = 16;

/// What a template may use.
#[derive(Default)]
pub struct Inputs {
    pub by_variable: BTreeMap<String, Value>,
    pub by_path: BTreeMap<String, Value>,
}

/// `{{secret "path"}}`.
struct ByPath(BTreeMap<String, Value>);

handlebars_helper!(json: |value: Json| value.to_string());

pub(crate) fn check(source: &Secret) -> Result<(), String> {
    compile(source).map(drop)
}

/// Nothing is escaped, and whatever is missing is an error.
pub fn render(source: &Secret, Inputs { by_variable, by_path }: Inputs) -> Result<Secret, String> {
    let mut registry = Handlebars::new();
    registry.set_strict_mode(true);
    registry.register_escape_fn(no_escape);
    registry.register_helper("secret", Box::new(ByPath(by_path)));
    registry.register_helper("json", Box::new(json));
    registry.register_template("", compile(source)?);

    let mut out = zeroize::Zeroizing::new(vec![0; MAX_OUTPUT]);
    let mut room = out.as_mut_slice();
    registry.render_to_write("", &by_variable, &mut room).map_err(|error| match error.reason() {
        RenderErrorReason::MissingVariable(Some(name)) => {
            format!("it uses {name}, which this project has not been given")
        }
        RenderErrorReason::IOError(_) => format!("it renders to more than {MAX_OUTPUT} bytes"),
        _ => format!("it cannot be rendered at line {}", error.line_no.unwrap_or(1)),
    })?;
    let written = MAX_OUTPUT - room.len();
    Ok(Secret::new(out.get(..written).unwrap_or_default()))
}

fn compile(source: &Secret) -> Result<Template, String> {
    static TAG: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(r"\{\{[\s~{]*([#^>*\s]*)(else\b)?").ok());
    let text = str::from_utf8(source.expose()).map_err(|_| "a template is UTF-8 text")?;
    let sigils: Vec<_> = TAG.iter().flat_map(|tag| tag.find_iter(text)).map(|found| found.as_str()).collect();
    if sigils.iter().any(|sigil| sigil.contains(['>', '*'])) {
        return Err("a template cannot have partials or decorators".into());
    }
    let depths = text.bytes().scan(0_usize, |depth, byte| {
        *depth = (*depth + usize::from(byte == b'(')).saturating_sub((byte == b')').into());
        Some(*depth)
    });
    if sigils.iter().filter(|sigil| sigil.contains(['#', '^', 'e'])).count() > MAX_BLOCKS
        || depths.max() > Some(MAX_PARENTHESES)
    {
        return Err(format!("a template has up to {MAX_BLOCKS} blocks, and parentheses {MAX_PARENTHESES} deep"));
    }
    Template::compile(text)
        .map_err(|error| format!("it is not Handlebars, at line {}", error.pos().map_or(1, |at| at.0)))
}

impl HelperDef for ByPath {
    fn call_inner<'reg: 'rc, 'rc>(
        &self,
        helper: &Helper<'rc>,
        _: &'reg Handlebars<'reg>,
        _: &'rc Context,
        _: &mut RenderContext<'reg, 'rc>,
    ) -> Result<ScopedJson<'rc>, RenderError> {
        // Only a path that is written out: one that is looked up could be a value, which the error would show.
        let written = helper.param(0).filter(|path| path.try_get_constant_value().is_some());
        let path =
            written.and_then(|path| path.value().as_str()).ok_or(RenderErrorReason::InvalidParamType("a path"))?;
        let value = self.0.get(path).ok_or_else(|| RenderErrorReason::MissingVariable(Some(path.into())))?;
        Ok(ScopedJson::Derived(value.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rendered(source: &str) -> Result<String, String> {
        let by_variable = [("KEY".into(), "a<\"b".into()), ("DB".into(), serde_json::json!({"user": "u"}))].into();
        let inputs = Inputs { by_variable, by_path: [("shop/key".into(), "k".into())].into() };
        render(&Secret::new(source), inputs).map(|text| String::from_utf8_lossy(text.expose()).into())
    }

    #[test]
    fn values_go_in_unescaped_and_what_is_missing_is_named() {
        assert_eq!(
            rendered(r#"{{KEY}} {{json KEY}} {{DB.user}} {{secret "shop/key"}}"#).unwrap(),
            r#"a<"b "a<\"b" u k"#
        );
        for (source, named) in [("{{OTHER}}", "OTHER"), (r#"{{secret "a/b"}}"#, "a/b"), ("{{secret KEY}}", "line 1")] {
            assert!(rendered(source).unwrap_err().contains(named), "{source}");
        }
    }

    #[test]
    fn nothing_recurses_without_end() {
        let nested = |depth| "{{#if KEY}}".repeat(depth) + "x" + &"{{/if}}".repeat(depth);
        assert_eq!(rendered(&nested(MAX_BLOCKS)).unwrap(), "x");
        let calls = format!("{{{{json {}KEY{}}}}}", "(json ".repeat(9999), ")".repeat(9999));
        for source in [nested(9999), calls, r#"{{#*inline "x"}}{{> x}}{{/inline}}{{~ > x}}"#.into()] {
            assert!(rendered(&source).is_err());
        }
    }
}
