//! Cedar policies. They can only take away: a `forbid` refuses, or with `@ask` asks.

mod load;
mod request;
mod values;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use cedar_policy::{AuthorizationError, Authorizer, PolicyId, PolicySet};

use self::request::Question;
use crate::{Action, Caller, Reason, Refusal, Situation, Subject, Terms};

#[derive(Debug, Default)]
pub struct Policies {
    /// A call is tried only against those whose scope could take it in.
    general: Group,
    by_server: HashMap<String, Group>,
    by_tool: HashMap<String, Group>,
    /// Each file's name and text.
    sources: Vec<(String, String)>,
}

#[derive(Debug, Default)]
struct Group {
    all: PolicySet,
    /// Those that refuse whatever the call, and so hide a tool.
    standing: PolicySet,
    rules: HashMap<PolicyId, Arc<Rule>>,
    /// The parts of `context` that any of them reads. The others are not worked out.
    reads: Vec<&'static str>,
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
            let reads_arguments = group.reads.iter().any(|part| ["arguments", "decimals"].contains(part));
            let other = action.arguments.filter(|_| reads_arguments).and_then(values::other_reading);
            for reading in std::iter::once(action.arguments).chain(other.as_ref().map(Some)) {
                let question = Question::about_call(caller, action, reading, terms, situation, &group.reads);
                for rule in group.matching(&group.all, question)? {
                    reasons.push(if rule.asks { Reason::Policy(rule) } else { return Err(Refusal::Forbidden(rule)) });
                }
            }
        }
        Ok(reasons)
    }

    pub(crate) fn could_allow(&self, caller: &Caller, subject: Subject<'_>, terms: &Terms) -> Result<(), Refusal> {
        for group in self.groups(subject).filter(|group| !group.standing.is_empty()) {
            if let Some(rule) =
                group.matching(&group.standing, Question::about_tool(caller, subject, terms))?.into_iter().next()
            {
                return Err(Refusal::Forbidden(rule));
            }
        }
        Ok(())
    }

    fn groups(&self, subject: Subject<'_>) -> impl Iterator<Item = &Group> {
        let of_tool = (!self.by_tool.is_empty()).then(|| self.by_tool.get(&request::resource_id(subject))).flatten();
        [Some(&self.general), self.by_server.get(&*subject.server.name), of_tool]
            .into_iter()
            .flatten()
            .filter(|group| !group.rules.is_empty())
    }
}

impl Group {
    /// In the order in which they are written. Cedar skips a policy that fails, and we refuse instead.
    fn matching(&self, set: &PolicySet, question: Result<Question, String>) -> Result<Vec<Arc<Rule>>, Refusal> {
        let place = |rule: &&Arc<Rule>| (rule.file.clone(), rule.line);
        let failed = |id: Option<&PolicyId>, why: String| {
            let rule = id.and_then(|id| self.rules.get(id)).or_else(|| self.rules.values().min_by_key(place));
            rule.map_or(Refusal::Excluded, |rule| Refusal::PolicyFailed(rule.clone(), why.chars().take(200).collect()))
        };
        let Question { request, entities } = question.map_err(|why| failed(None, why))?;
        let response = Authorizer::new().is_authorized(&request, set, &entities);
        if let Some(AuthorizationError::PolicyEvaluationError(error)) = response.diagnostics().errors().next() {
            return Err(failed(Some(error.policy_id()), error.inner().to_string()));
        }
        let mut rules: Vec<_> = response.diagnostics().reason().filter_map(|id| self.rules.get(id)).collect();
        rules.sort_by_key(place);
        Ok(rules.into_iter().cloned().collect())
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
