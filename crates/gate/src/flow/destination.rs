//! Where something goes. Text is parsed before it is matched, and whatever two programs could read
//! in two ways is `Unclear`, which matches nothing.

use std::fmt;

use narthex_json::Json;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::normalise_path;

const MAX_LENGTH: usize = 2048;
const MAX_SHOWN: usize = 120;
/// In one call or one field. The rest count as one that is unclear.
pub(super) const MAX_DESTINATIONS: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Destination {
    Email(String),
    /// `host` includes a port that is not the usual one, and `rest` begins with `/`.
    Link {
        host: String,
        rest: String,
    },
    Path(String),
    /// A channel, a handle, an account number.
    Name(String),
    /// Of a capsule. No text is ever parsed as one.
    Member(String),
    /// One of a server's objects, whose audience has not been seen.
    Object(String),
    Unclear(String),
}

impl Destination {
    /// One string may hold several addresses.
    pub fn parse(text: &str) -> Vec<Self> {
        let text = text.trim();
        if text.is_empty() {
            Vec::new()
        } else if text.len() > MAX_LENGTH || text.contains(char::is_control) {
            vec![Self::unclear(text)]
        } else if text.contains("://") || text.starts_with("//") || looks_like_a_host(text) {
            vec![Self::link(text)]
        } else if text.starts_with('/') {
            vec![Self::Path(normalise_path(text))]
        } else if text.trim_start_matches('@').contains('@') {
            let mut is_quoted = false;
            let separates = |c: char| {
                is_quoted ^= c == '"';
                !is_quoted && matches!(c, ',' | ';')
            };
            let addresses = text.split(separates).map(str::trim).filter(|part| !part.is_empty());
            addresses.map(|part| email(part).unwrap_or_else(|| Self::unclear(part))).collect()
        } else if text.split(['/', '\\']).any(|part| part == "..") {
            vec![Self::unclear(text)]
        } else {
            vec![Self::Name(text.into())]
        }
    }

    /// All that an argument names, whatever its shape.
    pub(crate) fn in_argument(value: &Json, found: &mut Vec<Self>) {
        if found.len() > MAX_DESTINATIONS {
            return;
        }
        match (value.as_str(), value.as_array(), value.as_object()) {
            (Some(text), ..) => found.extend(Self::parse(&text)),
            (_, Some(items), _) => items.iter().for_each(|item| Self::in_argument(item, found)),
            (.., Some(members)) => {
                for (key, inner) in members.iter() {
                    let is_field = key.chars().all(|c| c.is_ascii_alphabetic() || c == '_')
                        && inner.as_str().is_none_or(|text| !text.is_empty());
                    found.extend(
                        Self::parse(key).into_iter().filter(|_| !is_field || inner.text() == "{}" || inner.is_null()),
                    );
                    Self::in_argument(inner, found);
                }
            }
            _ if value.is_null() => {}
            _ => found.push(Self::Name(value.text().chars().take(MAX_SHOWN).collect())),
        }
        if found.len() > MAX_DESTINATIONS {
            found.push(Self::Unclear("a list too long to check".into()));
        }
    }

    /// With or without its scheme. Parsers disagree about user names and backslashes, so those are unclear.
    pub(super) fn link(text: &str) -> Self {
        let (scheme, after) =
            text.split_once("://").filter(|(scheme, _)| !scheme.contains(['/', '?', '#'])).unwrap_or(("https", text));
        let authority = after.split(['/', '?', '#']).next().unwrap_or_default();
        let is_plain = text.len() <= MAX_LENGTH
            && !authority.is_empty()
            && authority.chars().all(|c| c.is_alphanumeric() || ".-_:[]".contains(c))
            && !text.contains(|c: char| c.is_whitespace() || c.is_control() || c == '\\');
        let url = Url::parse(&format!("{scheme}://{after}"))
            .ok()
            .filter(|url| is_plain && matches!(url.scheme(), "http" | "https"));
        let Some(url) = url else { return Self::unclear(text) };
        let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
        let host = format!("{}{port}", url.host_str().unwrap_or_default().trim_end_matches('.'));
        Self::Link { host, rest: url[url::Position::BeforePath..].into() }
    }

    pub(super) fn unclear(text: &str) -> Self {
        Self::Unclear(text.chars().take(MAX_SHOWN).collect())
    }

    pub(crate) fn host(&self) -> Option<&str> {
        if let Self::Link { host, .. } = self { Some(host) } else { None }
    }

    pub(super) fn is_clear(&self) -> bool {
        !matches!(self, Self::Unclear(_))
    }

    /// Short enough for a sentence.
    pub(super) fn brief(&self) -> String {
        let whole = self.to_string();
        let host = self.host().map_or(0, str::len);
        whole
            .char_indices()
            .nth(host + MAX_SHOWN)
            .and_then(|(end, _)| whole.get(..end))
            .map_or(whole.clone(), |start| format!("{start}…"))
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Email(text) | Self::Path(text) | Self::Name(text) | Self::Member(text) => f.write_str(text),
            Self::Link { host, rest } => write!(f, "{host}{}", if rest == "/" { "" } else { rest }),
            Self::Object(name) => write!(f, "the unseen audience of {name}"),
            Self::Unclear(text) => write!(f, "{text:?}"),
        }
    }
}

/// Whether the text up to its first slash is a name with a dot, an address, or `localhost`.
pub(super) fn looks_like_a_host(text: &str) -> bool {
    let authority = text.split(['/', '?', '#']).next().unwrap_or_default();
    let has_port = |(_, port): &(&str, &str)| !port.is_empty() && port.bytes().all(|byte| byte.is_ascii_digit());
    let host = authority.rsplit_once(':').filter(has_port).map_or(authority, |(host, _)| host);
    let ending = host.trim_end_matches('.').rsplit_once('.').map(|(_, ending)| ending);
    let is_ending =
        |ending: &str| ending.len() >= 2 && (ending.chars().all(char::is_alphabetic) || ending.starts_with("xn--"));
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse::<std::net::IpAddr>().is_ok()
        || (ending.is_some_and(is_ending) && is_host_name(host.trim_end_matches('.')))
}

fn is_host_name(host: &str) -> bool {
    host.split('.').all(|label| !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || "-_".contains(c)))
}

/// `a@b`, or `Name <a@b>`. Quotes, comments, `%` and `!` can all route mail elsewhere, and a name
/// with a slash could be read as a URL.
fn email(text: &str) -> Option<Destination> {
    let (name, address) = text.strip_suffix('>').and_then(|text| text.split_once('<')).unwrap_or(("", text));
    let (local, domain) = address.split_once('@')?;
    let is_plain = !name.contains(['@', '(', ':', '\\', '/', '?', '#'])
        && name.matches('"').count() % 2 == 0
        && !local.is_empty()
        && local.chars().all(|c| c.is_ascii_alphanumeric() || ".+-_'".contains(c))
        && domain.is_ascii()
        && is_host_name(domain);
    is_plain.then(|| Destination::Email(address.to_ascii_lowercase()))
}
