//! A client's config file, read into entries.

mod error;
mod syntax;
mod tables;

use std::path::{Path, PathBuf};
use std::{fmt, fs};

use serde_json::Value;
use zeroize::Zeroizing;

pub use self::error::FileError;
pub(crate) use self::error::Problem;
pub(crate) use self::syntax::{Format, json_options};
use crate::{Entry, EntryId};

/// A file in JSON (with comments and trailing commas) or TOML.
pub struct ConfigFile {
    pub(crate) path: PathBuf,
    pub(crate) text: Zeroizing<String>,
    pub(crate) format: Format,
    root: Value,
    entries: Vec<Entry>,
}

impl ConfigFile {
    /// The path is not opened: it tells the format, and later the client. For a file that does not
    /// exist yet, pass no bytes.
    pub fn parse(path: &Path, bytes: &[u8]) -> Result<Self, FileError> {
        Self::read(path, bytes).map_err(|problem| problem.of(path))
    }

    /// Every server in the file, Narthex's own entry included.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn entry(&self, id: &EntryId) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.id == *id)
    }

    /// A settings file that a client may keep beside its servers, if it is there and readable.
    pub(crate) fn open(path: &Path) -> Option<Self> {
        Self::read(path, &Zeroizing::new(fs::read(path).ok()?)).ok()
    }

    pub(crate) fn get(&self, keys: &[&str]) -> Option<&Value> {
        lookup(&self.root, keys)
    }

    pub(crate) fn strings(&self, keys: &[&str]) -> Vec<&str> {
        strings(&self.root, keys)
    }

    fn read(path: &Path, bytes: &[u8]) -> Result<Self, Problem> {
        let text = Zeroizing::new(narthex_files::decode(bytes)?);
        let format = Format::of(path, &text);
        let root = format.parse(&text)?;
        let entries = tables::entries(path, &root)?;
        Ok(Self { path: path.to_owned(), text, format, root, entries })
    }
}

impl fmt::Debug for ConfigFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConfigFile").field("path", &self.path).finish_non_exhaustive()
    }
}

fn lookup<'a>(root: &'a Value, keys: &[&str]) -> Option<&'a Value> {
    keys.iter().try_fold(root, |value, key| value.get(key))
}

fn strings<'a>(root: &'a Value, keys: &[&str]) -> Vec<&'a str> {
    let list = lookup(root, keys).and_then(Value::as_array);
    list.into_iter().flatten().filter_map(Value::as_str).collect()
}
