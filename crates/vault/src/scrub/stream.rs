//! Scrubs output that comes in pieces, so that a value is found wherever the pieces are cut.

use zeroize::Zeroizing;

use super::{MAX_LAYERS, Scrubber};
use crate::sensitive::REDACTED;

#[derive(Default)]
pub struct Stream {
    /// What could yet turn out to be the beginning of a value.
    held: Zeroizing<Vec<u8>>,
    /// How much of that has gone out already, as it is or replaced.
    settled: usize,
}

impl Stream {
    /// Returns all that can be passed on so far.
    pub fn push(&mut self, scrubber: &Scrubber, piece: &[u8]) -> Vec<u8> {
        self.held.extend(piece);
        self.release(scrubber, scrubber.spellings.unfinished(&self.held).unwrap_or(self.held.len()))
    }

    /// For a terminal, where what is typed must show: lets out the first few bytes of what is held.
    /// If they do begin a value, the rest of it is still replaced.
    pub fn reveal(&mut self, at_most: usize) -> &[u8] {
        let from = self.settled;
        self.settled = from.max(at_most.min(self.held.len()));
        self.held.get(from..self.settled).unwrap_or_default()
    }

    pub fn finish(mut self, scrubber: &Scrubber) -> Vec<u8> {
        self.release(scrubber, self.held.len())
    }

    fn release(&mut self, scrubber: &Scrubber, until: usize) -> Vec<u8> {
        let mut out = Vec::with_capacity(until);
        for found in scrubber.find(&self.held, MAX_LAYERS).into_iter().filter(|found| found.start < until) {
            if found.end > self.settled {
                out.extend(self.held.get(self.settled..found.start).unwrap_or_default());
                out.extend(REDACTED.as_bytes());
                self.settled = found.end;
            }
        }
        out.extend(self.held.get(self.settled..until).unwrap_or_default());
        self.settled = self.settled.saturating_sub(until);
        self.held.drain(..until);
        out
    }
}
