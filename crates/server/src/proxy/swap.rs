//! Finds placeholders in a request's head, and puts values in their place.

use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName, HeaderValue};
use memchr::memmem::find_iter;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, percent_encode};

use super::pass::{LENGTH, PREFIX};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Position {
    /// After any scheme in `Authorization`.
    Bearer,
    /// As the name or the password in `Authorization: Basic`.
    Basic,
    Header(HeaderName),
    Query(String),
    /// Where no value is ever put.
    Elsewhere,
}

/// What may hold a placeholder.
pub(super) struct Head {
    pub(super) path: String,
    pub(super) query: Option<String>,
    pub(super) headers: HeaderMap,
}

impl Position {
    pub(super) fn parse_all(written: &[String]) -> Result<Vec<Self>, String> {
        let parse = |text: &String| {
            let position = match text.split_once(':').unwrap_or((text, "")) {
                ("bearer", "") => Some(Self::Bearer),
                ("basic", "") => Some(Self::Basic),
                ("header", name) => name.parse().ok().map(Self::of_header),
                ("query", name) => Some(Self::Query(name.into())).filter(|_| !name.is_empty()),
                _ => None,
            };
            position.ok_or(format!("{text:?} is not bearer, basic, header:NAME or query:NAME"))
        };
        if written.is_empty() { Ok(vec![Self::Bearer, Self::Basic]) } else { written.iter().map(parse).collect() }
    }

    /// As `--in` takes it.
    pub(super) fn name(&self) -> String {
        match self {
            Self::Bearer => "bearer".into(),
            Self::Basic => "basic".into(),
            Self::Header(name) => format!("header:{name}"),
            Self::Query(name) => format!("query:{name}"),
            Self::Elsewhere => "a place that is not for credentials".into(),
        }
    }

    fn of_header(name: HeaderName) -> Self {
        if name == AUTHORIZATION { Self::Bearer } else { Self::Header(name) }
    }
}

impl Head {
    pub(super) fn placeholders(&self) -> Vec<(String, Position)> {
        let mut found = Vec::new();
        self.each_place(|text, position| {
            // Beside other text a value could be split, cut or quoted back in a way that no scrubber knows.
            let is_alone = text.len() == LENGTH;
            found.extend(
                placeholders_in(text).map(|it| (it, if is_alone { position.clone() } else { Position::Elsewhere })),
            );
        });
        found
    }

    /// Each place, decoded.
    pub(super) fn each_place(&self, mut visit: impl FnMut(&[u8], Position)) {
        visit(&decode(&self.path), Position::Elsewhere);
        for (name, value) in self.query.iter().flat_map(|query| pairs(query)) {
            visit(&decode(name), Position::Elsewhere);
            visit(&decode(value), Position::Query(String::from_utf8_lossy(&decode(name)).into()));
        }
        for (name, value) in &self.headers {
            visit(name.as_ref(), Position::Elsewhere);
            match basic(name, value) {
                Some(pair) => pair.splitn(2, |byte| *byte == b':').for_each(|part| visit(part, Position::Basic)),
                None => {
                    let (scheme, credential) = split_scheme(value.as_bytes());
                    visit(scheme, Position::Elsewhere);
                    visit(credential, Position::of_header(name.clone()));
                }
            }
        }
    }

    /// For one that has been found only where it may be. The value is fit for a header.
    pub(super) fn swap(&mut self, placeholder: &str, value: &[u8]) {
        let pick = |part: &[u8]| if part == placeholder.as_bytes() { value.to_vec() } else { part.to_vec() };
        let in_pair = |pair: &str| match pair.split_once('=') {
            Some((name, old)) if decode(old) == placeholder.as_bytes() => {
                format!("{name}={}", percent_encode(value, NON_ALPHANUMERIC))
            }
            _ => pair.into(),
        };
        self.query = self.query.as_ref().map(|query| query.split('&').map(in_pair).collect::<Vec<_>>().join("&"));
        for (name, header) in &mut self.headers {
            let (scheme, credential) = split_scheme(header.as_bytes());
            let credential = match basic(name, header) {
                Some(pair) => BASE64_STANDARD
                    .encode(pair.splitn(2, |byte| *byte == b':').map(pick).collect::<Vec<_>>().join(&b':'))
                    .into(),
                None => pick(credential),
            };
            if let Ok(swapped) = HeaderValue::try_from([scheme, &credential].concat()) {
                *header = swapped;
            }
        }
    }
}

pub(super) fn placeholders_in(text: &[u8]) -> impl Iterator<Item = String> {
    let whole = find_iter(text, PREFIX).filter_map(|start| text.get(start..start + LENGTH));
    whole
        .filter(|found| found.iter().skip(PREFIX.len()).all(u8::is_ascii_hexdigit))
        .map(|found| String::from_utf8_lossy(found).into())
}

/// The scheme keeps its space. Without one, it is empty.
fn split_scheme(value: &[u8]) -> (&[u8], &[u8]) {
    let is_scheme = |length: &usize| value.iter().take(*length).all(|byte| byte.is_ascii_alphabetic() || *byte == b'-');
    value.split_at(value.iter().position(|byte| *byte == b' ').filter(is_scheme).map_or(0, |length| length + 1))
}

fn basic(name: &HeaderName, value: &HeaderValue) -> Option<Vec<u8>> {
    let (scheme, encoded) = split_scheme(value.as_bytes());
    (name == AUTHORIZATION && scheme.eq_ignore_ascii_case(b"basic ")).then(|| BASE64_STANDARD.decode(encoded).ok())?
}

fn pairs(query: &str) -> impl Iterator<Item = (&str, &str)> {
    query.split('&').map(|pair| pair.split_once('=').unwrap_or((pair, "")))
}

fn decode(text: &str) -> Vec<u8> {
    percent_decode_str(text).collect()
}
