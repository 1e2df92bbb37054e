//! `.env` files: what was read, written out again in quotes, reads the same, also as Windows would save it.

use narthex_files::dotenv::parse;

pub fn check(input: &[u8]) {
    let Ok(entries) = parse(input) else { return };
    assert!(entries.is_sorted_by(|a, b| a.line < b.line));
    let quoted = |value: &str| value.replace('\\', r"\\").replace('"', "\\\"").replace('\r', r"\r");
    let unix: String = entries.iter().map(|entry| format!("{}=\"{}\"\n", entry.name, quoted(&entry.value))).collect();
    let windows = format!("\u{feff}{}", unix.replace('\n', "\r\n"));
    for bytes in [unix.into_bytes(), windows.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        let again = parse(&bytes).unwrap();
        assert!(
            again
                .iter()
                .map(|entry| (&entry.name, &entry.value))
                .eq(entries.iter().map(|entry| (&entry.name, &entry.value)))
        );
    }
}
