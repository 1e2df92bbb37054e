//! An entry of `self`, `known` or `public`.

use serde::Deserialize;

use super::Destination;
use crate::normalise_path;

/// Parsed like a destination, with this word standing in for each `*`.
const STAR: &str = "xstarx";

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Pattern(Destination);

impl Pattern {
    pub(super) fn matches(&self, destination: &Destination) -> bool {
        use Destination::{Email, Link, Name, Path};
        match (&self.0, destination) {
            (Email(pattern), Email(address)) => match pattern.split_once('@').zip(address.split_once('@')) {
                Some(((who, at), (local, domain))) => fits(who, local) && fits(at, domain),
                None => false,
            },
            (Link { host: at, rest: below }, Link { host, rest }) => fits(at, host) && is_below(below, rest),
            (Path(directory), Path(path)) => is_below(directory, path),
            (Name(pattern), Name(name)) => fits(pattern, name),
            _ => false,
        }
    }

    /// For where a match restricts: it takes in every spelling that a server might treat as the same.
    pub(super) fn may_match(&self, destination: &Destination) -> bool {
        use Destination::{Email, Link, Name, Path};
        let may_be_below = |directory: &str, path: &str| {
            let path = normalise_path(path.split(['?', '#']).next().unwrap_or_default());
            path.contains(['%', ';']) || is_below(&directory.to_lowercase(), &path.to_lowercase())
        };
        self.matches(destination)
            || match (&self.0, destination) {
                (Email(_), Email(address)) => address
                    .split_once('+')
                    .zip(address.split_once('@'))
                    .is_some_and(|((untagged, _), (_, domain))| self.matches(&Email(format!("{untagged}@{domain}")))),
                (Link { host: at, rest: below }, Link { host, rest }) => fits(at, host) && may_be_below(below, rest),
                (Path(directory), Path(path)) => is_below(&directory.to_lowercase(), &path.to_lowercase()),
                (Name(pattern), Name(name)) => fits(&pattern.to_lowercase(), &name.to_lowercase()),
                _ => false,
            }
    }
}

/// A `*` stands for no separator, so it cannot swallow a second name.
fn fits(pattern: &str, text: &str) -> bool {
    let Some((before, after)) = pattern.split_once(STAR) else { return pattern == text };
    let middle = text.strip_prefix(before).and_then(|rest| rest.strip_suffix(after));
    middle
        .is_some_and(|middle| !middle.is_empty() && middle.chars().all(|c| c.is_alphanumeric() || ".-_+'".contains(c)))
}

fn is_below(directory: &str, path: &str) -> bool {
    let directory = directory.trim_end_matches(STAR).trim_end_matches('/');
    // A server may decode these into a way back up.
    let climbs =
        |path: &str| ["%2e", "%2f", "%5c", "%25", "..;"].iter().any(|trick| path.to_ascii_lowercase().contains(trick));
    let is_inside = |rest: &str| {
        (rest.is_empty() || rest.starts_with(['/', '?', '#'])) && !climbs(rest.split('?').next().unwrap_or_default())
    };
    directory.is_empty() || path.strip_prefix(directory).is_some_and(is_inside)
}

impl TryFrom<String> for Pattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let at_most_one = |part: &str| part.matches(STAR).count() <= 1;
        // `*example.com` would take in evilexample.com.
        let is_domain = |host: &str| {
            !host.strip_prefix(STAR).and_then(|rest| rest.strip_prefix('.')).unwrap_or(host).contains(STAR)
        };
        let is_directory = |path: &str| {
            !path.strip_suffix(STAR).and_then(|rest| rest.strip_suffix('/')).unwrap_or(path).contains(STAR)
        };
        let is_usable = |parsed: &Destination| match parsed {
            Destination::Email(address) => {
                address.split_once('@').is_some_and(|(who, at)| at_most_one(who) && is_domain(at))
            }
            Destination::Link { host, rest } => is_domain(host) && is_directory(rest),
            Destination::Path(path) => is_directory(path),
            Destination::Name(name) => at_most_one(name) && name != STAR,
            Destination::Member(_) | Destination::Object(_) | Destination::Unclear(_) => false,
        };
        match Destination::parse(&text.replace('*', STAR)).as_slice() {
            [parsed] if is_usable(parsed) => Ok(Self(parsed.clone())),
            _ => Err(format!(
                "{text:?} is not like ada@example.com, *@example.com, *.example.com, example.com/docs, /srv/out or #team-*"
            )),
        }
    }
}
