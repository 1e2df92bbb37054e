//! Who calls what, as Cedar's entities. Building them costs several times what deciding does, so they are kept.

use std::collections::HashSet;
use std::sync::{Arc, LazyLock};

use cedar_policy::{Entities, Entity, EntityId, EntityTypeName, EntityUid, RestrictedExpression as Expression};
use foldhash::HashMap;
use narthex_mcp::names::qualify;
use parking_lot::Mutex;

use super::values::string;
use crate::{Caller, Subject, Terms};

/// With this many, all are forgotten.
const MAX_KEPT: usize = 1024;
/// A caller chooses a resource's URI.
const MAX_KEPT_NAME: usize = 256;

#[derive(Debug)]
pub(super) struct Parties {
    pub(super) principal: EntityUid,
    pub(super) action: EntityUid,
    pub(super) resource: EntityUid,
    pub(super) entities: Entities,
}

#[derive(Debug, Default)]
pub(super) struct Kept(Mutex<HashMap<Facts, Arc<Parties>>>);

/// Parties are built from these and nothing else, so none that is kept can be stale.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Facts {
    user: Arc<str>,
    role: Arc<str>,
    org: Arc<str>,
    server: Arc<str>,
    name: String,
    is_tool: bool,
    effect: &'static str,
    tier: u8,
    scope: String,
    returns: &'static str,
    pii: bool,
}

impl Kept {
    pub(super) fn parties(&self, caller: &Caller, subject: Subject<'_>, terms: &Terms) -> Result<Arc<Parties>, String> {
        let facts = Facts {
            user: caller.user.clone(),
            role: caller.role.clone(),
            org: caller.org.clone(),
            server: subject.server.name.clone(),
            name: subject.label.name.clone(),
            is_tool: subject.label.is_tool,
            effect: terms.effect.name(),
            tier: terms.effect.tier().into(),
            scope: terms.scope.as_str().into(),
            returns: terms.returns.name(),
            pii: terms.pii_scope.is_some(),
        };
        if let Some(parties) = self.0.lock().get(&facts) {
            return Ok(parties.clone());
        }
        let parties = Arc::new(facts.parties()?);
        if facts.name.len() <= MAX_KEPT_NAME {
            let mut kept = self.0.lock();
            if kept.len() >= MAX_KEPT {
                kept.clear();
            }
            kept.insert(facts, parties.clone());
        }
        Ok(parties)
    }
}

impl Facts {
    fn parties(&self) -> Result<Parties, String> {
        let (kind, verb) = if self.is_tool { ("Tool", "call") } else { ("Content", "read") };
        let principal = uid("User", &self.user)?;
        let resource = uid(kind, &resource_id(&self.server, &self.name, self.is_tool))?;
        let of_user = [("name", string(&self.user)), ("role", string(&self.role)), ("org", string(&self.org))];
        let of_resource = [
            ("name", string(&self.name)),
            ("server", string(&self.server)),
            ("effect", string(self.effect)),
            ("tier", Expression::new_long(self.tier.into())),
            ("scope", string(&self.scope)),
            ("returns", string(self.returns)),
            ("pii", Expression::new_bool(self.pii)),
        ];
        let entities = [
            entity(&principal, of_user, [uid("Role", &self.role)?, uid("Org", &self.org)?].into())?,
            entity(&resource, of_resource, [uid("Server", &self.server)?].into())?,
        ];
        let entities = Entities::from_entities(entities, None).map_err(|error| error.to_string())?;
        Ok(Parties { principal, action: uid("Action", verb)?, resource, entities })
    }
}

pub(super) fn resource_id(server: &str, name: &str, is_tool: bool) -> String {
    if is_tool { qualify(server, name) } else { format!("{server}__{name}") }
}

fn entity<const N: usize>(
    uid: &EntityUid,
    attributes: [(&str, Expression); N],
    parents: HashSet<EntityUid>,
) -> Result<Entity, String> {
    Entity::new(uid.clone(), attributes.map(|(name, value)| (name.into(), value)).into(), parents)
        .map_err(|error| error.to_string())
}

/// Parsing a type's name is slow, so it is done once.
fn uid(kind: &str, id: &str) -> Result<EntityUid, String> {
    static TYPES: LazyLock<HashMap<&str, EntityTypeName>> = LazyLock::new(|| {
        let names = ["User", "Role", "Org", "Server", "Tool", "Content", "Action"];
        names.into_iter().filter_map(|name| Some((name, name.parse().ok()?))).collect()
    });
    Ok(EntityUid::from_type_name_and_id(TYPES.get(kind).ok_or("unknown type")?.clone(), EntityId::new(id)))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::tests::{caller, with_tool};

    #[test]
    fn a_caller_cannot_make_them_grow_without_end() {
        let (kept, server) = (Kept::default(), with_tool(json!({"effect": "read"})));
        let names = (0..MAX_KEPT + 3).map(|number| number.to_string()).chain(["x".repeat(MAX_KEPT_NAME + 1)]);
        for label in names.map(|name| server.label_content(&name)) {
            kept.parties(&caller(), Subject { server: &server, label: &label }, &label.usual).unwrap();
        }
        assert_eq!(kept.0.lock().len(), 3);
    }
}
