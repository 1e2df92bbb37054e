//! Adds and removes servers and identity providers, keeping the comments and layout of everything else.

use std::path::Path;

use toml_edit::{DocumentMut, Item, Table};

use crate::load::Source;
use crate::{Config, Error, FILE, LOCAL_FILE};

/// A change that is valid, and not yet written.
pub struct Draft {
    pub config: Config,
    changed: Vec<Source>,
}

impl Draft {
    /// Replaces any server of that name in the shared file.
    pub fn with_server(home: &Path, name: &str, server: &toml::Table) -> Result<Self, Error> {
        Self::with(home, ["servers", name], server, None)
    }

    /// Its label and who gets which role are replaced. Other keys that are not given stay as they are.
    pub fn with_provider(home: &Path, name: &str, provider: &toml::Table) -> Result<Self, Error> {
        Self::with(home, ["oidc", name], provider, Some(&["label", "default_role", "roles"]))
    }

    pub fn without_server(home: &Path, name: &str) -> Result<Self, Error> {
        Self::without(home, ["servers", name])
    }

    pub fn without_provider(home: &Path, name: &str) -> Result<Self, Error> {
        Self::without(home, ["oidc", name])
    }

    /// With `only`, the keys that it does not name are kept unless they are given.
    fn with(home: &Path, [section, name]: [&str; 2], keys: &toml::Table, only: Option<&[&str]>) -> Result<Self, Error> {
        let written: DocumentMut = keys.to_string().parse().map_err(|error| Error(format!("{error}")))?;
        let mut table = Table::new();
        for (key, item) in written.into_table() {
            // `env` and `headers` read best on one line.
            table.insert(&key, item.into_value().map_or_else(|item| item, Item::Value));
        }
        table.fmt();
        Self::edit(home, |file, document| {
            if file != FILE {
                return;
            }
            // In a file of nothing but comments, they would otherwise end up below the new table.
            if document.is_empty() {
                let comments = document.trailing().as_str().unwrap_or_default().trim_end().to_owned();
                table.decor_mut().set_prefix(if comments.is_empty() { comments } else { format!("{comments}\n\n") });
                document.set_trailing("");
            }
            let mut implicit = Table::new();
            implicit.set_implicit(true);
            let Some(all) = document.entry(section).or_insert(implicit.into()).as_table_like_mut() else { return };
            match all.get_mut(name).and_then(Item::as_table_like_mut).zip(only) {
                Some((old, replaced)) => {
                    replaced.iter().filter(|key| !table.contains_key(key)).for_each(|key| _ = old.remove(key));
                    table.iter().for_each(|(key, item)| _ = old.insert(key, item.clone()));
                }
                None => _ = all.insert(name, table.clone().into()),
            }
        })
    }

    /// From both files.
    fn without(home: &Path, [section, name]: [&str; 2]) -> Result<Self, Error> {
        Self::edit(home, |_, document| {
            let all = document.get_mut(section).and_then(Item::as_table_like_mut);
            let Some(Item::Table(removed)) = all.and_then(|all| all.remove(name)) else { return };
            // Comments that a blank line sets apart from the table are about more than this table.
            let above = removed.decor().prefix().and_then(|prefix| prefix.as_str()).unwrap_or_default();
            if let Some((kept, _)) = above.rsplit_once("\n\n").filter(|(kept, _)| kept.contains('#')) {
                let trailing = format!("{}{kept}\n", document.trailing().as_str().unwrap_or_default());
                document.set_trailing(trailing);
            }
        })
    }

    fn edit(home: &Path, mut change: impl FnMut(&str, &mut DocumentMut)) -> Result<Self, Error> {
        // A mistake that is there already is reported at the line where its author will find it.
        Config::load(home)?;
        let mut edited = |file| {
            let Source { path, text } = Source::read(home, file)?;
            let mut document: DocumentMut = text.parse().map_err(|error| Error(format!("{error}")))?;
            let before = document.to_string();
            change(file, &mut document);
            let after = document.to_string();
            let differs = after != before;
            let text = if text.contains("\r\n") { after.replace("\r\n", "\n").replace('\n', "\r\n") } else { after };
            Ok((Source { path, text }, differs))
        };
        let (shared, local) = (edited(FILE)?, edited(LOCAL_FILE)?);
        let config = Config::from_sources(home, &shared.0, &local.0)?;
        let changed = [shared, local].into_iter().filter(|(_, differs)| *differs).map(|(source, _)| source);
        Ok(Self { config, changed: changed.collect() })
    }

    pub fn save(self) -> Result<Config, Error> {
        for Source { path, text } in &self.changed {
            narthex_files::write_atomically(path, text.as_bytes()).map_err(|error| Error(error.to_string()))?;
        }
        Ok(self.config)
    }
}
