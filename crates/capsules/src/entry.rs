//! One version of an entry, less its content.

use std::sync::Arc;
use std::time::SystemTime;

use narthex_store::VersionRow;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Author, Error, Result, Risk, Uri, ensure, layout};

pub(crate) const SERVED: &str = "served";
pub(crate) const PENDING: &str = "pending";
pub(crate) const REPLACED: &str = "replaced";
pub(crate) const REJECTED: &str = "rejected";
const MAX_FILES: usize = 20;

#[derive(Clone, Debug)]
pub struct Entry {
    pub uri: Uri,
    pub version: u64,
    pub size: u64,
    /// `None` if this version deleted the entry.
    pub sha256: Option<String>,
    /// Only its writer is given it.
    pub awaits_review: bool,
    pub written_at: SystemTime,
    pub details: Details,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Details {
    #[serde(flatten)]
    pub author: Author,
    pub reviewed_by: Option<Arc<str>>,
    pub mime_type: String,
    pub risk: Risk,
    /// In the server's words.
    pub risk_reasons: Vec<String>,
    pub commit: Option<String>,
    pub files: Vec<String>,
    /// Where it stood in the folder that it was imported from.
    pub imported_as: Option<String>,
}

/// What a writer may say about its content.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Notes {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mime_type: Option<String>,
    /// It can only raise the class.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub risk: Option<Risk>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commit: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<String>,
}

impl Entry {
    pub(crate) fn read(row: &VersionRow) -> Result<Self> {
        Ok(Self {
            uri: Uri::stored(row.uri.clone()),
            version: row.version,
            size: row.size,
            sha256: row.hash.clone(),
            awaits_review: row.state == PENDING,
            written_at: row.created_at,
            details: serde_json::from_str(&row.details).map_err(|_| Error::Unreadable("entry"))?,
        })
    }
}

impl Notes {
    /// These stand in the server's own footer, so none has room for a sentence.
    pub(crate) fn check(&self, imported_as: Option<&str>) -> Result<()> {
        let made_of = |text: &str, most: usize, signs: &str| {
            (1..=most).contains(&text.len()) && text.chars().all(|c| c.is_alphanumeric() || signs.contains(c))
        };
        let is_type = |text: &str| text.is_ascii() && text.matches('/').count() == 1 && made_of(text, 100, "/.+-");
        ensure(self.mime_type.as_deref().is_none_or(is_type), "a MIME type is written like text/markdown")?;
        let is_commit =
            |text: &str| (4..=64).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        ensure(self.commit.as_deref().is_none_or(is_commit), "a commit is 4 to 64 hex digits")?;
        ensure(
            self.files.len() <= MAX_FILES && self.files.iter().all(|file| made_of(file, 200, "/._-+@:#[]()")),
            "`files` is up to 20 paths of up to 200 bytes, without spaces or quotes",
        )?;
        imported_as.map_or(Ok(()), layout::check_file)
    }
}
