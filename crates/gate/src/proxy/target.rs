//! Where an HTTP request goes, and the patterns that a binding has for that.

use std::fmt;

use percent_encoding::percent_decode_str;
use serde::Deserialize;
use url::{Host, Url};

const HTTPS: u16 = 443;

/// A host in its one spelling, and a port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Site {
    host: Host,
    port: u16,
}

/// `api.example.com`, `*.example.com` or `localhost:8443`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct SitePattern {
    site: Site,
    is_wildcard: bool,
}

/// Decoded, and without doubled slashes, so that each path has one spelling.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct CleanPath(String);

/// A path and all below it. A segment `*` stands for any one.
#[derive(Debug)]
pub(super) struct PathPattern(CleanPath);

impl Site {
    pub fn parse(authority: &str) -> Option<Self> {
        let is_plain =
            authority.len() <= 260 && authority.chars().all(|c| c.is_ascii_alphanumeric() || ".-_:[]".contains(c));
        let url = Url::parse(&format!("https://{authority}")).ok().filter(|_| is_plain)?;
        let host = match url.host()?.to_owned() {
            Host::Domain(name) => Host::Domain(name.strip_suffix('.').unwrap_or(&name).into()),
            address => address,
        };
        Some(Self { host, port: url.port().unwrap_or(HTTPS) }).filter(|site| !site.name().split('.').any(str::is_empty))
    }

    /// Without brackets.
    pub fn name(&self) -> String {
        self.host.to_string().trim_matches(['[', ']']).into()
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// Whoever names an address, or `localhost`, knows where it leads.
    pub fn is_literal(&self) -> bool {
        !matches!(&self.host, Host::Domain(name) if name != "localhost")
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.port == HTTPS { self.host.fmt(f) } else { write!(f, "{}:{}", self.host, self.port) }
    }
}

impl SitePattern {
    pub fn matches(&self, site: &Site) -> bool {
        match (&self.site.host, &site.host) {
            (Host::Domain(parent), Host::Domain(name)) if self.is_wildcard => {
                self.site.port == site.port && name.strip_suffix(parent).is_some_and(|child| child.ends_with('.'))
            }
            _ => self.site == *site,
        }
    }
}

impl serde::Serialize for SitePattern {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{}{}", if self.is_wildcard { "*." } else { "" }, self.site))
    }
}

impl TryFrom<String> for SitePattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let parent = text.strip_prefix("*.");
        let is_narrow = |site: &Site| parent.is_none() || (!site.is_literal() && site.name().contains('.'));
        let site = Site::parse(parent.unwrap_or(&text)).filter(is_narrow);
        let rule = || format!("{text:?} is not a host such as api.example.com, *.example.com or localhost:8443");
        Ok(Self { site: site.ok_or_else(rule)?, is_wildcard: parent.is_some() })
    }
}

impl CleanPath {
    /// `None` if a server could take it for a way up, however often it decodes.
    pub fn parse(path: &str) -> Option<Self> {
        let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let once = decode(path.strip_prefix('/')?);
        let climbs = |segment: &str| matches!(segment.split([';', '\0']).next().map(str::trim), Some("." | ".."));
        let segments = once.split(['/', '\\']).filter(|segment| !segment.is_empty());
        (!decode(&decode(&once)).split(['/', '\\']).any(climbs)).then(|| Self(segments.collect::<Vec<_>>().join("/")))
    }
}

impl PathPattern {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let is_plain = |path: &CleanPath| {
            !text.contains(['?', '#', ' ']) && path.0.split('/').all(|segment| segment == "*" || !segment.contains('*'))
        };
        CleanPath::parse(text)
            .filter(is_plain)
            .map(Self)
            .ok_or(format!("{text:?} is not a path such as /v1/charges or /repos/*/issues"))
    }

    pub(super) fn matches(&self, path: &CleanPath) -> bool {
        self.compare(path, |wanted, given| wanted == given)
    }

    /// For where a match restricts: it takes in the spellings that a server might treat as the same.
    pub(super) fn may_match(&self, path: &CleanPath) -> bool {
        let stem = |segment: &str| segment.split([';', '.']).next().unwrap_or_default().to_lowercase();
        self.compare(path, |wanted, given| stem(wanted) == stem(given))
    }

    fn compare(&self, path: &CleanPath, is_same: impl Fn(&str, &str) -> bool) -> bool {
        let mut given = path.0.split_terminator('/');
        self.0
            .0
            .split_terminator('/')
            .all(|wanted| given.next().is_some_and(|given| wanted == "*" || is_same(wanted, given)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_matches_in_every_spelling_and_no_lookalike_does() {
        let matches = |pattern: &str, site: &str| {
            Site::parse(site).is_some_and(|site| SitePattern::try_from(pattern.to_owned()).unwrap().matches(&site))
        };
        for (pattern, site) in
            [("api.a.test", "API.a.test.:443"), ("*.a.test", "x.y.a.test"), ("127.0.0.1:8", "0x7f.1:8")]
        {
            assert!(matches(pattern, site), "{site}");
        }
        for site in [
            "a.test",
            "xa.test",
            "x.a.test:444",
            "x.a.test.evil.test",
            "x.a.test@evil.test",
            "evil.test/.a.test",
            ".a.test",
        ] {
            assert!(!matches("*.a.test", site), "{site}");
        }
        for pattern in ["*", "*.com", "https://a.test", "a.test/v1", "", "a.*.test"] {
            assert!(SitePattern::try_from(pattern.to_owned()).is_err(), "{pattern}");
        }
    }

    #[test]
    fn no_spelling_of_a_path_leaves_its_pattern() {
        let pattern = PathPattern::parse("/v1/*/items").unwrap();
        let matches = |path| CleanPath::parse(path).is_some_and(|path| pattern.matches(&path));
        assert!(["/v1/a/items", "//v1/a/%69tems/7/"].into_iter().all(matches));
        for path in [
            "/v1/a/itemsx",
            "/v1/items",
            "/v1/a/items/../../x",
            "/v1/a/items/%2e%2e/x",
            "/v1/a/items/..;/x",
            "/v1/a/items/%252e%252e%2fx",
            "/v1/a/items\\..\\x",
        ] {
            assert!(!matches(path), "{path}");
        }
        assert!(pattern.may_match(&CleanPath::parse("/V1/a/Items.json").unwrap()));
    }
}
