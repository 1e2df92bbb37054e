//! A project as it is stored, and what that means for one agent.

use std::time::SystemTime;

use http::StatusCode;
use narthex_gate::{ArgumentPattern, SitePattern};
use narthex_store::{ProjectGrantRow, ProjectRow, Store};

use super::Recipient;
use crate::front::Problem;
use crate::model::{Binding, DEFAULT_NAMESPACE};

/// In the place of an agent's id.
pub(crate) const EVERY_AGENT: &str = "";

pub(crate) struct Project {
    /// `None` until someone has added it, or approved its first request.
    pub(crate) row: Option<ProjectRow>,
    pub(crate) grants: Vec<ProjectGrantRow>,
}

pub(super) enum Ruling {
    Granted(Binding),
    Refused,
    /// With what it was bound to before, or is for the project's other agents.
    Undecided(Option<Binding>),
}

impl Project {
    pub(crate) async fn load(store: &Store, org: &str, name: &str) -> Result<Self, Problem> {
        narthex_identity::check_name(name)?;
        Ok(Self { row: store.rows_under(org, &[name]).await?.pop(), grants: store.rows_under(org, &[name]).await? })
    }

    pub(crate) fn new_row(name: &str, namespace: &str, agent_id: &str) -> ProjectRow {
        let (name, namespace, agents) = (name.into(), namespace.into(), agent_id.into());
        ProjectRow {
            name,
            namespace,
            agents,
            commands: String::new(),
            hosts: String::new(),
            changed_at: SystemTime::now(),
            revoked_at: None,
        }
    }

    /// Where its secrets are, unless it is closed to this agent.
    pub(super) fn namespace<'a>(&'a self, agent: &'a Recipient) -> Result<&'a str, Problem> {
        match (&self.row, agent.namespace.as_deref()) {
            (None, own) => Ok(own.unwrap_or(DEFAULT_NAMESPACE)),
            (Some(row), own) if row.revoked_at.is_none() && own.is_none_or(|own| own == row.namespace) => {
                Ok(&row.namespace)
            }
            _ => Err(Problem::new(
                StatusCode::FORBIDDEN,
                "project_refused",
                "that project is revoked, or is not for this agent",
            )),
        }
    }

    pub(super) fn belongs_to(&self, agent: &Recipient, now: SystemTime) -> bool {
        self.lists(agent)
            || self.grants.iter().any(|grant| grant.agent_id == agent.id && grant.is_granted && is_live(grant, now))
    }

    /// The same, less the question of expiry.
    pub(super) fn knows(&self, agent: &Recipient) -> bool {
        self.lists(agent) || self.grants.iter().any(|grant| grant.agent_id == agent.id && grant.is_granted)
    }

    pub(super) fn allowed_hosts(&self) -> Vec<SitePattern> {
        self.row
            .iter()
            .flat_map(|row| row.hosts.split_whitespace())
            .filter_map(|host| host.to_owned().try_into().ok())
            .collect()
    }

    pub(super) fn ruling(&self, agent: &Recipient, variable: &str, now: SystemTime) -> Ruling {
        let find = |id: &str| self.grants.iter().find(|grant| *grant.agent_id == *id && grant.variable == variable);
        let (own, common) = (find(&agent.id), find(EVERY_AGENT));
        let binding = own.into_iter().chain(common).find(|grant| grant.is_granted).map(Binding::from);
        match own.into_iter().chain(common.filter(|_| self.lists(agent))).find(|grant| is_live(grant, now)) {
            _ if self.has_revoked(variable, "") => Ruling::Refused,
            Some(grant) if grant.is_granted => Ruling::Granted(grant.into()),
            Some(_) => Ruling::Refused,
            None => Ruling::Undecided(binding),
        }
    }

    /// Every variable that anyone has meant for this agent. Those that have expired will be asked for again.
    pub(super) fn variables(&self, agent: &Recipient, now: SystemTime) -> impl Iterator<Item = &String> {
        let meant = self
            .grants
            .iter()
            .filter(|grant| grant.is_granted && [&*agent.id, EVERY_AGENT].contains(&&*grant.agent_id));
        meant
            .map(|grant| &grant.variable)
            .filter(move |variable| !matches!(self.ruling(agent, variable, now), Ruling::Refused))
    }

    pub(super) fn has_revoked(&self, variable: &str, path: &str) -> bool {
        let mut marks = self.grants.iter().filter(|grant| *grant.agent_id == *EVERY_AGENT && !grant.is_granted);
        marks.any(|mark| mark.variable == variable || mark.path == path)
    }

    pub(super) fn check_command(&self, argv: Option<&[String]>) -> Result<(), Problem> {
        let listed: Vec<_> = self.row.iter().flat_map(|row| row.commands.lines()).collect();
        let admits = |line: &&str| {
            ArgumentPattern::try_from(line.to_string())
                .is_ok_and(|pattern| argv.is_some_and(|argv| pattern.admits(argv)))
        };
        let refusal = || {
            Problem::new(
                StatusCode::FORBIDDEN,
                "not_allowed",
                format!("this project may run only `{}`", listed.join("`, `")),
            )
        };
        (listed.is_empty() || listed.iter().any(admits)).then_some(()).ok_or_else(refusal)
    }

    fn lists(&self, agent: &Recipient) -> bool {
        self.row.iter().flat_map(|row| row.agents.split_whitespace()).any(|id| *id == *agent.id)
    }
}

/// From the JSON in a row. What cannot be read binds nothing.
pub(crate) fn bindings(stored: &str) -> Vec<Binding> {
    serde_json::from_str(stored).unwrap_or_default()
}

fn is_live(grant: &ProjectGrantRow, now: SystemTime) -> bool {
    grant.expires_at.is_none_or(|expiry| now < expiry)
}

impl From<&ProjectGrantRow> for Binding {
    fn from(grant: &ProjectGrantRow) -> Self {
        Self { variable: grant.variable.clone(), path: grant.path.clone(), file: grant.as_file }
    }
}
