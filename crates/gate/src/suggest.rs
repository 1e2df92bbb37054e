//! A guess at an unlabelled tool's effect, for a person to confirm. It decides nothing by itself.

use narthex_json::{Json, Object};

use crate::Effect;

/// The first verb in a name that is listed here counts.
const VERBS: [(Effect, &str); 8] = [
    (Effect::Execute, "run exec execute eval evaluate shell bash sql query deploy"),
    (Effect::Destroy, "delete remove destroy drop purge erase truncate wipe terminate cancel"),
    (Effect::Spend, "pay buy purchase charge refund transfer book reserve order"),
    (Effect::Grant, "grant invite share revoke authorize"),
    (Effect::Send, "send post reply forward publish notify push merge submit upload comment"),
    (Effect::Write, "create add update edit write set save append insert move rename put"),
    (Effect::Fetch, "fetch download browse navigate crawl scrape"),
    (Effect::Read, "get list read search find show describe view count lookup check"),
];
/// Writing one of these reaches other people.
const SEEN_BY_OTHERS: &str = "comment issue message email mail pull review event page ticket";
const OF_ACCESS: &str = "user member permission role key token password webhook collaborator";

/// With what it rests on. A name that says something graver than the annotations wins.
pub fn suggest(name: &str, definition: &Object) -> Option<(Effect, &'static str)> {
    match (from_annotations(&definition.object("annotations").unwrap_or_default()), from_name(name, definition)) {
        (Some(claimed), Some(named))
            if named.tier() >= crate::Tier::OUTWARD && !claimed.changes_something() && named != Effect::Execute =>
        {
            Some((named, "its name, against its annotations"))
        }
        (Some(claimed), _) => Some((claimed, "its annotations")),
        (None, named) => Some((named?, "its name")),
    }
}

fn from_annotations(hints: &Object) -> Option<Effect> {
    let hint = |key| hints.get(key).map(Json::is_true);
    match (hint("readOnlyHint"), hint("destructiveHint"), hint("openWorldHint") == Some(false)) {
        (Some(true), _, true) => Some(Effect::Read),
        (Some(true), _, false) => Some(Effect::Fetch),
        (_, Some(false), true) => Some(Effect::Write),
        (_, Some(false), false) => Some(Effect::Send),
        (_, Some(true), _) => Some(Effect::Destroy),
        (_, None, _) => None,
    }
}

fn from_name(name: &str, definition: &Object) -> Option<Effect> {
    let spaced: String = name
        .chars()
        .flat_map(|c| c.is_ascii_uppercase().then_some(' ').into_iter().chain([c.to_ascii_lowercase()]))
        .collect();
    let words: Vec<_> = spaced.split(|c: char| !c.is_ascii_alphabetic()).collect();
    let is_in = |list: &str, word: &str| list.split(' ').any(|listed| listed == word);
    let names_one = |list| words.iter().any(|word| is_in(list, word.trim_end_matches('s')));
    let properties =
        definition.object("inputSchema").and_then(|schema| schema.object("properties")).unwrap_or_default();
    let takes_a_place = properties
        .iter()
        .any(|(key, _)| ["url", "uri", "host", "domain"].iter().any(|part| key.to_ascii_lowercase().contains(part)));
    Some(match words.iter().find_map(|word| VERBS.into_iter().find(|(_, verbs)| is_in(verbs, word)))?.0 {
        Effect::Read if takes_a_place => Effect::Fetch,
        Effect::Write if names_one(OF_ACCESS) => Effect::Grant,
        Effect::Write if names_one(SEEN_BY_OTHERS) || takes_a_place => Effect::Send,
        effect => effect,
    })
}
