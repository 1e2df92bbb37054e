//! Splits a byte stream into messages without letting a peer choose how much we buffer.

use bytes::Bytes;
use narthex_json::{Object, Skim};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub message_size: usize,
    pub json_depth: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    Whole(Bytes),
    /// Only the top-level members were kept, if it was an object at all.
    TooLarge(Option<Object>),
}

/// Newline-delimited messages, as on stdio.
pub struct Lines(Buffer);

impl Lines {
    pub fn new(limit: usize) -> Self {
        Self(Buffer::new(limit))
    }

    /// Consumes `input` up to the end of the next line that is not blank.
    pub fn next(&mut self, input: &mut &[u8]) -> Option<Frame> {
        while let Some(end) = memchr::memchr(b'\n', input) {
            self.0.push(input.split_off(..=end)?.strip_suffix(b"\n")?);
            if let Some(frame) = self.finish() {
                return Some(frame);
            }
        }
        self.0.push(std::mem::take(input));
        None
    }

    /// The last line of a stream that ended without a line break.
    pub fn finish(&mut self) -> Option<Frame> {
        match self.0.take() {
            Frame::Whole(line) if line.trim_ascii().is_empty() => None,
            Frame::Whole(line) if line.starts_with("\u{feff}".as_bytes()) => Some(Frame::Whole(line.slice(3..))),
            frame => Some(frame),
        }
    }
}

/// Collects one message, and turns to skimming once it passes the limit.
pub struct Buffer {
    limit: usize,
    bytes: Vec<u8>,
    overflow: Option<Skim>,
}

impl Buffer {
    pub fn new(limit: usize) -> Self {
        Self { limit, bytes: Vec::new(), overflow: None }
    }

    pub fn push(&mut self, more: &[u8]) {
        if self.overflow.is_none() && self.bytes.len() + more.len() <= self.limit {
            return self.bytes.extend(more);
        }
        let skim = self.overflow.get_or_insert_default();
        skim.push(&std::mem::take(&mut self.bytes));
        skim.push(more);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.bytes.is_empty() && self.overflow.is_none()
    }

    pub fn take(&mut self) -> Frame {
        match self.overflow.take() {
            Some(skim) => Frame::TooLarge(skim.finish()),
            None => Frame::Whole(std::mem::take(&mut self.bytes).into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_past_the_limit_yields_its_id_and_spares_the_next() {
        let stream = format!("\r\n{{\"result\":[\"{}\"],\"id\":3}}\nshort\n", "x".repeat(99));
        for size in [1, 7, 1000] {
            let (mut lines, mut frames) = (Lines::new(32), Vec::new());
            for mut chunk in stream.as_bytes().chunks(size) {
                frames.extend(std::iter::from_fn(|| lines.next(&mut chunk)));
            }
            let skimmed = Object::new().with("result", Object::new()).with("id", 3);
            assert_eq!(frames, [Frame::TooLarge(Some(skimmed)), Frame::Whole("short".into())]);
        }
    }
}
