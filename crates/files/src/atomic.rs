//! Replaces a file so that a crash, or a client reading it meanwhile, never sees half of it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{self, Path, PathBuf};

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

#[derive(Debug, thiserror::Error)]
#[error("cannot write {path}: {cause}; check that you own it and may write to its directory")]
pub struct WriteError {
    path: PathBuf,
    cause: io::Error,
}

/// Keeps the file's mode and owner; a new file gets mode 0600, and its directories are created.
/// A symbolic link stays one, as dotfile managers need: its target is replaced.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<(), WriteError> {
    let written = follow_links(path).and_then(|target| replace(&target, bytes));
    written.map_err(|cause| WriteError { path: path.to_owned(), cause })
}

/// Unlike `canonicalize`, this works when the target does not exist yet.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        if !path.is_symlink() {
            return Ok(path);
        }
        let target = path.read_link()?;
        path.pop();
        path.push(target);
    }
    Err(io::Error::other("its symbolic links form a loop"))
}

fn replace(target: &Path, bytes: &[u8]) -> io::Result<()> {
    let directory = target.parent().ok_or(io::ErrorKind::IsADirectory)?;
    fs::create_dir_all(directory)?;
    let mut temporary = tempfile::Builder::new().prefix(".narthex-").tempfile_in(directory)?;
    temporary.write_all(bytes)?;
    match fs::metadata(target) {
        Ok(old) => inherit(temporary.as_file(), &old)?,
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        Err(error) => return Err(error),
    }
    temporary.as_file().sync_all()?;
    temporary.persist(target)?;
    File::open(directory)?.sync_all()
}

fn inherit(file: &File, old: &fs::Metadata) -> io::Result<()> {
    let new = file.metadata()?;
    // The owner first, because changing it can clear mode bits.
    if (new.uid(), new.gid()) != (old.uid(), old.gid()) {
        fchown(file, Some(old.uid()), Some(old.gid()))?;
    }
    file.set_permissions(old.permissions())
}
