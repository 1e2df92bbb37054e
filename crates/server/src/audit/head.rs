//! A copy of a chain's last link, outside the database. A chain cannot show by itself that its
//! end was cut off.

use std::fs::{File, OpenOptions};
use std::os::unix::fs::{FileExt, OpenOptionsExt};

use crate::{Error, Home};

const MAC_LENGTH: usize = 32;

pub(super) struct Head(File, &'static str);

impl Head {
    pub(super) fn open(home: &Home, name: &'static str) -> Result<Self, Error> {
        let path = home.path().join(name);
        let file = OpenOptions::new().read(true).write(true).create(true).truncate(false).mode(0o600).open(&path);
        file.map(|file| Self(file, name)).map_err(Error::file(path))
    }

    /// A number and its MAC.
    pub(super) fn read(&self) -> Option<(u64, Vec<u8>)> {
        let (mut seq, mut mac) = ([0; 8], vec![0; MAC_LENGTH]);
        self.0.read_exact_at(&mut seq, 0).and_then(|()| self.0.read_exact_at(&mut mac, 8)).ok()?;
        Some((u64::from_be_bytes(seq), mac))
    }

    /// After a commit, and not synced: a crash may leave it behind the database, never ahead.
    pub(super) fn note(&self, seq: u64, mac: &[u8]) {
        if let Err(error) = self.0.write_all_at(&[&seq.to_be_bytes(), mac].concat(), 0) {
            tracing::warn!("{} cannot be written: {error}", self.1);
        }
    }
}
