//! Limits on what can be tried without a credential.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use http::StatusCode;
use narthex_identity::User;
use parking_lot::Mutex;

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

#[derive(Default)]
pub(crate) struct Throttles {
    registrations: Throttle,
    enrolments: Throttle,
    tokens: Throttle,
    sign_ins: Throttle,
    second_factors: Throttle,
    user_codes: Throttle,
}

#[derive(Default)]
struct Throttle(Mutex<Period>);

#[derive(Default)]
struct Period {
    ends: Option<Instant>,
    counts: HashMap<String, usize>,
}

impl Visitor {
    pub(crate) fn attempt(&self, attempt: Attempt<'_>) -> Result<(), Problem> {
        let (throttle, key, limit, length) = self.terms(attempt);
        let (mut period, now) = (throttle.0.lock(), Instant::now());
        let ends = period.ends.filter(|ends| now < *ends).unwrap_or_else(|| {
            *period = Period { ends: Some(now + length), counts: HashMap::new() };
            now + length
        });
        if period.counts.get(&key).map_or(period.counts.len() < MAX_KEYS, |count| *count < limit) {
            *period.counts.entry(key).or_default() += 1;
            return Ok(());
        }
        let wait = (ends - now).as_secs() + 1;
        let detail = format!(
            "There have been too many attempts. Try again in {}.",
            humantime::format_duration(Duration::from_secs(wait))
        );
        Err(Problem { retry_after: Some(wait), ..Problem::new(StatusCode::TOO_MANY_REQUESTS, "rate_limited", detail) })
    }

    /// For one that succeeded. Each is counted first, so that attempts made at once cannot all slip through.
    pub(crate) fn forgive(&self, attempt: Attempt<'_>) {
        let (throttle, key, ..) = self.terms(attempt);
        throttle.0.lock().counts.entry(key).and_modify(|count| *count = count.saturating_sub(1));
    }

    fn terms(&self, attempt: Attempt<'_>) -> (&Throttle, String, usize, Duration) {
        let (all, limits) = (&self.narthex.throttles, self.narthex.config.load().limits);
        let source = self.actor.source.map(subscriber).unwrap_or_default();
        let account = |user: &User| format!("{}/{}", user.org.name, user.name);
        match attempt {
            Attempt::Registration => (&all.registrations, source, limits.registrations_per_minute, MINUTE),
            Attempt::Enrolment => (&all.enrolments, source, limits.registrations_per_minute, MINUTE),
            Attempt::Token => (&all.tokens, source, limits.token_requests_per_minute, MINUTE),
            Attempt::SignIn => (&all.sign_ins, source, limits.failed_sign_ins_per_minute, MINUTE),
            Attempt::SecondFactor(user) => (&all.second_factors, account(user), WRONG_CODES_PER_HOUR, HOUR),
            Attempt::UserCode(user) => (&all.user_codes, account(user), WRONG_CODES_PER_HOUR, HOUR),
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
