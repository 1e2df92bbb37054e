//! The built-in server `capsules`. Whether a write reaches anyone depends on its capsule, so each call gets its own label.

use std::sync::Arc;

use crate::flow::Destination;
use crate::{Caller, Effect, Label, Orgs, Scope, Scopes, ServerRules, Terms, ToolRules};

pub const SERVER: &str = "capsules";
pub const READ: &str = "capsule:read";
pub const APPEND: &str = "capsule:append";
pub const WRITE: &str = "capsule:write";

/// The people and agents around one call. They are a known audience.
#[derive(Debug, Default)]
pub struct Circle {
    /// Whether the call gives them something that the model wrote.
    pub is_told: bool,
    pub members: Vec<Arc<str>>,
    /// A URI with one of these names an entry, and is no link.
    pub schemes: Vec<String>,
}

pub fn rules() -> ServerRules {
    let reads = ["list", "search", "read", "history"].map(|name| (name, ToolRules::with_any_of(Effect::Read, &[READ])));
    let writes = [("write", &[WRITE, APPEND][..]), ("delete", &[WRITE]), ("request_access", &[READ, APPEND, WRITE])];
    let tools =
        reads.into_iter().chain(writes.map(|(name, scopes)| (name, ToolRules::with_any_of(Effect::Write, scopes))));
    ServerRules {
        name: SERVER.into(),
        orgs: Orgs::all(),
        tools: tools.map(|(name, rules)| (name.into(), rules)).collect(),
        content_scope: Some(Scope::built_in(READ)),
        ..ServerRules::default()
    }
}

pub fn holds(scopes: &Scopes, name: &'static str) -> bool {
    scopes.contains(&Scope::built_in(name))
}

/// A write that someone else can read is a `send`.
pub fn label(listed: &Label, caller: &Caller, circle: Circle) -> Label {
    let terms = listed.all_terms().find(|terms| caller.scopes.contains(&terms.scope)).unwrap_or(&listed.usual);
    let reaches_others = circle.is_told && circle.members.iter().any(|member| *member != caller.user);
    let usual = Terms { effect: if reaches_others { Effect::Send } else { terms.effect }, ..terms.clone() };
    Label { usual, cases: Vec::new(), circle: Some(circle.into()), ..listed.clone() }
}

impl Circle {
    pub(crate) fn audience<T: FromIterator<Destination>>(&self) -> T {
        self.members.iter().map(|name| Destination::Member(name.to_string())).collect()
    }

    /// A link inside an entry's URI is found by itself, and still counts.
    pub(crate) fn is_entry(&self, link: &Destination) -> bool {
        let is_ours = |scheme: &str| {
            self.schemes.iter().any(|ours| ours.rsplit(|c: char| !c.is_ascii_alphabetic()).next() == Some(scheme))
        };
        matches!(link, Destination::Unclear(text) if text.split_once("://").is_some_and(|(scheme, _)| is_ours(scheme) && !scheme.contains("http")))
    }
}
