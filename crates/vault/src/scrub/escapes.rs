//! Undoes one layer of escaping, and maps positions back to the escaped text.

use std::ops::Range;

#[derive(Clone, Copy)]
pub(super) enum Escape {
    /// JSON's backslash escapes.
    Backslash,
    /// `%XX`, and the line breaks that wrap base64 and hex.
    Wire,
}

/// One escape sequence and the bytes it stands for.
struct Sequence {
    at: Range<usize>,
    bytes: [u8; 4],
    length: usize,
}

impl Escape {
    pub(super) const ALL: [Self; 2] = [Self::Backslash, Self::Wire];

    /// `None` if there was nothing to undo.
    pub(super) fn undo(self, text: &[u8]) -> Option<Vec<u8>> {
        let mut sequences = self.sequences(text).peekable();
        sequences.peek()?;
        let (mut out, mut copied) = (Vec::with_capacity(text.len()), 0);
        for sequence in sequences {
            out.extend(text.get(copied..sequence.at.start)?);
            out.extend(sequence.bytes.get(..sequence.length)?);
            copied = sequence.at.end;
        }
        out.extend(text.get(copied..)?);
        Some(out)
    }

    /// The text, less a sequence that it ends in the middle of.
    pub(super) fn without_cut_sequence(self, text: &[u8]) -> &[u8] {
        let (mark, longest) = match self {
            Self::Backslash => (b'\\', r"\ud83d\ude00".len()),
            Self::Wire => (b'%', "%2f".len()),
        };
        let after =
            self.sequences(text).last().map_or(0, |last| last.at.end).max(text.len().saturating_sub(longest - 1));
        let cut = text.get(after..).and_then(|rest| memchr::memchr(mark, rest));
        cut.and_then(|cut| text.get(..after + cut)).unwrap_or(text)
    }

    /// Turns ordered ranges of `undo(text)` into ranges of `text`.
    pub(super) fn locate(self, text: &[u8], mut ranges: Vec<Range<usize>>) -> Vec<Range<usize>> {
        let mut sequences = self.sequences(text).peekable();
        // How many bytes shorter the unescaped text is, up to the next sequence.
        let mut shrunk = 0;
        for range in &mut ranges {
            for (position, is_start) in [(&mut range.start, true), (&mut range.end, false)] {
                // A line break just before a value is no part of it.
                let reach = |next: &Sequence| *position + usize::from(is_start && next.length == 0);
                while let Some(passed) = sequences.next_if(|next| next.at.start < reach(next) + shrunk) {
                    shrunk += passed.at.len() - passed.length;
                }
                *position += shrunk;
            }
        }
        ranges
    }

    fn sequences(self, text: &[u8]) -> impl Iterator<Item = Sequence> {
        let mut at = 0;
        std::iter::from_fn(move || {
            loop {
                at += match self {
                    Self::Backslash => memchr::memchr(b'\\', text.get(at..)?)?,
                    Self::Wire => memchr::memchr3(b'%', b'\n', b'\r', text.get(at..)?)?,
                };
                match Sequence::read(text.get(at..)?, at) {
                    Some(sequence) => {
                        at = sequence.at.end;
                        return Some(sequence);
                    }
                    None => at += 1,
                }
            }
        })
    }
}

impl Sequence {
    fn read(text: &[u8], at: usize) -> Option<Self> {
        let byte = |width, byte| Some(Self { at: at..at + width, bytes: [byte, 0, 0, 0], length: 1 });
        match text {
            [b'\n' | b'\r', ..] => Some(Self { at: at..at + 1, bytes: [0; 4], length: 0 }),
            [b'%', rest @ ..] => byte(3, u8::from_be_bytes(hex_digits(rest)?)),
            [b'\\', b'n', ..] => byte(2, b'\n'),
            [b'\\', b'r', ..] => byte(2, b'\r'),
            [b'\\', b't', ..] => byte(2, b'\t'),
            [b'\\', b'b', ..] => byte(2, 0x08),
            [b'\\', b'f', ..] => byte(2, 0x0c),
            [b'\\', literal @ (b'\\' | b'"' | b'\'' | b'/'), ..] => byte(2, *literal),
            _ => {
                let unit = |text: &[u8]| Some(u16::from_be_bytes(hex_digits(text.strip_prefix(b"\\u")?)?));
                let units = [Some(unit(text)?), text.get(6..).and_then(unit)];
                let character = char::decode_utf16(units.into_iter().flatten()).next()?.ok()?;
                let mut bytes = [0; 4];
                let length = character.encode_utf8(&mut bytes).len();
                Some(Self { at: at..at + 6 * character.len_utf16(), bytes, length })
            }
        }
    }
}

fn hex_digits<const N: usize>(text: &[u8]) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    hex::decode_to_slice(text.get(..2 * N)?, &mut bytes).ok()?;
    Some(bytes)
}
