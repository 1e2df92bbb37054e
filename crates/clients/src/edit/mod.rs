//! Pointing a client at Narthex, and undoing that. Each function returns the file's new text.

mod draft;
mod json;
mod toml;

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use self::draft::Draft;
use crate::file::{Format, Problem};
use crate::{Client, ConfigFile, Entry, EntryId, FileError};

const NARTHEX: &str = "narthex";

/// The keys of our entry that an install decides. Any others, such as approvals, are the user's.
const LAUNCH_KEYS: &[&str] = &[
    "type",
    "transport",
    "transportType",
    "command",
    "args",
    "env",
    "url",
    "serverUrl",
    "httpUrl",
    "headers",
    "http_headers",
    "env_http_headers",
    "bearer_token_env_var",
    "disabled",
    "enabled",
];

/// Gemini CLI starts only the servers named here, if any are.
const ALLOWED: &[&str] = &["mcp", "allowed"];

/// How a client starts Narthex.
#[derive(Clone)]
pub struct Launch {
    /// An absolute path, since desktop clients have a short `PATH`.
    pub command: String,
    pub args: Vec<String>,
    pub env: BTreeMap<String, String>,
}

impl ConfigFile {
    /// Adds or updates the entry `narthex` and removes the given entries, where they still exist.
    pub fn install(&self, client: Client, launch: &Launch, remove: &[EntryId]) -> Result<String, FileError> {
        let id = self.narthex_id(client);
        if self.entry(&id).is_some_and(|entry| !entry.is_narthex()) && !remove.contains(&id) {
            return Err(Problem::NameTaken.of(&self.path));
        }
        Draft::edit(self, |draft| add_narthex(draft, &id, &launch.settings(client), remove))
    }

    /// Removes entries and adds nothing, for files other than the one that gets `narthex`.
    pub fn remove(&self, ids: &[EntryId]) -> Result<String, FileError> {
        Draft::edit(self, |draft| ids.iter().try_for_each(|id| draft.remove(&id.keys())))
    }

    /// Removes `narthex` and brings the removed entries back from the backup. Edits made since are
    /// kept, so an entry that the user has added again is left as it is now.
    pub fn uninstall(&self, backup: &[u8], removed: &[EntryId]) -> Result<String, FileError> {
        let backup = Self::parse(&self.path, backup)?;
        if self.is_unedited_since(&backup, removed) {
            return Ok(backup.text.to_string());
        }
        Draft::edit(self, |draft| {
            let ours = self.narthex_entry().map(Entry::id);
            for entry in backup.entries().iter().filter(|entry| removed.contains(&entry.id)) {
                if Some(&entry.id) == ours {
                    draft.remove(&entry.id.keys())?;
                }
                draft.restore(&entry.id.keys(), &backup)?;
            }
            ours.map_or(Ok(()), |id| remove_narthex(draft, id, &backup))
        })
    }

    /// Whether installing into the backup gives exactly this file, so that the backup's own text is
    /// the best way back.
    fn is_unedited_since(&self, backup: &Self, removed: &[EntryId]) -> bool {
        let replayed = match self.narthex_entry() {
            Some(Entry { id, content: Value::Object(settings), .. }) => {
                Draft::edit(backup, |draft| add_narthex(draft, id, settings, removed))
            }
            _ => backup.remove(removed),
        };
        // To most clients an empty file is not valid JSON.
        let usable = backup.format == Format::Toml || !backup.text.trim().is_empty();
        usable && backup.narthex_entry().is_none() && replayed.is_ok_and(|text| text == *self.text)
    }

    fn narthex_entry(&self) -> Option<&Entry> {
        let is_ours = |e: &&Entry| e.id.name == NARTHEX && e.id.project().is_none();
        self.entries().iter().filter(is_ours).find(|entry| entry.is_narthex())
    }

    fn narthex_id(&self, client: Client) -> EntryId {
        let table: &[&str] = match client {
            Client::VsCode if self.path.ends_with("settings.json") => &["mcp", "servers"],
            Client::VsCode => &["servers"],
            Client::Zed => &["context_servers"],
            Client::Codex => &["mcp_servers"],
            _ => &["mcpServers"],
        };
        EntryId { table: table.iter().map(|&key| key.to_owned()).collect(), name: NARTHEX.into() }
    }
}

fn add_narthex(
    draft: &mut Draft,
    id: &EntryId,
    settings: &Map<String, Value>,
    remove: &[EntryId],
) -> Result<(), Problem> {
    let keys = id.keys();
    if draft.file().entry(id).is_some_and(Entry::is_narthex) {
        for &key in LAUNCH_KEYS {
            let keys = [keys.as_slice(), &[key]].concat();
            match settings.get(key) {
                Some(value) => draft.set(&keys, value)?,
                None => draft.remove(&keys)?,
            }
        }
    } else {
        draft.set(&keys, &Value::Object(settings.clone()))?;
    }
    // Removing comes second, so that the table is never empty and keeps its layout.
    for other in remove.iter().filter(|&other| other != id) {
        draft.remove(&other.keys())?;
    }
    let allowed = draft.file().strings(ALLOWED);
    if !allowed.is_empty() && !allowed.contains(&NARTHEX) {
        draft.set(ALLOWED, &json!([allowed, vec![NARTHEX]].concat()))?;
    }
    Ok(())
}

fn remove_narthex(draft: &mut Draft, id: &EntryId, backup: &ConfigFile) -> Result<(), Problem> {
    let mut keys = id.keys();
    if draft.file().entry(id).is_some_and(Entry::is_narthex) {
        draft.remove(&keys)?;
    }
    // Tables that only the install needed go too.
    while keys.pop().is_some() && backup.get(&keys).is_none() {
        if draft.file().get(&keys) == Some(&json!({})) {
            draft.remove(&keys)?;
        }
    }
    let (ours, others): (Vec<_>, Vec<_>) = draft.file().strings(ALLOWED).into_iter().partition(|&name| name == NARTHEX);
    // An emptied list would allow every server.
    if !ours.is_empty() && !others.is_empty() && !backup.strings(ALLOWED).contains(&NARTHEX) {
        draft.set(ALLOWED, &json!(others))?;
    }
    Ok(())
}

impl Launch {
    fn settings(&self, client: Client) -> Map<String, Value> {
        let mut settings = Map::new();
        if matches!(client, Client::ClaudeCode | Client::Cursor | Client::VsCode) {
            settings.insert("type".into(), json!("stdio"));
        }
        settings.insert("command".into(), json!(self.command));
        settings.insert("args".into(), json!(self.args));
        if !self.env.is_empty() {
            settings.insert("env".into(), json!(self.env));
        }
        settings
    }
}
