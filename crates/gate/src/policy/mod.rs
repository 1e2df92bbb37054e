//! Cedar policies. They can only take away: a `forbid` refuses, or with `@ask` asks.

mod context;
mod load;
mod parties;
mod values;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use cedar_policy::{AuthorizationError, Authorizer, PolicyId, PolicySet, Request};
use narthex_json::Json;

use self::context::{Call, Reads};
use self::parties::{Kept, resource_id};
use crate::{Action, Caller, Reason, Refusal, Situation, Subject, Terms};

#[derive(Debug, Default)]
pub struct Policies {
    /// A call is tried only against those whose scope could take it in.
    general: Group,
    by_server: HashMap<String, Group>,
    by_tool: HashMap<String, Group>,
    /// Each file's name and text.
    sources: Vec<(String, String)>,
    kept: Kept,
}

#[derive(Debug, Default)]
struct Group {
    all: PolicySet,
    /// Those that refuse whatever the call, and so hide a tool.
    standing: PolicySet,
    rules: HashMap<PolicyId, Arc<Rule>>,
    reads: Reads,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Rule {
    pub file: String,
    pub line: usize,
    pub text: String,
    reason: Option<String>,
    asks: bool,
}

impl Policies {
    pub fn count(&self) -> usize {
        self.by_server.values().chain(self.by_tool.values()).chain([&self.general]).map(|group| group.rules.len()).sum()
    }

    pub(crate) fn evaluate(
        &self,
        caller: &Caller,
        action: &Action<'_>,
        terms: &Terms,
        situation: &Situation<'_>,
    ) -> Result<Vec<Reason>, Refusal> {
        let mut reasons = Vec::new();
        for group in self.groups(action.subject) {
            // We cannot tell which strings a server will resolve, so a call must pass both ways.
            let as_sent = action.arguments.map_or(Json::EMPTY_OBJECT, |arguments| group.reads.narrow(arguments));
            for reading in std::iter::once(&as_sent).chain(&values::other_reading(&as_sent)) {
                let call = Call { action, reading, terms, situation };
                for rule in self.matching(group, caller, action.subject, terms, Some(&call))? {
                    reasons.push(if rule.asks { Reason::Policy(rule) } else { return Err(Refusal::Forbidden(rule)) });
                }
            }
        }
        Ok(reasons)
    }

    pub(crate) fn could_allow(&self, caller: &Caller, subject: Subject<'_>, terms: &Terms) -> Result<(), Refusal> {
        for group in self.groups(subject).filter(|group| !group.standing.is_empty()) {
            if let Some(rule) = self.matching(group, caller, subject, terms, None)?.into_iter().next() {
                return Err(Refusal::Forbidden(rule));
            }
        }
        Ok(())
    }

    fn groups(&self, subject: Subject<'_>) -> impl Iterator<Item = &Group> {
        let Subject { server, label } = subject;
        let of_tool = || self.by_tool.get(&resource_id(&server.name, &label.name, label.is_tool));
        let of_tool = (!self.by_tool.is_empty()).then(of_tool).flatten();
        [Some(&self.general), self.by_server.get(&*server.name), of_tool]
            .into_iter()
            .flatten()
            .filter(|group| !group.rules.is_empty())
    }

    /// In the order in which they are written. Without a call, only the standing ones are tried.
    fn matching(
        &self,
        group: &Group,
        caller: &Caller,
        subject: Subject<'_>,
        terms: &Terms,
        call: Option<&Call<'_>>,
    ) -> Result<Vec<Arc<Rule>>, Refusal> {
        let unasked = |why| group.failure(None, why);
        let parties = self.kept.parties(caller, subject, terms).map_err(unasked)?;
        let context = group.reads.context(caller, call).map_err(unasked)?;
        let request =
            Request::new(parties.principal.clone(), parties.action.clone(), parties.resource.clone(), context, None)
                .map_err(|error| unasked(error.to_string()))?;
        let set = if call.is_some() { &group.all } else { &group.standing };
        let response = Authorizer::new().is_authorized(&request, set, &parties.entities);
        // Cedar skips a policy that fails, and we refuse instead.
        if let Some(AuthorizationError::PolicyEvaluationError(error)) = response.diagnostics().errors().next() {
            return Err(group.failure(Some(error.policy_id()), error.inner().to_string()));
        }
        let mut rules: Vec<_> = response.diagnostics().reason().filter_map(|id| group.rules.get(id)).collect();
        rules.sort_by_key(|rule| rule.place());
        Ok(rules.into_iter().cloned().collect())
    }
}

impl Group {
    /// Where no one policy is to blame, it names the first.
    fn failure(&self, id: Option<&PolicyId>, why: String) -> Refusal {
        let rule = id.and_then(|id| self.rules.get(id)).or_else(|| self.rules.values().min_by_key(|rule| rule.place()));
        rule.map_or(Refusal::Excluded, |rule| Refusal::PolicyFailed(rule.clone(), why.chars().take(200).collect()))
    }
}

impl Rule {
    fn place(&self) -> (&str, usize) {
        (&self.file, self.line)
    }
}

impl PartialEq for Policies {
    fn eq(&self, other: &Self) -> bool {
        self.sources == other.sources
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the policy at {}:{}", self.file, self.line)?;
        self.reason.as_ref().map_or(Ok(()), |reason| write!(f, " ({reason})"))
    }
}
