//! Parses and validates policy files. A mistake that would leave a policy without effect is an error.

use std::sync::Arc;

use cedar_policy::{
    ActionConstraint, Effect, Policy, PolicyId, PolicySet, PrincipalConstraint, ResourceConstraint, Schema,
    ValidationError, ValidationMode, Validator,
};
use miette::Diagnostic;
use serde_json::Value;

use super::context::Reads;
use super::{Group, Policies, Rule};

const ANNOTATIONS: [&str; 3] = ["ask", "reason", "id"];

impl Policies {
    /// From each file's name and text. An error begins with its file and line.
    pub fn parse(sources: Vec<(String, String)>) -> Result<Self, String> {
        let mut policies = Self::default();
        if sources.is_empty() {
            return Ok(policies);
        }
        let (schema, _) =
            Schema::from_cedarschema_str(include_str!("schema.cedarschema")).map_err(|error| error.to_string())?;
        let validator = Validator::new(schema);
        for (file, text) in &sources {
            let source = Source { file, text };
            let set: PolicySet = text.parse().map_err(|errors: cedar_policy::ParseErrors| source.explain(&errors))?;
            if set.templates().next().is_some() {
                return Err(format!("{file}: templates, with ?principal or ?resource, are not supported"));
            }
            let validated = validator.validate(&set, ValidationMode::Strict);
            if let Some(error) = validated.validation_errors().find(|error| !is_about_arguments(error)) {
                return Err(source.explain(error));
            }
            let mut searched = 0;
            for policy in (0..).map_while(|index| set.policy(&PolicyId::new(format!("policy{index}")))) {
                let written = policy.to_string();
                let offset = text
                    .get(searched..)
                    .and_then(|rest| rest.find(&written))
                    .map_or(searched, |found| searched + found);
                searched = offset + written.len();
                policies
                    .add(policy, file, source.line_at(offset), offset)
                    .map_err(|why| source.error_at(offset, &why))?;
            }
        }
        Ok(Self { sources, ..policies })
    }

    fn add(&mut self, policy: &Policy, file: &str, line: usize, offset: usize) -> Result<(), String> {
        let tree = policy.to_json().map_err(|error| error.to_string())?;
        if policy.effect() == Effect::Permit {
            let only =
                "Narthex's other checks do the permitting, so this would do nothing; write forbid (…) unless { … }";
            return permits_everything(policy, &tree).then_some(()).ok_or(only.into());
        }
        if let Some((unknown, _)) = policy.annotations().find(|(name, _)| !ANNOTATIONS.contains(name)) {
            return Err(format!("@{unknown} means nothing here; the annotations are @ask, @reason and @id"));
        }
        for uid in policy.entity_literals().iter().filter(|uid| uid.type_name().basename() == "Tool") {
            let name = uid.id().unescaped();
            let Some((server, tool)) = name.split_once("__") else {
                return Err(format!("a tool is named with its server, as in \"files__{name}\""));
            };
            let published = narthex_mcp::names::qualify(server, tool);
            if published != name {
                return Err(format!("a tool is named as `tools list` shows it, which for this one is {published:?}"));
            }
        }
        let group = match policy.resource_constraint() {
            ResourceConstraint::Eq(uid) | ResourceConstraint::In(uid) | ResourceConstraint::IsIn(_, uid) => {
                let (name, is_server) = (uid.id().unescaped().to_owned(), uid.type_name().basename() == "Server");
                match policy.resource_constraint() {
                    ResourceConstraint::Eq(_) if is_server => {
                        return Err("no call is of a server itself; write `resource in Server::…`".into());
                    }
                    _ if is_server => self.by_server.entry(name).or_default(),
                    _ if !name.contains("__") => {
                        return Err(format!("it is named with its server, as in \"files__{name}\""));
                    }
                    _ => self.by_tool.entry(name).or_default(),
                }
            }
            ResourceConstraint::Any | ResourceConstraint::Is(_) => &mut self.general,
        };
        let reason = ["reason", "ask", "id"]
            .into_iter()
            .filter_map(|name| policy.annotation(name))
            .find(|text| !text.is_empty());
        let rule = Rule {
            file: file.into(),
            line,
            text: policy.to_string(),
            reason: reason.map(Into::into),
            asks: policy.annotation("ask").is_some(),
        };
        group.add(policy.new_id(PolicyId::new(format!("{file}@{offset}"))), rule, &tree)
    }
}

impl Group {
    fn add(&mut self, policy: Policy, rule: Rule, tree: &Value) -> Result<(), String> {
        let mut own = Reads::default();
        own.add(tree)?;
        if !rule.asks && own.are_fixed() {
            self.standing.add(policy.clone()).map_err(|error| error.to_string())?;
        }
        self.reads.add(tree)?;
        self.rules.insert(policy.id().clone(), Arc::new(rule));
        self.all.add(policy).map_err(|error| error.to_string())
    }
}

struct Source<'a> {
    file: &'a str,
    text: &'a str,
}

impl Source<'_> {
    fn explain(&self, error: &dyn Diagnostic) -> String {
        let label = error.labels().and_then(|mut labels| labels.next());
        let hints = label
            .as_ref()
            .and_then(|label| label.label().map(String::from))
            .into_iter()
            .chain(error.help().map(|help| help.to_string()));
        let message = error.to_string();
        let message = message
            .strip_prefix("for policy ")
            .and_then(|rest| rest.split_once(", "))
            .map_or(&*message, |(_, rest)| rest);
        self.error_at(
            label.map_or(0, |label| label.offset()),
            &hints.fold(message.into(), |all: String, hint| format!("{all}; {hint}")),
        )
    }

    fn error_at(&self, offset: usize, message: &str) -> String {
        let line = self.line_at(offset);
        format!(
            "{}:{line}: {message}\n  {line} | {}",
            self.file,
            self.text.lines().nth(line - 1).unwrap_or_default().trim()
        )
    }

    fn line_at(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
    }
}

/// No schema can say what a call's arguments hold. A policy that reads one that is not there fails, and so refuses.
fn is_about_arguments(error: &ValidationError) -> bool {
    let message = error.to_string();
    let reads_into = |part| {
        message.contains(&format!("attribute `{part}."))
            || message.contains(&format!("[\"{part}\"]"))
            || message.contains(&format!("`{part}["))
    };
    matches!(error, ValidationError::UnsafeAttributeAccess(_)) && (reads_into("arguments") || reads_into("decimals"))
}

/// Every Cedar tutorial begins with this one, and it is what Narthex assumes.
fn permits_everything(policy: &Policy, tree: &Value) -> bool {
    let scope = (policy.principal_constraint(), policy.action_constraint(), policy.resource_constraint());
    matches!(scope, (PrincipalConstraint::Any, ActionConstraint::Any, ResourceConstraint::Any))
        && tree.get("conditions").and_then(Value::as_array).is_some_and(Vec::is_empty)
}
