//! The parameters of an OAuth request, from a query or a form.

use narthex_gate::{Scopes, Vocabulary};
use url::Url;

use super::Fault;

const MAX_RESOURCE: usize = 256;

pub(super) struct Params(Vec<(String, String)>);

impl Params {
    /// One without a value counts as absent. Some clients send JSON.
    pub(super) fn parse(encoded: &[u8]) -> Self {
        let mut pairs: Vec<(String, String)> = match serde_json::from_slice::<serde_json::Map<_, _>>(encoded) {
            Ok(object) => object.into_iter().filter_map(|(name, value)| Some((name, value.as_str()?.into()))).collect(),
            Err(_) => url::form_urlencoded::parse(encoded).into_owned().collect(),
        };
        pairs.retain(|(_, value)| !value.is_empty());
        Self(pairs)
    }

    pub(super) fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |(other, _)| other == name).map(|(_, value)| &**value)
    }

    /// Two values could be read in two ways.
    pub(super) fn get<'a>(&'a self, name: &'a str) -> Result<Option<&'a str>, Fault> {
        let first = self.all(name).next();
        match self.all(name).all(|value| Some(value) == first) {
            true => Ok(first),
            false => Err(Fault::new("invalid_request", format!("`{name}` is given twice."))),
        }
    }

    pub(super) fn require<'a>(&'a self, name: &'a str) -> Result<&'a str, Fault> {
        self.get(name)?.ok_or_else(|| Fault::new("invalid_request", format!("The request needs `{name}`.")))
    }

    /// `None` if it names none that exists here. Clients add their own, such as `openid`.
    pub(super) fn scopes(&self, known: &Vocabulary) -> Option<Scopes> {
        let names: Vec<_> = self.all("scope").flat_map(|list| list.split([' ', ','])).collect();
        Some(known.select(&names)).filter(|scopes| !scopes.is_empty())
    }

    /// The path of the endpoint that `resource` names (RFC 8707). `None` if it names none, or only our origin.
    pub(super) fn resource(&self, origin: &str) -> Result<Option<String>, Fault> {
        let wrong = || {
            Fault::new(
                "invalid_target",
                format!("`resource` must be one endpoint: {origin}/mcp or {origin}/mcp/SERVER."),
            )
        };
        let Some(resource) = self.get("resource").map_err(|_| wrong())? else { return Ok(None) };
        let url = Url::parse(resource)
            .ok()
            .filter(|url| url.origin().ascii_serialization() == origin && url.fragment().is_none());
        match url.as_ref().map(|url| url.path().trim_end_matches('/')) {
            Some("") => Ok(None),
            Some(path) if is_endpoint(path) => Ok(Some(path.into())),
            _ => Err(wrong()),
        }
    }
}

/// By its shape alone: which servers exist is not for strangers to learn.
pub(super) fn is_endpoint(path: &str) -> bool {
    let plain = path.len() <= MAX_RESOURCE && path.chars().all(|c| c.is_ascii_alphanumeric() || "/_-".contains(c));
    plain && (path == "/mcp" || path.starts_with("/mcp/"))
}
