//! Machines that wait for a person to enrol them (RFC 8628). They last minutes, so they are held in memory.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

use crate::bearer::{self, Hash};
use crate::{Agent, PublicKey};

const MAX_WAITING: usize = 2000;
/// No vowel, so that no word is spelled. Eight of them hold 34 bits.
const LETTERS: &[u8; 20] = b"BCDFGHJKLMNPQRSTVWXZ";
/// For a network's jitter.
const EARLY_BY: Duration = Duration::from_millis(500);

/// By user code, without its hyphen.
#[derive(Default)]
pub struct Enrolments(Mutex<HashMap<String, Enrolment>>);

#[derive(Clone)]
pub struct Applicant {
    pub client_id: String,
    pub key: PublicKey,
    pub name: String,
    pub manages: bool,
    pub source: Option<IpAddr>,
}

pub struct Codes {
    pub device: String,
    pub user: String,
}

#[derive(Clone)]
pub enum Poll {
    Pending,
    SlowDown,
    Approved(Arc<Agent>),
    Denied,
    Expired,
    Unknown,
}

struct Enrolment {
    applicant: Applicant,
    device_code: Hash,
    until: SystemTime,
    interval: Duration,
    polled_at: Option<SystemTime>,
    is_taken: bool,
    state: Poll,
}

impl Enrolments {
    pub const LIFETIME: Duration = Duration::from_secs(600);
    pub const INTERVAL: Duration = Duration::from_secs(5);

    /// `None` if too many wait.
    pub fn begin(&self, applicant: Applicant, now: SystemTime) -> Option<Codes> {
        let mut all = self.0.lock();
        // One that has expired is kept a while, so that its machine is told so.
        let grace = if all.len() < MAX_WAITING { Self::LIFETIME } else { Duration::ZERO };
        all.retain(|_, enrolment| now < enrolment.until + grace);
        let code = std::iter::repeat_with(user_code)
            .find(|code| !all.contains_key(code))
            .filter(|_| all.len() < MAX_WAITING)?;
        let ((device, device_code), until) = (bearer::generate(bearer::CODE), now + Self::LIFETIME);
        let (interval, state) = (Self::INTERVAL, Poll::Pending);
        all.insert(
            code.clone(),
            Enrolment { applicant, device_code, until, interval, polled_at: None, is_taken: false, state },
        );
        let (first, second) = code.split_at(4);
        Some(Codes { device, user: format!("{first}-{second}") })
    }

    /// `to_decide` is true for at most one caller, who must then [`settle`](Self::settle) it.
    pub fn find(&self, typed: &str, to_decide: bool, now: SystemTime) -> Option<Applicant> {
        let mut all = self.0.lock();
        let enrolment =
            all.get_mut(&normalise(typed)).filter(|enrolment| !enrolment.is_taken && now < enrolment.until)?;
        enrolment.is_taken = to_decide;
        Some(enrolment.applicant.clone())
    }

    /// Oldest first.
    pub fn waiting(&self, now: SystemTime) -> Vec<Applicant> {
        let all = self.0.lock();
        let mut open: Vec<_> = all.values().filter(|enrolment| !enrolment.is_taken && now < enrolment.until).collect();
        open.sort_by_key(|enrolment| enrolment.until);
        open.into_iter().map(|enrolment| enrolment.applicant.clone()).collect()
    }

    /// With [`Poll::Pending`], it can be decided again.
    pub fn settle(&self, typed: &str, state: Poll) {
        if let Some(enrolment) = self.0.lock().get_mut(&normalise(typed)) {
            (enrolment.is_taken, enrolment.state) = (!matches!(state, Poll::Pending), state);
        }
    }

    /// A decision is told once.
    pub fn poll(&self, device_code: &str, client_id: &str, now: SystemTime) -> Poll {
        let (mut all, hash) = (self.0.lock(), Hash::of(device_code));
        let is_it =
            |enrolment: &&mut Enrolment| enrolment.device_code == hash && enrolment.applicant.client_id == client_id;
        let Some(enrolment) = all.values_mut().find(is_it) else { return Poll::Unknown };
        let is_early = enrolment.polled_at.replace(now).is_some_and(|last| now + EARLY_BY < last + enrolment.interval);
        match enrolment.state {
            _ if now >= enrolment.until => Poll::Expired,
            Poll::Pending if is_early => {
                enrolment.interval += Self::INTERVAL;
                Poll::SlowDown
            }
            Poll::Pending => Poll::Pending,
            _ => std::mem::replace(&mut enrolment.state, Poll::Unknown),
        }
    }
}

pub fn user_code() -> String {
    // A byte from 240 up would favour the first letters.
    let bytes = std::iter::repeat_with(narthex_vault::random::<16>).flatten().filter(|byte| *byte < 240);
    bytes
        .filter_map(|byte| LETTERS.get(usize::from(byte) % LETTERS.len()))
        .take(8)
        .map(|letter| char::from(*letter))
        .collect()
}

fn normalise(typed: &str) -> String {
    typed.chars().filter(char::is_ascii_alphanumeric).take(9).map(|letter| letter.to_ascii_uppercase()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn polling_too_fast_adds_five_seconds_for_good_and_the_codes_last_ten_minutes() {
        let (enrolments, at) = (Enrolments::default(), |seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds));
        let applicant = Applicant {
            client_id: "c".into(),
            key: PublicKey([1; 32]),
            name: "n".into(),
            manages: false,
            source: None,
        };
        let Codes { device, user } = enrolments.begin(applicant, at(0)).unwrap();
        for (seconds, is_early) in [(0, false), (5, false), (7, true), (17, false), (23, true)] {
            assert_eq!(matches!(enrolments.poll(&device, "c", at(seconds)), Poll::SlowDown), is_early, "{seconds}");
        }
        assert!(enrolments.find(&user.to_lowercase(), false, at(599)).is_some());
        assert!(enrolments.find(&user, false, at(600)).is_none());
        assert!(matches!(enrolments.poll(&device, "c", at(600)), Poll::Expired));
    }
}
