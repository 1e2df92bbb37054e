//! Secrets on their way to a project's processes.

use narthex_json::{Json, Object};
use serde::Deserialize;

use crate::{Action, Caller, Orgs, Patterns, Permit, Refusal, ServerRules, Situation, Subject, Verdict, decide};

/// What policies and features call the source of a project's secrets. No configured server can have this name.
const SERVER: &str = "narthex:projects";

/// It only ever narrows what a person has granted.
#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PathPolicy {
    agents: Patterns,
    #[serde(default = "Orgs::all")]
    orgs: Orgs,
    /// With no list, every path is allowed.
    allow: Option<Patterns>,
    #[serde(default)]
    deny: Patterns,
}

impl PathPolicy {
    /// `None` if it is not for this org.
    pub fn describe(&self, org: &str) -> Option<String> {
        let allowed = self.allow.as_ref().map_or("any path".into(), Patterns::to_string);
        let denied =
            Some(self.deny.to_string()).filter(|list| !list.is_empty()).map(|list| format!(", but never {list}"));
        self.orgs.contains(org).then(|| format!("{} may have {allowed}{}", self.agents, denied.unwrap_or_default()))
    }

    /// Of the policies for this agent, none may deny the path, and one must allow it if any has such a list.
    pub fn permit(policies: &[Self], org: &str, agent: &str, path: &str) -> bool {
        let own = || policies.iter().filter(|policy| policy.orgs.contains(org) && policy.agents.matches(agent));
        let allowed = own().filter_map(|policy| Some(policy.allow.as_ref()?.matches(path))).reduce(|a, b| a || b);
        allowed.unwrap_or(true) && !own().any(|policy| policy.deny.matches(path))
    }
}

/// A delivery reads its project. Nobody is there to wait for a person, so whatever would ask refuses.
pub fn decide_delivery(
    caller: &Caller,
    project: &str,
    paths: &[&str],
    situation: &Situation<'_>,
) -> Result<Permit, Refusal> {
    let server = ServerRules { name: SERVER.into(), orgs: Orgs::all(), ..ServerRules::default() };
    let arguments = Object::new().with("paths", Json::array(paths.iter().copied().map(Json::string))).into();
    let subject = Subject { server: &server, label: &server.label_content(project) };
    match decide(caller, &Action { subject, arguments: Some(&arguments), schema: None, files: &[] }, situation)? {
        Verdict::Permit(permit) => Ok(permit),
        Verdict::Ask(ask) => {
            Err(Refusal::NotAsAsked(ask.reasons.iter().map(ToString::to_string).collect::<Vec<_>>().join("; ")))
        }
    }
}
