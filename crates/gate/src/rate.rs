//! Counts calls over the last hour, to the minute.

const MINUTES: u64 = 60;

/// Times are Unix seconds.
#[derive(Debug)]
pub struct Window {
    /// By minute of the hour.
    counts: [u32; MINUTES as usize],
    total: u64,
    minute: u64,
}

impl Window {
    /// How many seconds from `now` another call will fit, if it does not now. 0 is no limit.
    pub fn wait(&mut self, limit: u64, now: u64) -> Option<u64> {
        self.advance(now);
        if limit == 0 || self.total < limit {
            return None;
        }
        let mut left = self.total;
        let frees_enough = |minute: &u64| {
            left -= u64::from(*self.count(*minute));
            left < limit
        };
        let minute = (now / 60 + 1..=now / 60 + MINUTES).find(frees_enough);
        Some(minute.map_or(60 * MINUTES, |minute| minute * 60 - now))
    }

    pub fn add(&mut self, calls: u32, now: u64) {
        self.advance(now);
        *self.count(self.minute) += calls;
        self.total += u64::from(calls);
    }

    /// A clock that is set back forgets nothing.
    fn advance(&mut self, now: u64) {
        for minute in (self.minute + 1..=now / 60).take(MINUTES as usize) {
            self.total -= u64::from(std::mem::take(self.count(minute)));
        }
        self.minute = self.minute.max(now / 60);
    }

    #[expect(clippy::indexing_slicing, reason = "the index is a remainder by the length")]
    fn count(&mut self, minute: u64) -> &mut u32 {
        &mut self.counts[(minute % MINUTES) as usize]
    }
}

impl Default for Window {
    fn default() -> Self {
        Self { counts: [0; _], total: 0, minute: 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_stops_counting_an_hour_after_its_minute_began() {
        let (mut window, start) = (Window::default(), 1_000 * 3600);
        window.add(1, start + 10);
        assert_eq!(window.wait(2, start + 10), None);
        window.add(1, start + 600);
        assert_eq!(window.wait(2, start + 610), Some(2990));
        assert_eq!(window.wait(1, start + 610), Some(3590));
        assert_eq!(window.wait(0, start + 610), None);
        assert_eq!((window.wait(2, start + 3599), window.wait(2, start + 3600)), (Some(1), None));
        assert_eq!(window.wait(1, start + 100 * 3600), None);
    }
}
