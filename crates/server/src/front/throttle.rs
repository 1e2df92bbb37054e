//! Counts in fixed periods, above all of what can be tried without a credential.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use http::StatusCode;
use narthex_identity::User;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{Problem, Visitor};

/// Past this many in one period, newcomers wait for the next.
const MAX_KEYS: usize = 100_000;
const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);
/// For each user, from wherever: a code has only a million values.
const WRONG_CODES_PER_HOUR: usize = 10;

#[derive(Clone, Copy)]
pub(crate) enum Attempt<'a> {
    Registration,
    Enrolment,
    Token,
    SignIn,
    SecondFactor(&'a User),
    UserCode(&'a User),
}

/// What is counted. Each has its own keys.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Throttle {
    Registrations,
    Enrolments,
    Tokens,
    SignIns,
    SecondFactors,
    UserCodes,
    Proxied,
    Relayed,
}

#[derive(Default)]
pub(crate) struct Throttles(Mutex<HashMap<Throttle, Period>>);

struct Period {
    ends: Instant,
    counts: HashMap<String, usize>,
}

impl Throttles {
    /// Counts, unless the key has reached the limit. The error is how many seconds to wait.
    pub(crate) fn add(&self, throttle: Throttle, key: &str, amount: isize, limit: usize) -> Result<(), u64> {
        let length = if matches!(throttle, Throttle::SecondFactors | Throttle::UserCodes) { HOUR } else { MINUTE };
        let (mut all, now) = (self.0.lock(), Instant::now());
        let period = all.entry(throttle).or_insert_with(|| Period { ends: now, counts: HashMap::new() });
        if now >= period.ends {
            *period = Period { ends: now + length, counts: HashMap::new() };
        }
        if period.counts.get(key).map_or(period.counts.len() >= MAX_KEYS, |count| *count >= limit) {
            return Err((period.ends - now).as_secs() + 1);
        }
        let count = period.counts.entry(key.into()).or_default();
        *count = count.saturating_add_signed(amount);
        Ok(())
    }
}

impl Visitor {
    pub(crate) fn attempt(&self, attempt: Attempt<'_>) -> Result<(), Problem> {
        let (throttle, key, limit) = self.terms(attempt);
        self.narthex.throttle(throttle, key, 1, limit).map_err(|wait| {
            let detail = format!(
                "There have been too many attempts. Try again in {}.",
                humantime::format_duration(Duration::from_secs(wait))
            );
            Problem { retry_after: Some(wait), ..Problem::new(StatusCode::TOO_MANY_REQUESTS, "rate_limited", detail) }
        })
    }

    /// For one that succeeded. Each is counted first, so that attempts made at once cannot all slip through.
    pub(crate) fn forgive(&self, attempt: Attempt<'_>) {
        let (throttle, key, _) = self.terms(attempt);
        let _it_was_never_counted = self.narthex.throttle(throttle, key, -1, usize::MAX);
    }

    fn terms(&self, attempt: Attempt<'_>) -> (Throttle, String, usize) {
        let limits = self.narthex.config.load().limits;
        let source = self.actor.source.map(subscriber).unwrap_or_default();
        let account = |user: &User| format!("{}/{}", user.org.name, user.name);
        match attempt {
            Attempt::Registration => (Throttle::Registrations, source, limits.registrations_per_minute),
            Attempt::Enrolment => (Throttle::Enrolments, source, limits.registrations_per_minute),
            Attempt::Token => (Throttle::Tokens, source, limits.token_requests_per_minute),
            Attempt::SignIn => (Throttle::SignIns, source, limits.failed_sign_ins_per_minute),
            Attempt::SecondFactor(user) => (Throttle::SecondFactors, account(user), WRONG_CODES_PER_HOUR),
            Attempt::UserCode(user) => (Throttle::UserCodes, account(user), WRONG_CODES_PER_HOUR),
        }
    }
}

/// One IPv6 subscriber has a whole /64.
pub(crate) fn subscriber(address: IpAddr) -> String {
    match address {
        IpAddr::V4(address) => address.to_string(),
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).to_string(),
    }
}
