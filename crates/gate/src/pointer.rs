//! JSON pointers into a call's arguments, or into its result.

use std::fmt;

use narthex_json::{Json, Piece};
use serde::Deserialize;

/// A bare name is short for `/name`, `*` is every element or member, and the empty pointer is the whole.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub struct Pointer(Vec<String>);

/// A value that a server might take for the one that a pointer names.
pub(crate) struct Found {
    pub(crate) value: Json,
    /// Whether every server would: each key on the way is spelled as in the pointer.
    pub(crate) exact: bool,
}

impl Pointer {
    pub fn segments(&self) -> &[String] {
        &self.0
    }

    pub(crate) fn find(&self, document: &Json) -> Vec<Found> {
        let root = vec![Found { value: document.clone(), exact: true }];
        self.0.iter().fold(root, |parents, segment| parents.iter().flat_map(|parent| parent.step(segment)).collect())
    }

    /// For arguments, where it is safe to find too much.
    pub fn all(&self, document: &Json) -> impl Iterator<Item = Json> + use<> {
        self.find(document).into_iter().map(|found| found.value)
    }

    /// For results, where it is safe to find too little.
    pub(crate) fn exactly(&self, document: &Json) -> impl Iterator<Item = Json> + use<> {
        self.find(document).into_iter().filter(|found| found.exact).map(|found| found.value)
    }
}

impl Found {
    fn step(&self, segment: &str) -> Vec<Self> {
        let every = segment == "*";
        if let Some(items) = self.value.as_array() {
            let chosen = items.into_iter().enumerate().filter(|(index, _)| every || segment.parse() == Ok(*index));
            return chosen.map(|(_, value)| Self { value, exact: self.exact }).collect();
        }
        let Some(members) = self.value.as_object() else {
            // A lenient server takes one value for a list of one.
            return every.then(|| Self { value: self.value.clone(), exact: false }).into_iter().collect();
        };
        let alike = members.iter().filter(|(key, _)| every || look_alike(key, segment));
        let found =
            alike.map(|(key, value)| Self { value: value.clone(), exact: self.exact && (every || key == segment) });
        found.chain(every.then(|| Self { value: self.value.clone(), exact: false })).collect()
    }
}

/// Decoders match keys in any letter case, and some take `tenantId` for `tenant_id`.
pub(crate) fn look_alike(a: &str, b: &str) -> bool {
    folded(a).eq(folded(b))
}

pub(crate) fn folded(key: &str) -> impl Iterator<Item = char> {
    key.chars().filter(|c| !matches!(c, '_' | '-')).flat_map(char::to_lowercase).flat_map(char::to_uppercase)
}

/// Every string in a value, each with the key that it stands under.
pub(crate) fn each_string(value: &Json, mut visit: impl FnMut(Option<&str>, &str)) {
    let _unchanged = value.rewrite(|piece| {
        match piece {
            Piece::String(key, text) => visit(key, text),
            Piece::Key(text) => visit(None, text),
            Piece::Scalar(..) | Piece::Container(_) => {}
        }
        None
    });
}

impl TryFrom<String> for Pointer {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let segments: Vec<String> = match text.strip_prefix('/') {
            Some(path) => path.split('/').map(|segment| segment.replace("~1", "/").replace("~0", "~")).collect(),
            None if text.is_empty() => Vec::new(),
            None => vec![text],
        };
        match segments.iter().any(String::is_empty) {
            true => Err("expected an argument's name, or a JSON pointer such as /options/mode"),
            false => Ok(Self(segments)),
        }
    }
}

impl fmt::Display for Pointer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|segment| write!(f, "/{segment}"))
    }
}
