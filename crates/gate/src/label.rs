//! The rules as they apply to one tool, prompt or resource.

use std::sync::Arc;

use narthex_json::Json;

use crate::capsules::Circle;
use crate::cases::{Condition, Match};
use crate::flow::{Audiences, Object, Vouch};
use crate::{Bindings, Effect, Pointer, Scope, Sensitivity};

#[derive(Clone, Debug)]
pub struct Label {
    /// What its server calls it.
    pub name: String,
    pub is_tool: bool,
    pub usual: Terms,
    pub source: Source,
    pub bind: Bindings,
    /// Whether the allow and deny lists let it through.
    pub listed: bool,
    /// A digest of its definition. What a person remembers holds for that definition only.
    pub definition: String,
    /// Whether that is not the one that was pinned.
    pub changed: bool,
    pub untrusted_fields: Vec<Pointer>,
    /// The arguments that are paths of files, and whether each is written to.
    pub paths: Vec<(Pointer, bool)>,
    pub(crate) on_ask_list: bool,
    pub(crate) ruling: Ruling,
    pub(crate) cases: Vec<(Condition, Terms)>,
    pub(crate) vouches: Vec<Vouch>,
    pub(crate) audiences: Vec<Audiences>,
    pub(crate) circle: Option<Arc<Circle>>,
}

/// What a built-in tool's own rules say of one call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Ruling {
    None,
    Refuse(String),
    /// Not on the allowlist, which is given in words.
    Miss(String),
    /// Even with the flow rules off.
    Ask,
    SkipFlow,
}

/// Where a tool's effect comes from, strongest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Tool,
    Server,
    Pack,
    Review,
    Nowhere,
}

/// What a call does, and what it takes to make it.
#[derive(Clone, Debug)]
pub struct Terms {
    pub effect: Effect,
    pub scope: Scope,
    /// What a tool with personal data needs beside `scope`.
    pub(crate) pii_scope: Option<Scope>,
    pub stdio_only: bool,
    pub elevate: bool,
    pub returns: Sensitivity,
    /// `None` if nobody has said.
    pub(crate) destinations: Option<Vec<Pointer>>,
    pub(crate) object: Option<Object>,
}

impl Label {
    /// The usual terms, then those of each case.
    pub fn all_terms(&self) -> impl Iterator<Item = &Terms> + Clone {
        std::iter::once(&self.usual).chain(self.cases.iter().map(|(_, terms)| terms))
    }

    /// A call must meet all of these. Only a case that holds for certain replaces the usual terms.
    pub fn terms_for(&self, arguments: &Json) -> Vec<&Terms> {
        let (mut terms, mut replaced) = (Vec::new(), false);
        for (condition, case) in &self.cases {
            let holds = condition.test(arguments);
            replaced |= holds == Match::Yes;
            terms.extend((holds != Match::No).then_some(case));
        }
        terms.extend((!replaced).then_some(&self.usual));
        terms
    }
}

impl Source {
    pub fn name(self) -> &'static str {
        match self {
            Self::Tool | Self::Server => "config",
            Self::Pack => "pack",
            Self::Review => "review",
            Self::Nowhere => "none",
        }
    }

    /// Whether a person's choice would be what counts.
    pub fn yields_to_review(self) -> bool {
        matches!(self, Self::Review | Self::Nowhere)
    }
}
