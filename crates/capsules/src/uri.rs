//! URIs are made canonical here, once. Everything after compares them byte by byte.

use std::fmt;
use std::ops::Range;

use narthex_audit::is_invisible;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::{Error, Result, ensure};

const MAX_LENGTH: usize = 512;
/// With room for a suffix in a file's name.
const MAX_SEGMENT: usize = 240;
/// They sort before and after every character that a URI may hold.
const FIRST: char = '\u{1}';
const LAST: char = char::MAX;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'/');

/// `scheme://path`, with its escapes undone, in Unicode's form C.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct Uri(String);

/// The start of a URI, from its scheme on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct Prefix(String);

impl Uri {
    pub fn parse(text: &str) -> Result<Self> {
        let Prefix(uri) = Prefix::parse(text)?;
        ensure(!uri.ends_with('/'), "a URI ends with an entry's name, such as notes://plans/q3.md").map(|()| Self(uri))
    }

    /// What was canonical when it was stored stays readable, whatever the rules have become.
    pub(crate) fn stored(text: String) -> Self {
        Self(text)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn scheme(&self) -> &str {
        self.0.split_once("://").unwrap_or_default().0
    }

    pub fn path(&self) -> &str {
        self.0.split_once("://").unwrap_or_default().1
    }

    /// For clients that parse it.
    pub fn encoded(&self) -> String {
        format!("{}://{}", self.scheme(), utf8_percent_encode(self.path(), ESCAPED))
    }

    /// Whether it is meant to be followed, and not only read.
    pub fn steers(&self) -> bool {
        matches!(self.scheme(), "guidance" | "skills")
    }

    pub(crate) fn extension(&self) -> Option<String> {
        Some(self.0.rsplit('/').next()?.rsplit_once('.')?.1.to_ascii_lowercase())
    }
}

impl Prefix {
    pub fn parse(text: &str) -> Result<Self> {
        let too_long = "a URI is at most 512 bytes long, and each part of its path at most 240";
        ensure(text.len() <= 3 * MAX_LENGTH, too_long)?;
        let (scheme, path) = text.split_once("://").unwrap_or_default();
        let scheme = scheme.to_ascii_lowercase();
        ensure(is_scheme(&scheme), "a URI begins with a scheme, such as docs:// or notes://")?;
        let path = percent_decode_str(path)
            .decode_utf8()
            .map_err(|_| Error::Invalid("a URI's escapes must be UTF-8".into()))?;
        let path: String = path.nfc().collect();
        for segment in path.strip_suffix('/').unwrap_or(&path).split('/').filter(|_| !path.is_empty()) {
            ensure(segment.len() <= MAX_SEGMENT, too_long)?;
            check_segment(segment)?;
        }
        let uri = format!("{scheme}://{path}");
        ensure(uri.len() <= MAX_LENGTH, too_long).map(|()| Self(uri))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// By whole segments: `docs://api` holds `docs://api/v1`, and not `docs://api-keys`.
    pub fn holds(&self, uri: &Uri) -> bool {
        uri.0
            .strip_prefix(&self.0)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('/') || self.0.ends_with('/'))
    }

    /// By letters, which is the wider reading, and so the one for denying.
    pub(crate) fn begins(&self, uri: &Uri) -> bool {
        uri.0.starts_with(&self.0)
    }

    /// [`holds`](Self::holds), for the database.
    pub(crate) fn held(&self) -> Vec<Range<String>> {
        match self.0.ends_with('/') {
            true => vec![self.begun()],
            false => vec![self.0.clone()..format!("{self}{FIRST}"), Self(format!("{self}/")).begun()],
        }
    }

    /// [`begins`](Self::begins), for the database.
    pub(crate) fn begun(&self) -> Range<String> {
        self.0.clone()..format!("{self}{LAST}")
    }
}

pub(crate) fn is_scheme(name: &str) -> bool {
    name.len() <= 32
        && name.starts_with(|c: char| c.is_ascii_lowercase())
        && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-')
}

/// Nothing passes that a file system or another decoder could take for a way up, nor a name such as `.git`.
fn check_segment(segment: &str) -> Result<()> {
    let plain: String = segment.nfkc().collect();
    let is_escape =
        |three: &[u8]| matches!(three, [b'%', high, low] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit());
    let is_unfit = |c: char| c.is_control() || (is_invisible(c) && c != '\u{fe0f}') || matches!(c, '/' | '\\' | LAST);
    ensure(!plain.is_empty() && !plain.starts_with('.'), "no part of a URI's path may be empty or begin with a dot")?;
    ensure(
        !plain.contains(is_unfit) && plain.trim() == plain,
        "a URI may hold no backslash or hidden character, and no space at a part's end",
    )?;
    ensure(!plain.as_bytes().windows(3).any(is_escape), "a URI may be percent-encoded only once")
}

macro_rules! as_text {
    ($($kind:ty),+) => {$(
        impl TryFrom<String> for $kind {
            type Error = Error;

            fn try_from(text: String) -> Result<Self> {
                Self::parse(&text)
            }
        }

        impl fmt::Display for $kind {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }
    )+};
}

as_text!(Uri, Prefix);
