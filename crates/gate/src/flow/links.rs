//! Finds the links in text, as a mail or chat program would make them clickable.

use super::Destination;
use super::destination::{MAX_DESTINATIONS, looks_like_a_host};

/// A bare `name.ending` is a link only with one of these. Many other endings are those of files too.
#[rustfmt::skip]
const COMMON_ENDINGS: &[&str] = &[
    "ai", "app", "au", "biz", "br", "ca", "ch", "click", "cloud", "cn", "co", "com", "de", "dev", "edu", "es", "eu",
    "example", "fr", "gg", "gov", "info", "invalid", "io", "it", "jp", "link", "ly", "me", "net", "nl", "online",
    "org", "page", "ru", "shop", "site", "test", "tk", "top", "tv", "uk", "us", "xyz",
];

/// No host ends in these.
#[rustfmt::skip]
const FILE_ENDINGS: &[&str] = &[
    "cpp", "css", "csv", "doc", "docx", "gif", "go", "htm", "html", "jpeg", "jpg", "js", "json", "jsx", "lock", "log",
    "pdf", "png", "pptx", "rb", "sql", "svg", "toml", "ts", "tsx", "txt", "xls", "xlsx", "xml", "yaml", "yml",
];

/// Quotes, brackets and dashes beyond ASCII. Full stops are left out, since a host name may hold them.
const TYPOGRAPHY: &str = "“”‘’„‚«»‹›「」『』（）【】，、；：！？–—…";

pub(super) fn in_text(text: &str, found: &mut Vec<Destination>) {
    let words = text.split(|c: char| c.is_whitespace() || "<>\"`|".contains(c)).flat_map(|word| word.split("]("));
    for word in words.filter(|word| word.contains(['.', ':'])) {
        if found.len() > MAX_DESTINATIONS {
            return found.push(Destination::Unclear("more links than can be checked".into()));
        }
        in_word(word, found);
    }
}

/// For an argument that may be where a fetch goes. Its key says so, or else its shape.
pub(super) fn in_unlabelled_argument(key: Option<&str>, text: &str, found: &mut Vec<Destination>) {
    let key = key.unwrap_or_default().to_ascii_lowercase();
    let is_named =
        ["url", "uri", "href", "host", "hostname", "domain", "endpoint"].iter().any(|name| key.ends_with(name));
    let names_a_file = ["path", "file", "filename"].iter().any(|name| key.ends_with(name));
    match text.trim() {
        "" => {}
        whole if names_a_file => in_text(whole, found),
        whole if is_named || (looks_like_a_host(whole) && !FILE_ENDINGS.contains(&&*ending(whole))) => {
            found.push(Destination::link(whole))
        }
        whole if whole.contains("://") && !whole.contains(' ') => found.push(Destination::link(whole)),
        whole => in_text(whole, found),
    }
}

/// One URL may hold another, so each place where one begins counts.
fn in_word(word: &str, found: &mut Vec<Destination>) {
    let lower = word.to_ascii_lowercase();
    let start_of_scheme = |colon: usize| {
        let before = lower.get(..colon)?;
        let letters = before.bytes().rev().take(32).take_while(u8::is_ascii_alphabetic).count();
        let is_web = before.ends_with("http") || before.ends_with("https");
        ((is_web && colon + 1 < word.len()) || (letters > 0 && lower.get(colon..)?.starts_with("://")))
            .then_some(colon - letters)
    };
    let starts: Vec<_> =
        lower.match_indices(':').filter_map(|(colon, _)| start_of_scheme(colon)).take(MAX_DESTINATIONS + 1).collect();
    found.extend(
        starts.iter().filter_map(|start| word.get(*start..)).map(|url| Destination::link(without_punctuation(url))),
    );

    let mut rest = word.get(..starts.first().copied().unwrap_or(word.len())).unwrap_or_default();
    while !rest.is_empty() && found.len() <= MAX_DESTINATIONS {
        let (piece, after) =
            rest.split_once(|c| "([{,;=*'!".contains(c) || TYPOGRAPHY.contains(c)).unwrap_or((rest, ""));
        let bare = without_punctuation(piece.trim_start_matches(['/', '\\', '.', '@', '_', '~']));
        let bare =
            bare.split_once(':').filter(|_| !looks_like_a_host(bare)).map_or(bare, |(_, after_a_label)| after_a_label);
        if is_bare_link(bare) || (piece.starts_with("//") && bare.contains('.')) {
            // What follows a comma or an equals sign is still part of it.
            let whole = rest.find(bare).and_then(|start| rest.get(start..)).filter(|_| bare.contains(['/', '?']));
            found.push(Destination::link(whole.map_or(bare, without_punctuation)));
        }
        rest = after;
    }
}

fn is_bare_link(text: &str) -> bool {
    let has_path = text.contains(['/', '?']) && !FILE_ENDINGS.contains(&&*ending(text));
    let begins_with_www = text.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("www."));
    looks_like_a_host(text) && (has_path || begins_with_www || COMMON_ENDINGS.contains(&&*ending(text)))
}

fn ending(text: &str) -> String {
    text.split(['/', '?', '#', ':'])
        .next()
        .and_then(|host| host.rsplit('.').next())
        .unwrap_or_default()
        .to_ascii_lowercase()
}

fn without_punctuation(link: &str) -> &str {
    link.trim_end_matches(|c| ".,;:!?)]}'*_".contains(c) || TYPOGRAPHY.contains(c))
}
