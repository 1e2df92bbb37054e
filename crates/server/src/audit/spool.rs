//! Holds events while the vault is sealed and there is no key to chain them with.

use std::fs::OpenOptions;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use narthex_audit::{Event, PRUNE};

use crate::{Error, blocking};

/// Nothing runs while sealed, so past this size only records of refusals are lost.
const MAX_SIZE: u64 = 8 << 20;

pub(crate) async fn append(path: &Path, events: &[Event]) -> Result<(), Error> {
    // Each begins its own line, whatever a crash left at the end of the file.
    let lines: String =
        events.iter().filter_map(|event| serde_json::to_string(event).ok()).map(|line| format!("\n{line}")).collect();
    let mut file = OpenOptions::new().append(true).create(true).mode(0o600).open(path).map_err(Error::file(path))?;
    let write = move || -> io::Result<()> {
        if file.metadata()?.len() > MAX_SIZE {
            return Ok(());
        }
        file.write_all(lines.as_bytes())?;
        file.sync_data()
    };
    blocking(write).await.map_err(Error::file(path))
}

/// Whoever can write to the home can have written these, so each is marked, and none may account for missing records.
pub(super) fn read(path: &Path) -> Result<Vec<Event>, Error> {
    let bytes = unless_missing(std::fs::read(path), path)?;
    let events = bytes.split(|byte| *byte == b'\n').filter_map(|line| serde_json::from_slice::<Event>(line).ok());
    Ok(events.filter(|event| event.action != PRUNE).map(|event| Event { spooled: true, node: None, ..event }).collect())
}

pub(super) fn clear(path: &Path) -> Result<(), Error> {
    unless_missing(std::fs::remove_file(path), path)
}

fn unless_missing<T: Default>(result: io::Result<T>, path: &Path) -> Result<T, Error> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(T::default()),
        result => result.map_err(Error::file(path)),
    }
}
