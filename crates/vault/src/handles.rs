//! State that a client carries for us: it can neither read it nor use it in another context.

use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};

use crate::key::context;
use crate::{Error, Key};

/// The same state in the same context always gives the same handle, as a task's id must.
/// AES-GCM-SIV is made for that: a repeated nonce reveals only that two inputs were equal.
pub struct Handles(LessSafeKey);

impl Handles {
    pub fn new(key: &Key) -> Result<Self, Error> {
        let key = UnboundKey::new(&AES_256_GCM_SIV, key.expose());
        key.map(|key| Self(LessSafeKey::new(key))).map_err(|_| Error::Library("load a key"))
    }

    pub fn seal(&self, bound_to: &[&str], mut state: Vec<u8>) -> Result<String, Error> {
        let sealed = self.0.seal_in_place_append_tag(nonce(), Aad::from(context(bound_to)), &mut state);
        sealed.map(|()| BASE64_URL_SAFE_NO_PAD.encode(state)).map_err(|_| Error::Library("encrypt"))
    }

    pub fn open(&self, bound_to: &[&str], handle: &str) -> Option<Vec<u8>> {
        let mut sealed = BASE64_URL_SAFE_NO_PAD.decode(handle).ok()?;
        let state = self.0.open_in_place(nonce(), Aad::from(context(bound_to)), &mut sealed).ok()?;
        Some(state.to_vec())
    }
}

fn nonce() -> Nonce {
    Nonce::assume_unique_for_key([0; NONCE_LEN])
}
