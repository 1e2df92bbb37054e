//! How a rotation hands the new root key to another running node. Wrapping it in the old root would give it to
//! whoever had stolen that, so it goes to a key that exists only in the node's memory: ML-KEM-768, then AES-256-GCM.

use aws_lc_rs::kem::{Ciphertext, DecapsulationKey, EncapsulationKey, ML_KEM_768};

use crate::{Error, Key, RootKey};

const LABEL: &str = "narthex/mailbox/1";
const CIPHERTEXT: usize = 1088;

pub struct Mailbox(DecapsulationKey);

impl Mailbox {
    /// With its address, which is its public key.
    pub fn generate() -> Result<(Self, Vec<u8>), Error> {
        let failed = |_| Error::Library("make a key");
        let key = DecapsulationKey::generate(&ML_KEM_768).map_err(failed)?;
        let address = key.encapsulation_key().and_then(|public| public.key_bytes()).map_err(failed)?;
        Ok((Self(key), address.as_ref().into()))
    }

    pub fn post(address: &[u8], root: &RootKey) -> Result<Vec<u8>, Error> {
        let public = EncapsulationKey::new(&ML_KEM_768, address).map_err(|_| Error::Library("load a key"))?;
        let (ciphertext, shared) = public.encapsulate().map_err(|_| Error::Library("encrypt"))?;
        Ok([ciphertext.as_ref(), &Key::derive(shared.as_ref(), LABEL)?.encrypt(&[], root.0.expose())?].concat())
    }

    pub fn open(&self, letter: &[u8]) -> Result<RootKey, Error> {
        let (ciphertext, wrapped) = letter.split_at_checked(CIPHERTEXT).ok_or(Error::Undecryptable)?;
        let shared = self.0.decapsulate(Ciphertext::from(ciphertext)).map_err(|_| Error::Undecryptable)?;
        Key::derive(shared.as_ref(), LABEL)?.unwrap_key(&[], wrapped).map(|root| RootKey(root.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_its_own_mailbox_opens_a_letter() {
        let ((ours, address), (other, _)) = (Mailbox::generate().unwrap(), Mailbox::generate().unwrap());
        let root = RootKey::generate();
        let letter = Mailbox::post(&address, &root).unwrap();
        assert_eq!(ours.open(&letter).unwrap().0.expose(), root.0.expose());
        assert!(other.open(&letter).is_err());
    }
}
