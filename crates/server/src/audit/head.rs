//! A copy of the chain's last link, outside the database. A chain cannot show by itself that its
//! end was cut off.

use std::fs::{File, OpenOptions};
use std::os::unix::fs::{FileExt, OpenOptionsExt};

use narthex_audit::Link;

use crate::{Error, Home};

const MAC_LENGTH: usize = 32;

pub(super) struct Head(File);

impl Head {
    pub(super) fn open(home: &Home) -> Result<Self, Error> {
        let path = home.path().join("audit.head");
        let file = OpenOptions::new().read(true).write(true).create(true).truncate(false).mode(0o600).open(&path);
        file.map(Self).map_err(Error::file(path))
    }

    pub(super) fn read(&self) -> Option<Link> {
        let (mut seq, mut mac) = ([0; 8], vec![0; MAC_LENGTH]);
        self.0.read_exact_at(&mut seq, 0).and_then(|()| self.0.read_exact_at(&mut mac, 8)).ok()?;
        Some(Link { seq: u64::from_be_bytes(seq), mac, org: "".into(), record: String::new(), capsule: None })
    }

    /// After a commit, and not synced: a crash may leave it behind the database, never ahead.
    pub(super) fn note(&self, seq: i64, mac: &[u8]) {
        if let Err(error) = self.0.write_all_at(&[&seq.to_be_bytes(), mac].concat(), 0) {
            tracing::warn!("audit.head cannot be written: {error}");
        }
    }
}
