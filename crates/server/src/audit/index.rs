//! Sums records up as they are written: which of a stretch have each user, tool and decision, and each minute's counts.

use std::sync::Arc;

use foldhash::HashMap;
use narthex_audit::{Decision, Digest, Event, Kind};
use narthex_identity::to_millis;
use narthex_store::{Changes, MinuteRow, TermRow};

/// Offsets in a stretch are kept in two bytes.
const MAX_STRETCH: u64 = 1 << 16;

#[derive(Default)]
pub(super) struct Index {
    stretches: Vec<Stretch>,
    /// By org, and by a time up to its minute.
    minutes: HashMap<(Arc<str>, [u8; 16]), MinuteRow>,
}

struct Stretch {
    first_seq: u64,
    offsets: HashMap<Arc<str>, HashMap<String, Vec<u8>>>,
}

impl Index {
    pub(super) fn add(&mut self, seq: u64, event: &Event) {
        if self.stretches.last().is_none_or(|last| seq - last.first_seq >= MAX_STRETCH) {
            self.stretches.push(Stretch { first_seq: seq, offsets: HashMap::default() });
        }
        if let Some(Stretch { first_seq, offsets }) = self.stretches.last_mut() {
            let (offsets, offset, mut term) =
                (offsets.entry(event.org.clone()).or_default(), (seq - *first_seq) as u16, String::new());
            each_term(event, |field, value| {
                term.clear();
                term.extend([field, "=", value]);
                match offsets.get_mut(&term) {
                    Some(known) => known.extend(offset.to_be_bytes()),
                    None => _ = offsets.insert(term.clone(), offset.to_be_bytes().into()),
                }
            });
        }
        let minute = event.time.as_bytes().first_chunk().copied().unwrap_or_default();
        count(self.minutes.entry((event.org.clone(), minute)).or_default(), seq, event);
    }

    pub(super) fn into_changes(self, mut changes: Changes) -> Changes {
        for Stretch { first_seq, offsets } in self.stretches {
            for (org, terms) in offsets {
                let rows = terms.into_iter().map(|(term, offsets)| TermRow { term: stored(&term), first_seq, offsets });
                changes = rows.fold(changes, |changes, row| changes.put(&org, &row));
            }
        }
        for ((org, time), row) in self.minutes {
            if let Ok(time) = humantime::parse_rfc3339(&format!("{}:00Z", String::from_utf8_lossy(&time))) {
                changes = changes.count(&org, &MinuteRow { minute: minute_of(time), ..row });
            }
        }
        changes
    }
}

pub(super) fn minute_of(time: std::time::SystemTime) -> u64 {
    to_millis(time).cast_unsigned() / 60_000
}

/// Others choose tools' and clients' names, and not every text fits a key.
pub(super) fn stored(term: &str) -> String {
    Digest::of(term).sha256.chars().take(24).collect()
}

/// An intent is found only by its kind, since its outcome says the same and more.
pub(super) fn each_term(event: &Event, mut term: impl FnMut(&str, &str)) {
    term("kind", event.kind.name());
    if event.kind == Kind::Intent {
        return;
    }
    let decided = event.arguments.as_ref().filter(|_| event.action.starts_with("approval."));
    let decided = decided.and_then(|arguments| {
        Some(serde_json::from_str::<serde_json::Value>(arguments.get()).ok()?.get("id")?.as_str()?.to_owned())
    });
    let terms = [
        ("any", Some("")),
        ("user", event.user.as_deref()),
        ("agent", event.grant.as_deref()),
        ("agent", event.client.as_deref().filter(|_| event.client != event.grant)),
        ("action", Some(&event.action)),
        ("tool", Some(&event.tool)),
        ("decision", Some(event.decision.name())),
        ("approval", event.approval.as_deref().or(decided.as_deref())),
    ];
    terms.into_iter().for_each(|(field, value)| value.into_iter().for_each(|value| term(field, value)));
}

fn count(minute: &mut MinuteRow, seq: u64, event: &Event) {
    (minute.first_seq, minute.last_seq) = (if minute.last_seq == 0 { seq } else { minute.first_seq }, seq);
    let is_a_call = event.action.contains('/') || event.action == "proxy";
    if !is_a_call || event.kind == Kind::Intent {
        return;
    }
    minute.calls += 1;
    match (event.decision, event.kind) {
        (Decision::Ask, _) => minute.asked += 1,
        (_, Kind::Refused | Kind::Security) => minute.refused += 1,
        (_, kind) => {
            minute.failed += u64::from(kind != Kind::Success);
            (minute.total_ms, minute.max_ms) =
                (minute.total_ms + event.duration_ms, minute.max_ms.max(event.duration_ms));
        }
    }
}
