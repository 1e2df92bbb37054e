//! How many calls an hour a grant, its user and their org may make. The counts are in memory.

use std::time::SystemTime;

use narthex_gate::{Authority, Window};
use parking_lot::Mutex;

use crate::{Directory, Error, Grant, Org, User, unix_seconds};

/// It takes no room until there is something to count.
#[derive(Default)]
pub(crate) struct Meter(Mutex<Option<Box<Window>>>);

/// A limit in place of a lower one. 0 is no limit.
#[derive(Clone, Copy)]
pub struct Raise {
    pub calls_per_hour: u64,
    pub until: SystemTime,
}

#[derive(Debug, thiserror::Error)]
#[error("This {whose} has reached its limit of {limit} calls an hour. Try again in {retry_after} seconds.")]
pub struct Overdrawn {
    whose: &'static str,
    limit: u64,
    pub retry_after: u64,
}

impl Grant {
    /// Counts one call, unless it would pass a limit.
    pub fn spend(&self, authority: &Authority, now: SystemTime) -> Result<(), Overdrawn> {
        let (user, role) = (&self.user, authority.role(&self.user.role()));
        let own = self.calls_per_hour().map(|limit| ("connection", limit, &self.calls));
        let meters = [
            own,
            Some(("user", raised(role.calls_per_hour, user.raise(now)), &user.calls)),
            Some(("org", raised(role.org_calls_per_hour, user.org.raise(now)), &user.org.calls)),
        ];
        let (now, mut meters) =
            (unix_seconds(now), meters.map(|meter| meter.map(|(whose, limit, calls)| (whose, limit, calls.0.lock()))));
        let overdrawn = meters.iter_mut().flatten().filter_map(|(whose, limit, window)| {
            Some(Overdrawn { whose, limit: *limit, retry_after: window.get_or_insert_default().wait(*limit, now)? })
        });
        if let Some(longest) = overdrawn.max_by_key(|overdrawn| overdrawn.retry_after) {
            return Err(longest);
        }
        meters.iter_mut().flatten().for_each(|(_, _, window)| window.get_or_insert_default().add(1, now));
        Ok(())
    }

    /// Counts the calls that another node has let through.
    pub fn count(&self, calls: u32, time: SystemTime) {
        let own = self.calls_per_hour().map(|_| &self.calls);
        for meter in own.into_iter().chain([&self.user.calls, &self.user.org.calls]) {
            meter.0.lock().get_or_insert_default().add(calls, unix_seconds(time));
        }
    }

    pub fn calls_per_hour(&self) -> Option<u64> {
        self.row.read().calls_per_hour
    }
}

impl User {
    pub fn raise(&self, now: SystemTime) -> Option<Raise> {
        let row = self.row.read();
        Some(Raise { calls_per_hour: row.raised_limit?, until: row.raised_until.filter(|until| now < *until)? })
    }
}

impl Org {
    pub fn raise(&self, now: SystemTime) -> Option<Raise> {
        let row = self.row.read();
        Some(Raise { calls_per_hour: row.raised_limit?, until: row.raised_until.filter(|until| now < *until)? })
    }
}

impl Directory {
    /// It applies beside the user's and the org's, so it can only lower.
    pub async fn limit_grant(&self, grant: &Grant, calls_per_hour: Option<u64>) -> Result<(), Error> {
        self.edit(grant.org(), &grant.row, |row| {
            self.grant(grant.org(), &grant.id)?;
            row.calls_per_hour = calls_per_hour;
            Ok(())
        })
        .await
    }

    /// For the user, or else for the whole org. `None` ends an earlier raise.
    pub async fn raise_limit(&self, org: &Org, user: Option<&User>, raise: Option<Raise>) -> Result<(), Error> {
        let raise = raise.map(|raise| (raise.calls_per_hour, raise.until)).unzip();
        match user {
            Some(user) => self.edit_user(user, |row| (row.raised_limit, row.raised_until) = raise).await,
            None => self.edit_org(org, |row| (row.raised_limit, row.raised_until) = raise).await,
        }
    }
}

fn raised(limit: u64, raise: Option<Raise>) -> u64 {
    match raise.map(|raise| raise.calls_per_hour) {
        Some(higher) if limit != 0 && (higher == 0 || higher > limit) => higher,
        _ => limit,
    }
}
