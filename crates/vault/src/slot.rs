//! The root key is stored only wrapped, once for each way of unsealing.

use std::path::PathBuf;

use argon2::{Algorithm, Argon2, Params, Version};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{Error, Key, RootKey, Secret, random};

const CONTEXT: &[u8] = b"narthex/root-key/1";

#[derive(Clone)]
pub struct Slot {
    pub opener: Opener,
    pub wrapped_root: Vec<u8>,
}

/// What opens a slot. Stored as JSON beside it.
#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Opener {
    Passphrase(Argon2id),
    KeyFile {
        path: PathBuf,
    },
    /// The command is in the config, so that whoever can write to the database cannot have one run.
    Command,
    Shares,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Argon2id {
    memory_kib: u32,
    passes: u32,
    lanes: u32,
    salt: [u8; 16],
}

impl Slot {
    pub fn new(opener: Opener, key: &Key, root: &RootKey) -> Result<Self, Error> {
        Ok(Self { opener, wrapped_root: key.encrypt(CONTEXT, root.0.expose())? })
    }

    pub fn open(&self, key: &Key) -> Result<RootKey, Error> {
        key.unwrap_key(CONTEXT, &self.wrapped_root).map(|root| RootKey(root.into()))
    }
}

impl Opener {
    /// A home has at most one slot of each name.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Passphrase(_) => "passphrase",
            Self::KeyFile { .. } => "key-file",
            Self::Command => "command",
            Self::Shares => "shares",
        }
    }

    pub fn needs_no_person(&self) -> bool {
        matches!(self, Self::KeyFile { .. } | Self::Command)
    }
}

impl Argon2id {
    /// The second recommended option of RFC 9106.
    pub fn with_new_salt() -> Self {
        Self { memory_kib: 64 * 1024, passes: 3, lanes: 4, salt: random() }
    }

    /// Slow on purpose: do not call it on an async thread.
    pub fn derive(&self, passphrase: &Secret) -> Result<Key, Error> {
        let failed = |_| Error::Library("derive a key from the passphrase");
        let params = Params::new(self.memory_kib, self.passes, self.lanes, None).map_err(failed)?;
        let mut key = Zeroizing::new([0; 32]);
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
            .hash_password_into(passphrase.expose(), &self.salt, key.as_mut_slice())
            .map_err(failed)?;
        Ok(Key(key))
    }
}
