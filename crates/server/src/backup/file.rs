//! A backup's format: a line that names it, and then frames, each after its length in four bytes. The first is a
//! header in the clear. The others are encrypted, and bound to the header and their own number. The second holds the
//! config files, then come the database's lines, and an empty one ends it.

use std::io::{ErrorKind, Read};

use base64::prelude::{BASE64_STANDARD, Engine};
use narthex_audit::Digest;
use narthex_vault::{Key, Opener, RootKey, Secret, Slot};
use serde::{Deserialize, Serialize};

use crate::Error;

const MAGIC: &[u8] = b"narthex-backup/1\n";
const MAX_FRAME: u32 = 1 << 30;

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub(super) made_at: String,
    /// That of the database's tables.
    pub(super) format: i64,
    salt: [u8; 32],
    /// Each with the root key that it wraps, in base64.
    slots: Vec<(Opener, String)>,
}

pub(super) struct Frames {
    key: Key,
    header: String,
    count: u64,
}

impl Header {
    pub(super) fn new(made_at: String, format: i64, slots: &[Slot]) -> Self {
        let slots =
            slots.iter().map(|slot| (slot.opener.clone(), BASE64_STANDARD.encode(&slot.wrapped_root))).collect();
        Self { made_at, format, salt: narthex_vault::random(), slots }
    }

    /// With its bytes.
    pub(super) fn read(file: &mut impl Read) -> Result<(Self, Vec<u8>), Error> {
        let mut magic = [0; MAGIC.len()];
        if file.read_exact(&mut magic).is_err() || magic != MAGIC {
            let why = match magic.starts_with(b"narthex-backup/") {
                true => "that backup is from a newer Narthex; upgrade this one",
                false => "that is not a file that `narthex backup` wrote",
            };
            return Err(Error::Refused(why.into()));
        }
        let bytes = read_frame(file)?;
        Ok((serde_json::from_slice(&bytes).map_err(|_| damaged("its header cannot be read"))?, bytes))
    }

    pub(super) fn slots(&self) -> Vec<Slot> {
        let slot = |(opener, root): &(Opener, String)| {
            Some(Slot { opener: opener.clone(), wrapped_root: BASE64_STANDARD.decode(root).ok()? })
        };
        self.slots.iter().filter_map(slot).collect()
    }
}

impl Frames {
    /// With the file's beginning.
    pub(super) fn begin(root: &RootKey, header: &Header) -> Result<(Self, Vec<u8>), Error> {
        let bytes = serde_json::json!(header).to_string().into_bytes();
        Ok((Self::after(root, header, &bytes)?, [MAGIC, &frame(&bytes)?].concat()))
    }

    pub(super) fn after(root: &RootKey, header: &Header, bytes: &[u8]) -> Result<Self, Error> {
        Ok(Self { key: root.backup_key(&header.salt)?, header: Digest::of_bytes(bytes).sha256, count: 0 })
    }

    pub(super) fn seal(&mut self, text: &str) -> Result<Vec<u8>, Error> {
        let context = self.next_context();
        frame(&self.key.encrypt(context.as_bytes(), text.as_bytes())?)
    }

    pub(super) fn open(&mut self, file: &mut impl Read) -> Result<Secret, Error> {
        let context = self.next_context();
        self.key.decrypt(context.as_bytes(), &read_frame(file)?).map_err(|_| damaged("it was changed"))
    }

    fn next_context(&mut self) -> String {
        self.count += 1;
        format!("{} {}", self.header, self.count)
    }
}

fn frame(bytes: &[u8]) -> Result<Vec<u8>, Error> {
    let length = u32::try_from(bytes.len()).ok().filter(|length| *length <= MAX_FRAME);
    Ok([&length.ok_or_else(|| Error::Refused("a row is too large for a backup".into()))?.to_be_bytes(), bytes].concat())
}

/// It takes no more memory than the file has bytes, whatever length is claimed.
fn read_frame(file: &mut impl Read) -> Result<Vec<u8>, Error> {
    let (mut length, mut bytes) = ([0; 4], Vec::new());
    let reading = file.read_exact(&mut length).and_then(|()| {
        let length = u32::from_be_bytes(length).min(MAX_FRAME).into();
        if file.take(length).read_to_end(&mut bytes)? as u64 == length {
            Ok(())
        } else {
            Err(ErrorKind::UnexpectedEof.into())
        }
    });
    match reading {
        Ok(()) => Ok(bytes),
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Err(damaged("its end is missing")),
        Err(error) => Err(damaged(&error.to_string())),
    }
}

pub(super) fn damaged(why: &str) -> Error {
    Error::Refused(format!("the backup is damaged: {why}. Nothing was restored; try another"))
}
