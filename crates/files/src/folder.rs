//! A directory that no path and no symbolic link leads out of, even one that is made meanwhile.

use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;

use cap_std::ambient_authority;
use cap_std::fs::Dir;

const MAX_DEPTH: usize = 64;

pub struct Folder(Dir);

#[derive(Default)]
pub struct Listing {
    /// Sorted, with `/` between the parts.
    pub files: Vec<String>,
    /// Each with the reason.
    pub passed_over: Vec<(String, &'static str)>,
}

impl Folder {
    pub fn open(path: &Path) -> io::Result<Self> {
        Dir::open_ambient_dir(path, ambient_authority()).map(Self)
    }

    pub fn list(&self) -> io::Result<Listing> {
        let (mut listing, mut directories) = (Listing::default(), vec![String::new()]);
        while let Some(directory) = directories.pop() {
            for entry in self.0.read_dir(format!("./{directory}"))? {
                let entry = entry?;
                let (name, kind) = (entry.file_name(), entry.file_type()?);
                let path = format!("{directory}{}", name.to_string_lossy());
                match name.to_str() {
                    None => listing.passed_over.push((path, "its name is not UTF-8")),
                    Some(name) if name.starts_with('.') => listing.passed_over.push((path, "it is hidden")),
                    _ if kind.is_dir() && path.matches('/').count() < MAX_DEPTH => directories.push(path + "/"),
                    _ if self.is_visible_file(&path) => listing.files.push(path),
                    _ if kind.is_symlink() => {
                        listing.passed_over.push((path, "it is a link, and to no visible file in the folder"))
                    }
                    _ => listing.passed_over.push((path, "it is no plain file, or lies too deep")),
                }
            }
        }
        listing.files.sort();
        listing.passed_over.sort();
        Ok(listing)
    }

    /// `None` if there is no such file. Of a longer one, it reads `at_most` bytes.
    pub fn read(&self, path: &str, at_most: u64) -> io::Result<Option<Vec<u8>>> {
        match self.0.metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            // Opening a pipe would wait for ever.
            metadata => metadata?.is_file().then_some(()).ok_or(io::Error::other("it is no plain file"))?,
        }
        let mut bytes = Vec::new();
        self.0.open(path)?.take(at_most).read_to_end(&mut bytes)?;
        Ok(Some(bytes))
    }

    /// It replaces a link, and never writes through one.
    pub fn write(&self, path: &str, bytes: &[u8]) -> io::Result<()> {
        let path = Path::new(path);
        let temporary = path.with_file_name(format!(".narthex-{}", std::process::id()));
        path.parent()
            .filter(|parent| *parent != Path::new(""))
            .map_or(Ok(()), |parent| self.0.create_dir_all(parent))?;
        let mut file = self.0.open_with(&temporary, cap_std::fs::OpenOptions::new().write(true).create_new(true))?;
        let old = self.0.symlink_metadata(path).ok().filter(|old| old.is_file());
        old.map_or(Ok(()), |old| file.set_permissions(old.permissions()))
            .and_then(|()| file.write_all(bytes))
            .and_then(|()| self.0.rename(&temporary, &self.0, path))
            .inspect_err(|_| _ = self.0.remove_file(&temporary))
    }

    /// A link to `.env` is as hidden as that is.
    fn is_visible_file(&self, path: &str) -> bool {
        let is_visible = |target: &Path| target.iter().all(|part| !part.as_encoded_bytes().starts_with(b"."));
        self.0.metadata(path).is_ok_and(|found| found.is_file())
            && self.0.canonicalize(path).is_ok_and(|target| is_visible(&target))
    }
}
