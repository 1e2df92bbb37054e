//! What the operator has said about a server and its tools.

use std::collections::BTreeMap;
use std::sync::Arc;

use globset::{GlobBuilder, GlobSet};
use serde::Deserialize;
use serde_json::Value;

use crate::cases::Condition;
use crate::flow::{Audiences, Object, Vouch};
use crate::{Bindings, Effect, Label, Mode, Pointer, Ruling, Scope, Sensitivity, Source, Terms, Vocabulary};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ServerRules {
    pub name: Arc<str>,
    pub orgs: Orgs,
    /// With no list, every tool is allowed.
    pub allow: Option<Patterns>,
    pub deny: Patterns,
    pub ask: Patterns,
    /// For tools with no effect of their own.
    pub effect: Option<Effect>,
    pub returns: Option<Sensitivity>,
    pub flow: Option<Mode>,
    pub stdio_only: bool,
    pub bind: Bindings,
    pub tools: BTreeMap<String, ToolRules>,
    /// The built-in labels for its package.
    pub pack: BTreeMap<String, ToolRules>,
    /// For its prompts and resources, in the place of `content:read`.
    pub content_scope: Option<Scope>,
}

/// A tool's table, or one of its cases.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ToolRules {
    effect: Option<Effect>,
    scope: Option<Scope>,
    stdio_only: bool,
    elevate: Option<bool>,
    pii: bool,
    returns: Option<Sensitivity>,
    destinations: Option<Vec<Pointer>>,
    object: Option<Object>,

    /// `false` lets a tool with a broken schema be called, with its arguments unchecked.
    pub validate: Option<bool>,
    bind: Bindings,
    reads: Vec<Pointer>,
    writes: Vec<Pointer>,
    vouches: Vec<Vouch>,
    audiences: Vec<Audiences>,
    untrusted_fields: Vec<Pointer>,
    cases: Vec<ToolRules>,

    when: BTreeMap<Pointer, Value>,
    present: Option<Pointer>,
}

impl ServerRules {
    /// `reviewed` is a person's choice, which counts if nothing else gives an effect.
    pub fn label_tool(&self, name: &str, reviewed: Option<Effect>) -> Label {
        let [own, packed] = [&self.tools, &self.pack].map(|tools| tools.get(name).cloned().unwrap_or_default());
        let sources = [
            (own.effect, Source::Tool),
            (self.effect, Source::Server),
            (packed.effect, Source::Pack),
            (reviewed, Source::Review),
        ];
        let (effect, source) =
            sources.into_iter().find(|(effect, _)| effect.is_some()).unwrap_or((None, Source::Nowhere));
        // Whatever the operator says of the effect, the pack still knows which arguments are paths.
        let tool = ToolRules {
            effect,
            returns: own.returns.or(self.returns).or(packed.returns),
            destinations: own.destinations.or(packed.destinations),
            reads: [own.reads, packed.reads].concat(),
            writes: [own.writes, packed.writes].concat(),
            cases: [own.cases, if source == Source::Pack { packed.cases } else { Vec::new() }].concat(),
            ..own
        };
        Label {
            listed: !self.deny.matches(name) && self.allow.as_ref().is_none_or(|allow| allow.matches(name)),
            on_ask_list: self.ask.matches(name),
            is_tool: true,
            source,
            ..self.label(name, tool)
        }
    }

    /// A prompt that is named like a tool that fetches is taken to fetch too, as the official server's does.
    pub fn label_prompt(&self, name: &str) -> Label {
        let tool = self.label_tool(name, None);
        if tool.usual.effect == Effect::Fetch { Label { is_tool: false, ..tool } } else { self.label_content(name) }
    }

    /// Other prompts, resources and completions only read.
    pub fn label_content(&self, name: &str) -> Label {
        self.label(
            name,
            ToolRules {
                effect: Some(Effect::Read),
                returns: self.returns,
                scope: self.content_scope.clone(),
                ..ToolRules::default()
            },
        )
    }

    /// For one call of a built-in tool, whose effect is now known.
    pub(crate) fn narrow(&self, label: &Label, effect: Effect, returns: Option<Sensitivity>) -> Label {
        let rules = ToolRules { effect: Some(effect), returns, ..ToolRules::default() };
        Label { usual: self.terms(&rules, &ToolRules::default()), cases: Vec::new(), ..label.clone() }
    }

    fn label(&self, name: &str, tool: ToolRules) -> Label {
        Label {
            name: name.into(),
            is_tool: false,
            usual: self.terms(&tool, &ToolRules::default()),
            source: Source::Server,
            cases: tool.cases.iter().map(|case| (case.condition(), self.terms(&tool, case))).collect(),
            bind: self.bind.merged(&tool.bind),
            listed: true,
            on_ask_list: false,
            ruling: Ruling::None,
            definition: String::new(),
            changed: false,
            paths: tool
                .reads
                .into_iter()
                .map(|at| (at, false))
                .chain(tool.writes.into_iter().map(|at| (at, true)))
                .collect(),
            untrusted_fields: tool.untrusted_fields,
            vouches: tool.vouches,
            audiences: tool.audiences,
            circle: None,
        }
    }

    /// The one table from a tool to its scope. A case with an effect of its own starts from that
    /// effect's defaults, so that `destroy` never runs under the scope of its tool's `read`.
    fn terms(&self, tool: &ToolRules, case: &ToolRules) -> Terms {
        let inherits = case.effect.is_none();
        let effect = case.effect.or(tool.effect).unwrap_or(Effect::Unlabelled);
        let pii_scope = (tool.pii || case.pii)
            .then(|| Scope::built_in(if effect.changes_something() { "users:write" } else { "users:read" }));
        let scope = case.scope.as_ref().or(tool.scope.as_ref().filter(|_| inherits)).or(pii_scope.as_ref());
        let scope = scope.cloned().unwrap_or_else(|| effect.default_scope());
        let is_grave = matches!(effect, Effect::Grant | Effect::Destroy) || scope.as_str() == "content:publish";
        Terms {
            effect,
            scope,
            pii_scope,
            elevate: case.elevate.or(tool.elevate.filter(|elevate| *elevate || inherits)).unwrap_or(is_grave),
            stdio_only: self.stdio_only || tool.stdio_only || case.stdio_only,
            returns: case.returns.or(tool.returns).unwrap_or(Sensitivity::Private),
            destinations: case.destinations.clone().or(tool.destinations.clone()),
            object: case.object.clone().or(tool.object.clone()),
        }
    }
}

impl ToolRules {
    /// For listing a tool that may have any of these effects. Its cases match no call, so each is narrowed first.
    pub(crate) fn built_in(effects: impl IntoIterator<Item = Effect>, stdio_only: bool) -> Self {
        let mut cases: Vec<_> =
            effects.into_iter().map(|effect| Self { effect: Some(effect), ..Self::default() }).collect();
        cases.sort_by_key(|case| case.effect.map(|effect| (effect.tier(), effect.name())));
        cases.dedup();
        Self { effect: cases.first().and_then(|case| case.effect), stdio_only, cases, ..Self::default() }
    }

    /// A tool that is listed for whoever has one of the scopes.
    pub(crate) fn with_any_of(effect: Effect, scopes: &[&'static str]) -> Self {
        let rules = |scope: &&'static str| Self {
            effect: Some(effect),
            scope: Some(Scope::built_in(scope)),
            ..Self::default()
        };
        let mut cases = scopes.iter().map(rules);
        let first = cases.next().unwrap_or_default();
        Self { cases: cases.collect(), ..first }
    }

    /// For an action whose argument `url` says where it goes.
    pub(crate) fn towards_url(effect: Effect, returns: Sensitivity) -> Self {
        let destinations = Pointer::try_from("/url".to_owned()).ok().map(|url| vec![url]);
        Self { effect: Some(effect), returns: Some(returns), destinations, ..Self::default() }
    }

    /// For what the shape of a table cannot say.
    pub fn check(&self, known: &Vocabulary) -> Result<(), String> {
        let scopes = std::iter::once(self).chain(&self.cases).filter_map(|rules| rules.scope.as_ref());
        known.parse(scopes.map(Scope::as_str))?;
        self.bind.check()?;
        if !self.condition().is_empty() {
            Err("`when` and `present` belong in one of its `cases`".into())
        } else if self.cases.iter().any(|case| case.condition().is_empty()) {
            Err("each of its `cases` needs `when` or `present`".into())
        } else if self.cases.iter().any(Self::speaks_of_the_whole_tool) {
            Err("a case takes only effect, scope, stdio_only, elevate, pii, returns, destinations and object".into())
        } else {
            Ok(())
        }
    }

    pub fn vouches_for_anything(&self) -> bool {
        !self.vouches.is_empty()
    }

    fn speaks_of_the_whole_tool(&self) -> bool {
        let lists = [
            self.reads.len(),
            self.writes.len(),
            self.vouches.len(),
            self.audiences.len(),
            self.untrusted_fields.len(),
            self.cases.len(),
        ];
        self.validate.is_some() || !self.bind.is_empty() || lists != [0; 6]
    }

    fn condition(&self) -> Condition {
        Condition { when: self.when.clone(), present: self.present.clone() }
    }
}

/// The orgs that may use a server; `*` is all of them.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Orgs(Vec<String>);

impl Orgs {
    pub(crate) fn all() -> Self {
        Self(vec!["*".into()])
    }

    pub fn contains(&self, org: &str) -> bool {
        self.0.iter().any(|named| named == "*" || named == org)
    }
}

impl Default for Orgs {
    fn default() -> Self {
        Self(vec!["default".into()])
    }
}

/// Globs over tool names.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub struct Patterns {
    written: Vec<String>,
    compiled: GlobSet,
}

impl Patterns {
    pub fn matches(&self, name: &str) -> bool {
        self.compiled.is_match(name)
    }
}

impl TryFrom<Vec<String>> for Patterns {
    type Error = globset::Error;

    fn try_from(written: Vec<String>) -> Result<Self, Self::Error> {
        let globs = written.iter().map(|pattern| GlobBuilder::new(pattern).build());
        Ok(Self { compiled: GlobSet::new(globs.collect::<Result<Vec<_>, _>>()?)?, written })
    }
}

impl PartialEq for Patterns {
    fn eq(&self, other: &Self) -> bool {
        self.written == other.written
    }
}

impl std::fmt::Display for Patterns {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.written.join(", "))
    }
}
