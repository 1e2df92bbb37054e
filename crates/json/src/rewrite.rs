//! Replaces parts of a document in one pass, leaving every other byte as it was.

use std::borrow::Cow;

use crate::Json;
use crate::tokens::{self, Tokens};

/// A part of a document, with the key it stands under when its parent is an object.
#[derive(Clone, Copy)]
pub enum Piece<'a> {
    Key(&'a str),
    String(Option<&'a str>, &'a str),
    /// A number, `true`, `false` or `null`, as written.
    Scalar(Option<&'a str>, &'a str),
    /// An object or array. Its contents are visited unless it is replaced.
    Container(Option<&'a str>),
}

impl Json {
    /// Puts a string in the place of each piece for which `replace` returns one.
    #[must_use]
    pub fn rewrite(&self, mut replace: impl FnMut(Piece<'_>) -> Option<String>) -> Self {
        let text = self.text();
        let mut tokens = Tokens::new(text);
        let mut key: Option<Cow<'_, str>> = None;
        let (mut out, mut copied) = (String::new(), 0);
        while let Some(token) = tokens.next() {
            let start = text.len() - tokens.remaining() - token.len();
            let under = key.take();
            let under = under.as_deref();
            let replacement = match token {
                "}" | "]" => None,
                "{" | "[" => replace(Piece::Container(under)).inspect(|_| tokens.leave_container()),
                _ if tokens.at_colon() => replace(Piece::Key(key.insert(tokens::decode(token)))),
                _ if token.starts_with('"') => replace(Piece::String(under, &tokens::decode(token))),
                _ => replace(Piece::Scalar(under, token)),
            };
            if let Some(replacement) = replacement {
                out.push_str(text.get(copied..start).unwrap_or_default());
                crate::push_string(&mut out, &replacement);
                copied = text.len() - tokens.remaining();
            }
        }
        if copied == 0 {
            return self.clone();
        }
        out.push_str(text.get(copied..).unwrap_or_default());
        Self(out.into())
    }
}
