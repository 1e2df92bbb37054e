//! Checkpoints as c2sp.org/tlog-checkpoint has them, signed as c2sp.org/signed-note does with Ed25519.

use std::fmt;

use aws_lc_rs::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use base64::prelude::{BASE64_STANDARD, Engine};
use narthex_vault::{Error, Key};

use crate::tree::{Hash, Tree, hash};

const TYPE_ED25519: u8 = 1;

/// One whose signature has been checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Checkpoint {
    pub size: u64,
    pub root: Hash,
}

/// Each org has a log of its own, and all have the same key.
pub struct Signer(Ed25519KeyPair);

/// Written `ORIGIN+ID+KEY`, as Go's `sumdb/note` and the tools around it do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifierKey {
    origin: String,
    /// Its type, and then its 32 bytes.
    key: Vec<u8>,
}

impl Signer {
    pub fn new(audit_key: &Key) -> Result<Self, Error> {
        let seed = Key::derive(audit_key.expose(), "narthex/audit-checkpoints/1")?;
        Ed25519KeyPair::from_seed_unchecked(seed.expose()).map(Self).map_err(|_| Error::Library("load a signing key"))
    }

    pub fn key(&self, org: &str) -> VerifierKey {
        let public = self.0.public_key().as_ref();
        let installation = crate::tree::abbreviated(&hash(&[public]));
        VerifierKey {
            origin: format!("narthex/{installation}/{}", org.replace('+', "%2B")),
            key: [&[TYPE_ED25519], public].concat(),
        }
    }

    /// The org whose log a note says that it is of, if that is one of ours.
    pub fn org_of(&self, note: &str) -> Option<String> {
        Some(note.lines().next()?.strip_prefix(self.key("").origin())?.replace("%2B", "+"))
    }

    pub fn sign(&self, org: &str, tree: &Tree) -> String {
        let key = self.key(org);
        let text = format!("{}\n{}\n{}\n", key.origin, tree.size(), BASE64_STANDARD.encode(tree.root()));
        let signature = [&key.id(), self.0.sign(text.as_bytes()).as_ref()].concat();
        format!("{text}\n\u{2014} {} {}\n", key.origin, BASE64_STANDARD.encode(signature))
    }
}

impl VerifierKey {
    pub fn parse(text: &str) -> Option<Self> {
        let (origin, rest) = text.trim().split_once('+')?;
        let (id, key) = rest.split_once('+')?;
        let parsed = Self { origin: origin.into(), key: BASE64_STANDARD.decode(key).ok()? };
        let is_ed25519 = parsed.key.len() == 33 && parsed.key.first() == Some(&TYPE_ED25519);
        (is_ed25519 && !origin.contains(char::is_whitespace) && hex::encode(parsed.id()) == id).then_some(parsed)
    }

    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// `None` unless it is a checkpoint of this log, signed with this key. Others' signatures are passed over.
    pub fn open(&self, note: &str) -> Option<Checkpoint> {
        let (text, signatures) = note.split_at_checked(note.rfind("\n\n")? + 1)?;
        let signature = signatures.lines().find_map(|line| {
            let (name, encoded) = line.strip_prefix("\u{2014} ")?.split_once(' ')?;
            Some(
                BASE64_STANDARD
                    .decode(encoded)
                    .ok()?
                    .strip_prefix(&self.id())
                    .filter(|_| name == self.origin)?
                    .to_vec(),
            )
        })?;
        UnparsedPublicKey::new(&ED25519, self.key.get(1..)?).verify(text.as_bytes(), &signature).ok()?;
        let mut lines = text.strip_prefix(&self.origin)?.strip_prefix('\n')?.lines();
        Some(Checkpoint {
            size: lines.next()?.parse().ok()?,
            root: BASE64_STANDARD.decode(lines.next()?).ok()?.try_into().ok()?,
        })
    }

    /// The tree that a checkpoint signs, given its frontier.
    pub fn open_tree(&self, note: &str, frontier: &[u8]) -> Option<Tree> {
        let Checkpoint { size, root } = self.open(note)?;
        Tree::resume(size, frontier).filter(|tree| tree.root() == root)
    }

    fn id(&self) -> [u8; 4] {
        let [a, b, c, d, ..] = hash(&[self.origin.as_bytes(), b"\n", &self.key]);
        [a, b, c, d]
    }
}

impl fmt::Display for VerifierKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}+{}+{}", self.origin, hex::encode(self.id()), BASE64_STANDARD.encode(&self.key))
    }
}
