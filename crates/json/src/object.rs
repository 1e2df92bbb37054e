//! An object split one level deep: its values stay text.

use std::borrow::Cow;

use bytestring::ByteString;

use crate::tokens::{self, Tokens};
use crate::{Json, push_string, room_for};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Object(Vec<(ByteString, Json)>);

impl Object {
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    pub(crate) fn split(json: &Json) -> Self {
        let mut tokens = Tokens::new(json.text());
        tokens.next();
        let mut members = Vec::with_capacity(6);
        while let (Some(key), Some(value)) = (tokens.value(), tokens.value()) {
            let key = match tokens::decode(key) {
                Cow::Borrowed(plain) => json.0.slice_ref(plain),
                Cow::Owned(unescaped) => unescaped.into(),
            };
            members.push((key, json.part(value)));
        }
        Self(members)
    }

    pub fn get(&self, key: &str) -> Option<&Json> {
        self.0.iter().find(|(name, _)| name == key).map(|(_, value)| value)
    }

    pub fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    pub fn str(&self, key: &str) -> Option<Cow<'_, str>> {
        self.get(key)?.as_str()
    }

    pub fn object(&self, key: &str) -> Option<Self> {
        self.get(key)?.as_object()
    }

    /// The objects in the array at `key`.
    pub fn objects(&self, key: &str) -> Vec<Self> {
        let items = self.get(key).and_then(Json::as_array).unwrap_or_default();
        items.iter().filter_map(Json::as_object).collect()
    }

    /// Replaces a member where it stands, or appends it.
    pub fn set(&mut self, key: &'static str, value: impl Into<Json>) {
        match self.0.iter_mut().find(|(name, _)| name == key) {
            Some((_, slot)) => *slot = value.into(),
            None => self.0.push((ByteString::from_static(key), value.into())),
        }
    }

    #[must_use]
    pub fn with(mut self, key: &'static str, value: impl Into<Json>) -> Self {
        self.set(key, value);
        self
    }

    /// Changes each value, in its place.
    #[must_use]
    pub fn map(self, mut change: impl FnMut(&str, Json) -> Json) -> Self {
        Self(self.0.into_iter().map(|(key, value)| (key.clone(), change(&key, value))).collect())
    }

    pub fn remove(&mut self, key: &str) -> Option<Json> {
        let index = self.0.iter().position(|(name, _)| name == key)?;
        Some(self.0.remove(index).1)
    }

    /// Changes the object at `key`, if there is one.
    pub fn edit(&mut self, key: &'static str, change: impl FnOnce(&mut Self)) {
        if let Some(mut inner) = self.object(key) {
            change(&mut inner);
            self.set(key, inner);
        }
    }

    /// Changes each object in the array at `key`, if there is one.
    pub fn edit_each(&mut self, key: &'static str, mut change: impl FnMut(&mut Self)) {
        let Some(items) = self.get(key).and_then(Json::as_array) else { return };
        let mut changed: Vec<_> = items.into_iter().map(|item| (item.as_object(), item)).collect();
        changed.iter_mut().filter_map(|(inner, _)| inner.as_mut()).for_each(&mut change);
        // Written straight into the array, since one item may be most of a large message.
        let lengths = changed.iter().map(|(inner, item)| inner.as_ref().map_or(item.text().len(), Self::text_len) + 1);
        let mut out = String::with_capacity(room_for(lengths.sum::<usize>() + 2));
        out.push('[');
        for (index, (inner, item)) in changed.iter().enumerate() {
            out.extend((index > 0).then_some(','));
            match inner {
                Some(inner) => inner.write(&mut out),
                None => out.push_str(item.text()),
            }
        }
        out.push(']');
        self.set(key, Json(out.into()));
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &Json)> {
        self.0.iter().map(|(key, value)| (&**key, value))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The length of the object's text, if no key needs escaping.
    pub fn text_len(&self) -> usize {
        self.iter().map(|(key, value)| key.len() + value.text().len() + 4).sum::<usize>() + 2
    }

    pub fn write(&self, out: &mut String) {
        out.push('{');
        for (index, (key, value)) in self.iter().enumerate() {
            if index > 0 {
                out.push(',');
            }
            push_string(out, key);
            out.push(':');
            out.push_str(value.text());
        }
        out.push('}');
    }

    pub fn to_json(&self) -> Json {
        let mut out = String::with_capacity(room_for(self.text_len()));
        self.write(&mut out);
        Json(out.into())
    }
}

impl From<Object> for Json {
    fn from(object: Object) -> Self {
        object.to_json()
    }
}

/// The keys must be distinct.
impl FromIterator<(String, Json)> for Object {
    fn from_iter<I: IntoIterator<Item = (String, Json)>>(members: I) -> Self {
        Self(members.into_iter().map(|(key, value)| (key.into(), value)).collect())
    }
}
