//! A record on one line, for log collectors, and text made safe for terminals.

use std::borrow::Cow;

use crate::Event;

/// The fields and their order never change. A value that is not a plain word is a JSON string, and
/// `args` is JSON to the end of the line, so no caller can forge a field or a line.
pub fn line(event: &Event) -> String {
    let arguments = event.arguments.as_ref().map_or("{}", |arguments| arguments.get());
    let line = format!(
        "tool={} kind={} duration_ms={} transport={} request_id={} user={} client={} args={arguments}",
        word(Some(&event.tool)),
        event.kind.name(),
        event.duration_ms,
        word(Some(&event.transport)),
        word(Some(&event.request_id)),
        word(event.user.as_deref()),
        word(event.client.as_deref()),
    );
    printable(&line.replace('\t', " ")).into_owned()
}

/// Writes control characters, line separators and invisible formatting characters as `\uXXXX`.
pub fn printable(text: &str) -> Cow<'_, str> {
    let hidden = |c: char| c.is_control() || is_invisible(c);
    if !text.contains(hidden) {
        return text.into();
    }
    let mut out = String::new();
    for c in text.chars() {
        match hidden(c) {
            true => out.extend(c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}"))),
            false => out.push(c),
        }
    }
    out.into()
}

/// Characters that show as nothing, or reorder what is around them, and that a model reads all the same.
pub fn is_invisible(c: char) -> bool {
    matches!(
        c,
        '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{115f}' | '\u{1160}' | '\u{17b4}' | '\u{17b5}' | '\u{180b}'..='\u{180f}'
    ) || matches!(c, '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{2800}' | '\u{3164}')
        || matches!(c, '\u{fe00}'..='\u{fe0f}' | '\u{feff}' | '\u{ffa0}' | '\u{fff0}'..='\u{fffb}' | '\u{1d173}'..='\u{1d17a}')
        || matches!(c, '\u{e0000}'..='\u{e0fff}')
}

fn word(value: Option<&str>) -> Cow<'_, str> {
    let plain = |c: char| c.is_ascii_alphanumeric() || "_-.:/@".contains(c);
    match value {
        None | Some("") => "-".into(),
        Some(text) if text.chars().all(plain) => text.into(),
        // With `=` escaped, even a collector that ignores quotes finds no field inside.
        Some(text) => serde_json::Value::from(text).to_string().replace('=', "\\u003d").into(),
    }
}
