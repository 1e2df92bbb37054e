//! What people may be given: roles, the features of an org's plan, and the scopes that both name.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use serde::Deserialize;

use crate::capsules::{APPEND, READ, WRITE};
use crate::{Scope, Scopes, Tier, Vocabulary};

pub const OWNER: &str = "owner";
pub const ADMIN: &str = "admin";
pub const GUEST: &str = "guest";

#[derive(Clone, Debug, PartialEq)]
pub struct Authority {
    pub scopes: Vocabulary,
    pub roles: BTreeMap<Arc<str>, Role>,
    pub features: BTreeMap<String, Arc<Feature>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Role {
    pub agent_access: AgentAccess,
    pub scopes: Scopes,
    pub ceiling: Tier,
    /// Whether its people administer their org.
    pub manages: bool,
    /// Whether the audit log marks its people as outsiders.
    pub external: bool,
    /// Whether someone else must approve its people's calls.
    pub second_person: bool,
    /// What is masked in its people's results.
    pub mask: Vec<PersonalData>,
    /// 0 is no limit.
    pub calls_per_hour: u64,
    pub org_calls_per_hour: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AgentAccess {
    On,
    /// Until it is enabled for a user.
    Off,
    Never,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PersonalData {
    Email,
    Phone,
    Card,
    Iban,
}

/// A named part of a plan.
#[derive(Debug, PartialEq)]
pub struct Feature {
    /// `*` is all of them.
    pub servers: Vec<String>,
    pub scopes: Scopes,
}

impl Authority {
    /// With the built-in roles.
    pub fn new(scopes: Vocabulary) -> Self {
        let on = |calls_per_hour, org_calls_per_hour| Role {
            agent_access: AgentAccess::On,
            calls_per_hour,
            org_calls_per_hour,
            ..Role::default()
        };
        let content =
            scopes.select(&["content:read", "content:write", "content:publish", "content:delete", READ, APPEND, WRITE]);
        let roles = [
            (OWNER, Role { manages: true, ..on(1000, 5000) }),
            (ADMIN, Role { manages: true, ..on(1000, 5000) }),
            ("manager", on(500, 2500)),
            ("editor", Role { scopes: content, ..on(500, 2500) }),
            ("member", Role::default()),
            ("external", Role { external: true, calls_per_hour: 50, org_calls_per_hour: 500, ..Role::default() }),
            (GUEST, Role::powerless()),
        ];
        Self { scopes, roles: roles.map(|(name, role)| (name.into(), role)).into(), features: BTreeMap::new() }
    }

    /// A role that has left the config gives nothing.
    pub fn role(&self, name: &str) -> &Role {
        static GONE: LazyLock<Role> = LazyLock::new(Role::powerless);
        self.roles.get(name).unwrap_or(&GONE)
    }
}

impl Default for Authority {
    fn default() -> Self {
        Self::new(Vocabulary::default())
    }
}

impl Role {
    /// `switch` is what an administrator has set for one user.
    pub fn allows_agents(&self, switch: Option<bool>) -> bool {
        self.agent_access != AgentAccess::Never && switch.unwrap_or(self.agent_access == AgentAccess::On)
    }

    fn powerless() -> Self {
        Self { agent_access: AgentAccess::Never, ..Self::default() }
    }
}

/// That of `member`, which is also where a new role starts.
impl Default for Role {
    fn default() -> Self {
        Self {
            agent_access: AgentAccess::Off,
            scopes: Scopes::All,
            ceiling: Tier::HIGHEST,
            manages: false,
            external: false,
            second_person: false,
            mask: Vec::new(),
            calls_per_hour: 100,
            org_calls_per_hour: 1000,
        }
    }
}

impl Feature {
    pub(crate) fn has_server(&self, server: &str) -> bool {
        self.servers.iter().any(|named| named == "*" || named == server)
    }

    pub(crate) fn covers(&self, server: &str, scope: &Scope) -> bool {
        self.has_server(server) && self.scopes.contains(scope)
    }
}
