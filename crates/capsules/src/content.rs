//! An entry's bytes: what kind they are, and what an edit makes of them.

use serde_json::Value;

use crate::{Error, Result, Uri, ensure};

pub(crate) const JSON: &str = "application/json";

#[derive(Clone, Debug)]
pub enum Edit {
    /// Only if there is no such entry.
    Create(Vec<u8>),
    Replace(Vec<u8>),
    Append(String),
    /// `find` must occur exactly once.
    Substitute {
        find: String,
        put: String,
    },
    /// RFC 7396.
    Merge(Value),
    Delete,
}

impl Edit {
    /// `None` is no entry.
    pub(crate) fn apply(self, old: Option<&[u8]>) -> Result<Option<Vec<u8>>> {
        let old_text = || {
            text_of(old.ok_or(Error::NoEntry)?).ok_or(Error::Invalid("the entry is not text; replace it whole".into()))
        };
        Ok(Some(match self {
            Self::Create(bytes) | Self::Replace(bytes) => bytes,
            Self::Append(text) if old.is_none() => text.into(),
            Self::Append(text) => (old_text()? + &text).into(),
            Self::Substitute { find, put } => {
                let text = old_text()?;
                let is_unique =
                    !find.is_empty() && text.find(&find).is_some_and(|first| Some(first) == text.rfind(&find));
                ensure(is_unique, "`find` must occur exactly once in the entry; read it, and quote more")?;
                text.replacen(&find, &put, 1).into()
            }
            Self::Merge(patch) => {
                let not_json = |_| Error::Invalid("the entry is not JSON; to patch text, give `find`".into());
                let mut document = serde_json::from_str(&old_text()?).map_err(not_json)?;
                ensure(
                    ![&document, &patch].into_iter().any(has_rounded_number),
                    "a merge would round a number; patch it with `find`",
                )?;
                json_patch::merge(&mut document, &patch);
                format!("{document:#}\n").into()
            }
            Self::Delete => return old.map(|_| None).ok_or(Error::NoEntry),
        }))
    }

    pub(crate) fn needs_the_old(&self) -> bool {
        matches!(self, Self::Append(_) | Self::Substitute { .. } | Self::Merge(_))
    }
}

/// `None` for a binary blob. The bytes decide, so that no MIME type hides text from being judged.
pub fn text_of(bytes: &[u8]) -> Option<String> {
    let is_marked = matches!(bytes, [0xff, 0xfe, ..] | [0xfe, 0xff, ..]);
    (is_marked || !bytes.contains(&0)).then(|| narthex_files::decode(bytes).ok())?
}

pub(crate) fn is_json(text: &str) -> bool {
    serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
}

pub(crate) fn usual_type(uri: &Uri, text: Option<&str>) -> &'static str {
    match (uri.extension().as_deref(), text) {
        (Some("json"), Some(text)) if is_json(text) => JSON,
        (None | Some("md" | "markdown" | "mdx"), Some(_)) => "text/markdown",
        (_, Some(_)) => "text/plain",
        (Some("png"), None) => "image/png",
        (Some("jpg" | "jpeg"), None) => "image/jpeg",
        (Some("gif"), None) => "image/gif",
        (Some("webp"), None) => "image/webp",
        (Some("pdf"), None) => "application/pdf",
        (_, None) => "application/octet-stream",
    }
}

/// An integer beyond 64 bits has been read as a float.
fn has_rounded_number(value: &Value) -> bool {
    match value {
        Value::Number(number) => number.is_f64() && number.as_f64().is_some_and(|float| float.abs() >= 2_f64.powi(63)),
        Value::Array(items) => items.iter().any(has_rounded_number),
        Value::Object(members) => members.values().any(has_rounded_number),
        Value::Null | Value::Bool(_) | Value::String(_) => false,
    }
}
