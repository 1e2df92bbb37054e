//! Destinations: where we call one clear, another parser does not find a different one in the same text.

use narthex_gate::Destination;

pub fn check(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let (text, found) = (text.trim(), Destination::parse(&text));
    assert_eq!(found.is_empty(), text.is_empty());
    if found.iter().all(|one| matches!(one, Destination::Email(_))) {
        assert_eq!(found.len(), text.matches('@').count(), "an address went unseen");
    }
    for one in &found {
        match one {
            Destination::Email(address) => assert!(text.to_ascii_lowercase().contains(address)),
            Destination::Link { host, .. } => check_host(text, host),
            Destination::Path(path) => {
                assert!(path.starts_with('/') && !path.split('/').any(|part| part == ".."));
                assert!(!path.contains("//"));
            }
            _ => {}
        }
    }
}

/// `http` follows RFC 3986, and our `url` the WHATWG, which alone gives addresses and non-ASCII names one spelling.
fn check_host(text: &str, ours: &str) {
    let has_scheme = text.split_once("://").is_some_and(|(scheme, _)| !scheme.contains(['/', '?', '#']));
    let Ok(uri) = if has_scheme { text.to_owned() } else { format!("https://{text}") }.parse::<http::Uri>() else {
        return;
    };
    let name = ours.rsplit_once(':').map_or(ours, |(name, _)| name);
    if text.is_ascii() && !ours.starts_with('[') && name.parse::<std::net::Ipv4Addr>().is_err() {
        assert_eq!(uri.host().unwrap().trim_end_matches('.').to_ascii_lowercase(), name);
    }
}
