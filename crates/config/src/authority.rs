//! `[roles.NAME]` and `[features.NAME]`.

use narthex_gate::{ADMIN, AgentAccess, Feature, GUEST, OWNER, PersonalData, Role, Scopes, Tier, Vocabulary};
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RoleTable {
    agent_access: Option<AgentAccess>,
    scopes: Option<Vec<String>>,
    ceiling: Option<Tier>,
    manages: Option<bool>,
    external: Option<bool>,
    second_person: Option<bool>,
    mask: Option<Vec<PersonalData>>,
    calls_per_hour: Option<u64>,
    org_calls_per_hour: Option<u64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FeatureTable {
    servers: Option<Vec<String>>,
    scopes: Option<Vec<String>>,
}

impl RoleTable {
    /// What the table does not say stays as in `base`.
    pub(crate) fn finish(self, name: &str, base: Role, known: &Vocabulary) -> Result<Role, String> {
        check_name(name)?;
        if [OWNER, ADMIN].contains(&name) && self.manages == Some(false) {
            return Err("this role always manages; add a role of your own".into());
        }
        if name == GUEST && (self.agent_access.is_some_and(|to| to != AgentAccess::Never) || self.manages == Some(true))
        {
            return Err("a guest never gets access; add a role of your own".into());
        }
        Ok(Role {
            agent_access: self.agent_access.unwrap_or(base.agent_access),
            scopes: scopes(self.scopes, known)?.unwrap_or(base.scopes),
            ceiling: self.ceiling.unwrap_or(base.ceiling),
            manages: self.manages.unwrap_or(base.manages),
            external: self.external.unwrap_or(base.external),
            second_person: self.second_person.unwrap_or(base.second_person),
            mask: self.mask.unwrap_or(base.mask),
            calls_per_hour: self.calls_per_hour.unwrap_or(base.calls_per_hour),
            org_calls_per_hour: self.org_calls_per_hour.unwrap_or(base.org_calls_per_hour),
        })
    }
}

impl FeatureTable {
    /// It may name a server that is not there, so that removing one never breaks the config.
    pub(crate) fn finish(self, name: &str, known: &Vocabulary) -> Result<Feature, String> {
        check_name(name)?;
        let servers = self.servers.ok_or(r#"it needs `servers`; ["*"] is all of them"#)?;
        Ok(Feature { servers, scopes: scopes(self.scopes, known)?.unwrap_or(Scopes::All) })
    }
}

fn scopes(names: Option<Vec<String>>, known: &Vocabulary) -> Result<Option<Scopes>, String> {
    names.map(|names| known.parse(names.iter().map(String::as_str))).transpose()
}

pub(crate) fn check_name(name: &str) -> Result<(), String> {
    let valid = (1..=32).contains(&name.len()) && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    valid.then_some(()).ok_or_else(|| "a name is 1 to 32 letters, digits, `-` and `_`".into())
}
