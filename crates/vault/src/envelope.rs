//! Each stored value has its own data key, and the root key wraps the data keys.

use crate::key::context;
use crate::{Error, Key, LockedKey, Secret};

const DATA_KEY: &str = "narthex/data-key/1";
const VALUE: &str = "narthex/value/1";

/// Held only in memory, and only while the vault is unsealed.
pub struct RootKey(pub(crate) LockedKey);

/// Where a value belongs. It is authenticated, so a value moved to another row does not open.
#[derive(Clone, Copy)]
pub struct Address<'a> {
    pub org: &'a str,
    pub namespace: &'a str,
    pub path: &'a str,
    pub version: u64,
}

pub struct Envelope {
    pub wrapped_key: Vec<u8>,
    pub body: Vec<u8>,
}

impl RootKey {
    pub fn generate() -> Self {
        Self(Key::generate().into())
    }

    /// `traits` is stored in the clear beside the value, and cannot be changed without it.
    pub fn encrypt(&self, address: Address<'_>, traits: &str, value: &[u8]) -> Result<Envelope, Error> {
        let data_key = Key::generate();
        Ok(Envelope {
            wrapped_key: self.0.encrypt(&address.context(DATA_KEY, ""), data_key.expose())?,
            body: data_key.encrypt(&address.context(VALUE, traits), value)?,
        })
    }

    pub fn decrypt(&self, address: Address<'_>, traits: &str, envelope: &Envelope) -> Result<Secret, Error> {
        let data_key = self.0.unwrap_key(&address.context(DATA_KEY, ""), &envelope.wrapped_key)?;
        data_key.decrypt(&address.context(VALUE, traits), &envelope.body)
    }

    /// The key of one backup, which whatever opens this root opens too. `salt` is random.
    pub fn backup_key(&self, salt: &[u8; 32]) -> Result<Key, Error> {
        Key::derive(Secret::new([self.0.expose(), salt].concat()).expose(), "narthex/backup/1")
    }

    /// The same data key under another root, so that the body need not be touched.
    pub fn rewrap(&self, next: &Self, address: Address<'_>, wrapped_key: &[u8]) -> Result<Vec<u8>, Error> {
        let context = address.context(DATA_KEY, "");
        next.0.encrypt(&context, self.0.unwrap_key(&context, wrapped_key)?.expose())
    }
}

impl Address<'_> {
    fn context(&self, label: &str, traits: &str) -> Vec<u8> {
        context(&[label, self.org, self.namespace, self.path, &self.version.to_string(), traits])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_opens_only_at_its_own_address_with_its_own_traits_under_its_own_root() {
        let root = RootKey::generate();
        let here = Address { org: "a", namespace: "n", path: "p", version: 1 };
        let envelope = root.encrypt(here, "t", b"value").unwrap();
        assert_eq!(root.decrypt(here, "t", &envelope).unwrap().expose(), b"value");

        for elsewhere in [
            Address { org: "b", ..here },
            Address { namespace: "m", ..here },
            Address { path: "q", ..here },
            Address { version: 2, ..here },
            Address { org: "an", namespace: "", ..here },
        ] {
            assert_eq!(root.decrypt(elsewhere, "t", &envelope), Err(Error::Undecryptable));
        }
        assert_eq!(root.decrypt(here, "u", &envelope), Err(Error::Undecryptable));
        assert_eq!(RootKey::generate().decrypt(here, "t", &envelope), Err(Error::Undecryptable));
    }
}
