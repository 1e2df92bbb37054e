//! The names that tools and prompts go by where several servers share one endpoint.

use aws_lc_rs::digest::{SHA256, digest};

pub const SEPARATOR: &str = "__";

/// Cursor allows 60 characters for its own name for us, `narthex`, a separator, and the tool.
const MAX_LENGTH: usize = 52;
const HASH_BYTES: usize = 4;

/// `server__name`, made acceptable to every client. A name that had to change ends in a hash of
/// the original, so it is the same whatever else the server offers.
pub fn qualify(server: &str, name: &str) -> String {
    let allowed = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
    let plain = format!("{server}{SEPARATOR}{name}");
    if plain.len() <= MAX_LENGTH && plain.chars().all(allowed) {
        return plain;
    }
    let kept = plain.chars().map(|c| if allowed(c) { c } else { '_' }).take(MAX_LENGTH - 2 * HASH_BYTES - 1);
    let hash: Vec<u8> = digest(&SHA256, name.as_bytes()).as_ref().iter().copied().take(HASH_BYTES).collect();
    format!("{}_{}", kept.collect::<String>(), hex::encode(hash))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_change_only_when_they_must_and_then_always_alike() {
        assert_eq!(qualify("files", "read-file_2"), "files__read-file_2");
        assert_eq!(qualify("s", "a.b"), "s__a_b_2e7336dc");
        assert_ne!(qualify("s", "a.b"), qualify("s", "a/b"));
        assert_eq!(qualify("s", &"é".repeat(100)).len(), MAX_LENGTH);
    }
}
