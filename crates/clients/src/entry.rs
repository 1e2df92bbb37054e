//! One server as a client's file describes it.

use std::fmt;
use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::ServerName;

/// Which entry of a file is meant.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct EntryId {
    /// The keys that lead to the entry's table, such as `["mcp", "servers"]`.
    pub table: Vec<String>,
    pub name: String,
}

impl EntryId {
    pub(crate) fn keys(&self) -> Vec<&str> {
        self.table.iter().chain([&self.name]).map(String::as_str).collect()
    }

    /// The directory, for an entry in one of the per-project tables of `~/.claude.json`.
    pub(crate) fn project(&self) -> Option<&Path> {
        match self.table.as_slice() {
            [root, directory, _] if root == "projects" => Some(Path::new(directory)),
            _ => None,
        }
    }
}

/// An entry as written, secrets included. It may be malformed; [`Entry::translate`] tells.
#[derive(Clone)]
pub struct Entry {
    pub(crate) id: EntryId,
    pub(crate) file: PathBuf,
    pub(crate) content: Value,
    /// Whether a list elsewhere in the same file switches the entry off.
    pub(crate) excluded: bool,
}

impl Entry {
    pub fn id(&self) -> &EntryId {
        &self.id
    }

    /// The client's name for the server, with its project if it has one. Safe for a terminal.
    pub fn display_name(&self) -> String {
        let name = match self.id.project() {
            Some(project) => format!("{} (in {})", self.id.name, project.display()),
            None => self.id.name.clone(),
        };
        name.replace(char::is_control, "\u{fffd}")
    }

    pub fn server_name(&self) -> ServerName {
        ServerName::new(&self.id.name)
    }

    /// SHA-256 of the content in hex, whatever its layout, comments and key order.
    ///
    /// The content includes its secrets, so a weak password can be guessed against this.
    pub fn fingerprint(&self) -> String {
        let mut canonical = self.content.clone();
        canonical.sort_all_objects();
        hex::encode(digest(&SHA256, canonical.to_string().as_bytes()))
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry").field("id", &self.id).finish_non_exhaustive()
    }
}
