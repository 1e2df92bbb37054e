//! Records as RFC 4180 rows that a spreadsheet shows, and never runs.

use crate::{Event, printable};

/// The mark makes Excel read it as UTF-8.
pub const HEADER: &str = "\u{feff}seq,time,user,client,grant,transport,source,request_id,action,tool,decision,kind,duration_ms,approval,error_class,error,arguments\r\n";

pub fn row(seq: u64, event: &Event) -> String {
    let (class, message) = event.error.as_ref().map(|error| (&*error.class, &*error.message)).unzip();
    let [seq, duration] = [seq, event.duration_ms].map(|number| number.to_string());
    let cells = [
        Some(&*seq),
        Some(&event.time),
        event.user.as_deref(),
        event.client.as_deref(),
        event.grant.as_deref(),
        Some(&event.transport),
        event.source.as_deref(),
        Some(&event.request_id),
        Some(&event.action),
        Some(&event.tool),
        Some(event.decision.name()),
        Some(event.kind.name()),
        Some(&duration),
        event.approval.as_deref(),
        class,
        message,
        event.arguments.as_ref().map(|arguments| arguments.get()),
    ];
    cells.map(|text| cell(text.unwrap_or_default())).join(",") + "\r\n"
}

/// An apostrophe goes before whatever could begin a formula: at the start, and after a semicolon, where a spreadsheet of
/// another locale would begin a cell.
fn cell(text: &str) -> String {
    let begins_a_formula = |part: &str| {
        part.trim_start_matches(|c: char| c.is_whitespace() || c == '"')
            .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
    };
    let plain = printable(text);
    let parts: Vec<_> =
        plain.split(';').map(|part| if begins_a_formula(part) { format!("'{part}") } else { part.into() }).collect();
    format!("\"{}\"", parts.join(";").replace('"', "\"\""))
}
