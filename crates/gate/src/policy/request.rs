//! A call as Cedar sees it. `schema.cedarschema` describes the same.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::LazyLock;
use std::time::SystemTime;

use cedar_policy::{
    Context, Entities, Entity, EntityId, EntityTypeName, EntityUid, Request, RestrictedExpression as Expression,
};
use narthex_json::Json;
use narthex_mcp::names::qualify;

use super::values::{self, Numbers};
use crate::flow::{Destination, destinations};
use crate::{Action, Caller, File, Situation, Subject, Terms};

/// The same for every call that a caller makes.
pub(super) const FIXED_CONTEXT: [&str; 2] = ["client", "transport"];
pub(super) const VARYING_CONTEXT: [&str; 10] =
    ["arguments", "decimals", "destinations", "hosts", "within", "touches", "has_read", "now", "hour", "weekday"];
/// From the epoch's day on.
const WEEKDAYS: [&str; 7] = ["Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed"];

pub(super) struct Question {
    pub(super) request: Request,
    pub(super) entities: Entities,
}

impl Question {
    pub(super) fn about_tool(caller: &Caller, subject: Subject<'_>, terms: &Terms) -> Result<Self, String> {
        Self::new(caller, subject, terms, Vec::new())
    }

    pub(super) fn about_call(
        caller: &Caller,
        action: &Action<'_>,
        reading: Option<&Json>,
        terms: &Terms,
        situation: &Situation<'_>,
        reads: &[&'static str],
    ) -> Result<Self, String> {
        let (no_arguments, files) = (Json::EMPTY_OBJECT, action.files);
        let [arguments, reading] = [action.arguments, reading].map(|json| json.unwrap_or(&no_arguments));
        let seconds = situation.now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
        let audience = || destinations(action.subject, terms, arguments, situation).unwrap_or_default();
        let part = |name: &str| match name {
            "arguments" => values::convert(reading, Numbers::AsWritten),
            "decimals" => values::convert(reading, Numbers::Decimal),
            "destinations" => Some(strings(audience().iter().map(Destination::to_string))),
            "hosts" => Some(strings(audience().iter().map(|to| to.host().map_or_else(|| to.to_string(), Into::into)))),
            "within" => Some(strings(ancestries(files).reduce(|all, next| &all & &next).unwrap_or_default())),
            "touches" => Some(strings(ancestries(files).flatten())),
            "has_read" => Some(string(situation.knowledge.has_read().name())),
            "now" => Some(Expression::new_datetime(humantime::format_rfc3339_seconds(situation.now).to_string())),
            "hour" => Some(Expression::new_long((seconds / 3600 % 24).cast_signed())),
            "weekday" => WEEKDAYS.get((seconds / 86_400 % 7) as usize).map(|day| string(day)),
            _ => None,
        };
        Self::new(
            caller,
            action.subject,
            terms,
            reads.iter().filter_map(|name| Some((name.to_string(), part(name)?))).collect(),
        )
    }

    fn new(
        caller: &Caller,
        subject: Subject<'_>,
        terms: &Terms,
        mut context: Vec<(String, Expression)>,
    ) -> Result<Self, String> {
        let Subject { server, label } = subject;
        let (kind, verb) = if label.is_tool { ("Tool", "call") } else { ("Content", "read") };
        let (principal, resource) = (uid("User", &caller.user)?, uid(kind, &resource_id(subject))?);
        let of_user = [("name", string(&caller.user)), ("role", string(&caller.role)), ("org", string(&caller.org))];
        let of_resource = [
            ("name", string(&label.name)),
            ("server", string(&server.name)),
            ("effect", string(terms.effect.name())),
            ("tier", Expression::new_long(u8::from(terms.effect.tier()).into())),
            ("scope", string(terms.scope.as_str())),
            ("returns", string(terms.returns.name())),
            ("pii", Expression::new_bool(terms.pii_scope.is_some())),
        ];
        let entities = [
            entity(&principal, of_user, [uid("Role", &caller.role)?, uid("Org", &caller.org)?].into())?,
            entity(&resource, of_resource, [uid("Server", &server.name)?].into())?,
        ];
        context
            .extend([("client".into(), string(&caller.client)), ("transport".into(), string(caller.transport.name()))]);
        let context = Context::from_pairs(context).map_err(|error| error.to_string())?;
        Ok(Self {
            request: Request::new(principal, uid("Action", verb)?, resource, context, None)
                .map_err(|error| error.to_string())?,
            entities: Entities::from_entities(entities, None).map_err(|error| error.to_string())?,
        })
    }
}

pub(super) fn resource_id(Subject { server, label }: Subject<'_>) -> String {
    if label.is_tool { qualify(&server.name, &label.name) } else { format!("{}__{}", server.name, label.name) }
}

/// For each place that a path leads to: itself, and every directory above it.
fn ancestries(files: &[File]) -> impl Iterator<Item = BTreeSet<String>> {
    let ancestry =
        |place: &String| std::path::Path::new(place).ancestors().map(|path| path.to_string_lossy().into()).collect();
    files.iter().flat_map(|file| &file.places).map(ancestry)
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

fn string(text: &str) -> Expression {
    Expression::new_string(text.into())
}

fn strings(all: impl IntoIterator<Item = String>) -> Expression {
    Expression::new_set(all.into_iter().map(Expression::new_string))
}
