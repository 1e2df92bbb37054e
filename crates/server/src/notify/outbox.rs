//! Keeps each message in the database until its channel has taken it, so it arrives at least once.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures_util::future::join_all;
use narthex_audit::Digest;
use narthex_identity::{new_id, to_millis};
use narthex_store::{Changes, Lock, OutboxRow};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::Notice;
use super::channel::{Failure, send};
use crate::Error;
use crate::model::NewChannel;
use crate::state::Narthex;
use crate::vault::{Shelf, Vault};

/// For each channel. Alarms get as many again.
const MAX_WAITING: usize = 500;
const GIVE_UP_AFTER: Duration = Duration::from_secs(3 * 24 * 3600);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LOOK_EVERY: Duration = Duration::from_secs(10);
const LONGEST_WAIT: Duration = Duration::from_secs(3600);
/// After a failure the channel's other messages wait too, but no longer than this unless it has asked.
const LONGEST_REST: Duration = Duration::from_secs(60);

pub(crate) fn start(narthex: &Arc<Narthex>, mut notices: mpsc::Receiver<(Arc<str>, Notice)>) {
    let (storing, sending) = (narthex.clone(), narthex.clone());
    narthex.requests.spawn(async move {
        loop {
            let next =
                tokio::select! { biased; next = notices.recv() => next, () = storing.stopping.cancelled() => None };
            let Some((org, notice)) = next else { return };
            store(&storing, &org, notice)
                .await
                .unwrap_or_else(|error| tracing::error!("a notification was lost: {error}"));
        }
    });
    tokio::spawn(narthex.stopping.clone().run_until_cancelled_owned(async move {
        let (mut resting, lock) = (HashMap::new(), Lock::new(&sending.store, "outbox"));
        loop {
            let next = send_all(&sending, &lock, &mut resting).await.unwrap_or_else(|error| {
                tracing::warn!("the outbox: {error}");
                Some(SystemTime::now() + LONGEST_REST)
            });
            let wait = next.map_or(LONGEST_WAIT, |next| next.duration_since(SystemTime::now()).unwrap_or_default());
            // What another node has stored wakes only that node, which may stop before it is sent.
            let wait = if sending.node.is_some() { wait.min(LOOK_EVERY) } else { wait };
            let _woken_or_due = timeout(wait, sending.links.notifier.due.notified()).await;
        }
    }));
}

pub(crate) async fn channels(vault: &Vault, org: &str) -> Result<Vec<NewChannel>, Error> {
    let stored = vault.cabinet.versions(Shelf::channels(org), None).await?.into_iter();
    let readable = stored.filter_map(|(_, stored)| stored.inspect_err(|error| tracing::error!("{error}")).ok());
    Ok(readable.filter_map(|stored| serde_json::from_slice(stored.value.expose()).ok()).collect())
}

async fn store(narthex: &Narthex, org: &str, notice: Notice) -> Result<(), Error> {
    let unsealed = narthex.unsealed.load_full().ok_or_else(|| Error::Refused("the vault was sealed".into()))?;
    let (mut channels, is_alarm, now) =
        (channels(&unsealed.vault, org).await?, notice.event.is_alarm(), SystemTime::now());
    channels.retain(|channel| is_alarm || !channel.alarms_only);
    if let Some((key, within)) = notice.once.as_ref().filter(|_| !channels.is_empty())
        && !narthex.store.claim(org, &Digest::of(&format!("notice {key}")).sha256, now + *within).await?
    {
        return Ok(());
    }
    // They go out in the order of their ids: alarms first, and then the oldest.
    let id = new_id(&format!("{}_{}", if is_alarm { "alarm" } else { "notice" }, to_millis(now)));
    let message = serde_json::json!(notice.into_message(org, narthex.public_origin())).to_string();
    for NewChannel { name: channel, .. } in channels {
        if narthex.store.rows_under::<OutboxRow>(org, &[&channel]).await?.len()
            >= MAX_WAITING * (1 + usize::from(is_alarm))
        {
            tracing::warn!("a notification was dropped: too many wait for the channel {channel}");
            continue;
        }
        let (id, message, expires_at) = (id.clone(), message.clone(), now + GIVE_UP_AFTER);
        narthex
            .store
            .put(org, &OutboxRow { channel, id, message, attempts: 0, last_error: None, due_at: now, expires_at })
            .await?;
        narthex.links.notifier.wake();
    }
    Ok(())
}

/// Sends one message to each channel that has one due. Returns when to look again.
async fn send_all(
    narthex: &Narthex,
    lock: &Lock,
    resting: &mut HashMap<(Arc<str>, String), SystemTime>,
) -> Result<Option<SystemTime>, Error> {
    let _turn = lock.bare_turn().await?;
    let (now, mut due, mut times) = (SystemTime::now(), Vec::new(), Vec::new());
    resting.retain(|_, until| now < *until);
    for org in narthex.directory.orgs().iter().map(|org| org.name.clone()) {
        let (Some(unsealed), rows) = (narthex.unsealed.load_full(), narthex.store.rows::<OutboxRow>(&org).await?)
        else {
            return Ok(None);
        };
        if rows.is_empty() {
            continue;
        }
        for channel in channels(&unsealed.vault, &org).await? {
            let (own, rest) = (
                rows.iter().filter(|row| row.channel == channel.name),
                resting.get(&(org.clone(), channel.name.clone())),
            );
            let time = |row: &OutboxRow| rest.map_or(row.due_at, |until| row.due_at.max(*until));
            times.extend(own.clone().map(time).min());
            let first = own.filter(|row| time(row) <= now).min_by_key(|row| &row.id).cloned();
            due.extend(first.map(|row| (org.clone(), channel, row)));
        }
    }
    let rests = join_all(due.iter().map(|(org, channel, row)| attempt(narthex, org, channel, row.clone()))).await;
    for ((org, channel, _), rest) in due.into_iter().zip(rests) {
        resting.insert((org, channel.name), SystemTime::now() + rest?);
    }
    Ok(times.into_iter().min())
}

/// Returns how long the channel is to be left alone.
async fn attempt(narthex: &Narthex, org: &str, channel: &NewChannel, row: OutboxRow) -> Result<Duration, Error> {
    let outcome = match serde_json::from_str(&row.message) {
        Ok(message) => send(channel, narthex.links.http(channel.private_network), &row.id, &message).await,
        Err(_) => Err("the message cannot be read".to_owned().into()),
    };
    let Err(Failure { why, retry_after }) = outcome else {
        narthex.store.commit(Changes::default().delete(org, &row)).await?;
        return Ok(Duration::ZERO);
    };
    let backoff = FIRST_RETRY * (1 << row.attempts.min(12));
    let (wait, now) = (backoff.max(retry_after.unwrap_or_default()).min(LONGEST_WAIT), SystemTime::now());
    let is_over = now >= row.expires_at;
    tracing::warn!(
        "a notification to {} failed{}: {why}",
        channel.name,
        if is_over { " for the last time" } else { "" }
    );
    let row = OutboxRow { attempts: row.attempts + 1, last_error: Some(why), due_at: now + wait, ..row };
    narthex
        .store
        .commit(if is_over { Changes::default().delete(org, &row) } else { Changes::default().put(org, &row) })
        .await?;
    Ok(retry_after.unwrap_or(wait.min(LONGEST_REST)).min(LONGEST_WAIT))
}
