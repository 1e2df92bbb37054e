//! `policies/*.cedar`, beside the config.

use std::io::ErrorKind;
use std::path::Path;

use crate::load::Source;
use crate::{Error, POLICY_DIRECTORY};

/// Each file's path in the home, and its text.
pub(crate) fn read(home: &Path) -> Result<Vec<(String, String)>, Error> {
    let directory = home.join(POLICY_DIRECTORY);
    let listed =
        std::fs::read_dir(&directory).and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
    let mut names: Vec<std::ffi::OsString> = match listed {
        Err(error) if error.kind() == ErrorKind::NotFound && !directory.is_symlink() => Vec::new(),
        listed => listed.map_err(|error| Error(format!("{}: {error}", directory.display())))?,
    };
    names.sort();
    // Editors leave files such as `.#a.cedar`.
    let names = names
        .iter()
        .map(|name| name.to_string_lossy())
        .filter(|name| name.to_lowercase().ends_with(".cedar") && !name.starts_with('.'));
    let sources = names.map(|name| {
        let name = format!("{POLICY_DIRECTORY}/{name}");
        let Source { path, text } = Source::read(home, &name)?;
        path.exists().then_some((name, text)).ok_or_else(|| Error(format!("{}: it cannot be read", path.display())))
    });
    sources.collect()
}
