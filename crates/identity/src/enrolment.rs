//! Machines that wait for a person to enrol them (RFC 8628).

use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use narthex_store::{Changes, DeviceRow, INSTALLATION, Lock, Store};

use crate::bearer::{self, Hash};
use crate::{Error, PublicKey};

const MAX_WAITING: usize = 2000;
/// No vowel, so that no word is spelled. Eight of them hold 34 bits.
const LETTERS: &[u8; 20] = b"BCDFGHJKLMNPQRSTVWXZ";
/// For a network's jitter.
const EARLY_BY: Duration = Duration::from_millis(500);

const PENDING: &str = "pending";
/// Someone is deciding it.
const TAKEN: &str = "taken";
const APPROVED: &str = "approved";
const DENIED: &str = "denied";
const TOLD: &str = "told";

pub struct Enrolments {
    store: Store,
    lock: Lock,
}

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

pub enum Poll {
    Pending,
    SlowDown,
    /// With the key that is now an agent's.
    Approved(PublicKey),
    Denied,
    Expired,
    Unknown,
}

impl Enrolments {
    pub const LIFETIME: Duration = Duration::from_secs(600);
    pub const INTERVAL: Duration = Duration::from_secs(5);

    pub fn new(store: &Store) -> Self {
        Self { store: store.clone(), lock: Lock::new(store, "devices") }
    }

    /// `None` if too many wait.
    pub async fn begin(&self, applicant: Applicant, now: SystemTime) -> Result<Option<Codes>, Error> {
        let (mut turn, mut all) = (self.lock.bare_turn().await?, self.store.rows::<DeviceRow>(INSTALLATION).await?);
        // One that has expired is kept a while, so that its machine is told so.
        let grace = if all.len() < MAX_WAITING { Self::LIFETIME } else { Duration::ZERO };
        let stale = all.extract_if(.., |row| now >= row.expires_at + grace);
        let changes = stale.fold(Changes::default(), |changes, row| changes.delete(INSTALLATION, &row));
        let free = std::iter::repeat_with(user_code).find(|code| all.iter().all(|row| row.user_code != *code));
        let Some(user_code) = free.filter(|_| all.len() < MAX_WAITING) else { return Ok(None) };

        let (Applicant { client_id, key, name, manages, source }, (device, hash)) =
            (applicant, bearer::generate(bearer::CODE));
        let row = DeviceRow {
            user_code,
            code_hash: hash.0,
            client_id,
            public_key: key.0,
            name,
            manages,
            source: source.map(|address| address.to_string()),
            state: PENDING.into(),
            poll_seconds: Self::INTERVAL.as_secs(),
            polled_at: None,
            expires_at: now + Self::LIFETIME,
        };
        turn.commit(changes.put(INSTALLATION, &row)).await?;
        let (first, second) = row.user_code.split_at(4);
        Ok(Some(Codes { device, user: format!("{first}-{second}") }))
    }

    /// `to_decide` gets it for at most one caller, who must then [`settle`](Self::settle) it.
    pub async fn find(&self, typed: &str, to_decide: bool, now: SystemTime) -> Result<Option<Applicant>, Error> {
        let mut turn = self.lock.bare_turn().await?;
        let Some(row) = self.row(typed).await?.filter(|row| is_open(row, now)) else { return Ok(None) };
        if to_decide {
            turn.put(INSTALLATION, &DeviceRow { state: TAKEN.into(), ..row.clone() }).await?;
        }
        Ok(Some(applicant(row)))
    }

    /// Oldest first.
    pub async fn waiting(&self, now: SystemTime) -> Result<Vec<Applicant>, Error> {
        let mut all = self.store.rows::<DeviceRow>(INSTALLATION).await?;
        all.sort_by_key(|row| row.expires_at);
        Ok(all.into_iter().filter(|row| is_open(row, now)).map(applicant).collect())
    }

    /// With no answer, it can be decided again.
    pub async fn settle(&self, typed: &str, is_approved: Option<bool>) -> Result<(), Error> {
        let (mut turn, state) =
            (self.lock.bare_turn().await?, is_approved.map_or(PENDING, |yes| if yes { APPROVED } else { DENIED }));
        let Some(row) = self.row(typed).await? else { return Ok(()) };
        Ok(turn.put(INSTALLATION, &DeviceRow { state: state.into(), ..row }).await?)
    }

    /// A decision is told once.
    pub async fn poll(&self, device_code: &str, client_id: &str, now: SystemTime) -> Result<Poll, Error> {
        let (mut turn, found) = (self.lock.turn().await?, self.store.device(Hash::of(device_code).0).await?);
        let Some(mut row) = found.filter(|row| row.client_id == client_id) else { return Ok(Poll::Unknown) };
        let interval = Duration::from_secs(row.poll_seconds);
        let is_early = row.polled_at.replace(now).is_some_and(|last| now + EARLY_BY < last + interval);
        let poll = match &*row.state {
            _ if now >= row.expires_at => return Ok(Poll::Expired),
            PENDING | TAKEN if is_early => Poll::SlowDown,
            PENDING | TAKEN => Poll::Pending,
            APPROVED => Poll::Approved(PublicKey(row.public_key)),
            DENIED => Poll::Denied,
            _ => return Ok(Poll::Unknown),
        };
        match poll {
            Poll::SlowDown => row.poll_seconds += Self::INTERVAL.as_secs(),
            Poll::Pending => {}
            _ => row.state = TOLD.into(),
        }
        turn.put(INSTALLATION, &row).await?;
        Ok(poll)
    }

    async fn row(&self, typed: &str) -> Result<Option<DeviceRow>, Error> {
        Ok(self.store.rows_under(INSTALLATION, &[&normalise(typed)]).await?.pop())
    }
}

fn is_open(row: &DeviceRow, now: SystemTime) -> bool {
    row.state == PENDING && now < row.expires_at
}

fn applicant(DeviceRow { client_id, public_key, name, manages, source, .. }: DeviceRow) -> Applicant {
    Applicant {
        client_id,
        key: PublicKey(public_key),
        name,
        manages,
        source: source.and_then(|text| text.parse().ok()),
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

    #[tokio::test]
    async fn polling_too_fast_adds_five_seconds_for_good_and_the_codes_last_ten_minutes() {
        let (directory, at) =
            (tempfile::tempdir().unwrap(), |seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds));
        let store = Store::open(&narthex_store::Location::Sqlite(directory.path().join("db"))).await.unwrap();
        let (enrolments, key) = (Enrolments::new(&store), PublicKey([1; 32]));
        let applicant = Applicant { client_id: "c".into(), key, name: "n".into(), manages: false, source: None };
        let Codes { device, user } = enrolments.begin(applicant, at(0)).await.unwrap().unwrap();
        let poll = async |seconds| enrolments.poll(&device, "c", at(seconds)).await.unwrap();
        for (seconds, is_early) in [(0, false), (5, false), (7, true), (17, false), (23, true)] {
            assert_eq!(matches!(poll(seconds).await, Poll::SlowDown), is_early, "{seconds}");
        }
        assert!(enrolments.find(&user.to_lowercase(), false, at(599)).await.unwrap().is_some());
        assert!(enrolments.find(&user, false, at(600)).await.unwrap().is_none());
        assert!(matches!(poll(600).await, Poll::Expired));
    }
}
