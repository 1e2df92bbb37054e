//! Finds records by the index, and sums up calls over time. Each does a bounded amount of work, however long the log is.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use narthex_audit::timestamp;
use narthex_store::{Error, MinuteRow, Store, TermRow};

use super::index::{each_term, minute_of, stored};
use crate::model::{ActivityPage, AuditRecord, Bucket};

/// In one request. The rest is left for the next page.
const MAX_STRETCHES: u64 = 64;
const MAX_RECORDS_READ: usize = 1000;

pub(crate) struct Search {
    /// Each a field and its value.
    pub(crate) terms: Vec<(&'static str, String)>,
    pub(crate) since: Option<SystemTime>,
    pub(crate) until: Option<SystemTime>,
    pub(crate) before: u64,
    pub(crate) limit: usize,
}

impl Search {
    pub(crate) async fn run(mut self, store: &Store, org: &str) -> Result<ActivityPage, Error> {
        self.terms.extend(self.terms.is_empty().then(|| ("any", String::new())));
        let (mut page, mut read) = (ActivityPage { records: Vec::new(), next_before: None }, 0);
        let Some((first, mut before)) = self.bounds(store, org).await? else { return Ok(page) };
        let (rarest, others) = self.rarest_term(store, org, before).await?;
        for _ in 0..MAX_STRETCHES {
            let Some(stretch) = store.stretch_before(org, &rarest, before, 0).await? else { return Ok(page) };
            let mut found = seqs(&stretch);
            for term in &others {
                let same = store.stretch_before(org, term, stretch.first_seq + 1, 0).await?;
                found = &found & &same.as_ref().map(seqs).unwrap_or_default();
            }
            for seq in found.range(first..before.max(first)).rev() {
                if page.records.len() == self.limit || read == MAX_RECORDS_READ {
                    return Ok(ActivityPage { next_before: Some(seq + 1), ..page });
                }
                let record =
                    store.audit_record(org, *seq).await?.and_then(|row| serde_json::from_str(&row.record).ok());
                page.records
                    .extend(record.map(|event| AuditRecord { seq: *seq, event }).filter(|record| self.matches(record)));
                read += 1;
            }
            before = stretch.first_seq;
            if before <= first {
                return Ok(page);
            }
        }
        Ok(ActivityPage { next_before: Some(before), ..page })
    }

    /// The first record that it could match, and the one after the last.
    async fn bounds(&self, store: &Store, org: &str) -> Result<Option<(u64, u64)>, Error> {
        let first = store.first_seq_since(org, self.since.map_or(0, minute_of)).await?;
        let last = store.last_seq_until(org, self.until.map_or(u64::MAX, minute_of)).await?;
        let first = first.map(|first| if self.since.is_some() { first } else { 0 });
        Ok(first.zip(last.map(|last| if self.until.is_some() { self.before.min(last + 1) } else { self.before })))
    }

    /// The one with which as many stretches reach furthest back, and the others.
    async fn rarest_term(&self, store: &Store, org: &str, before: u64) -> Result<(String, Vec<String>), Error> {
        let mut terms = Vec::new();
        for term in self.terms.iter().map(|(field, value)| stored(&format!("{field}={value}"))) {
            terms.push((store.stretch_before(org, &term, before, MAX_STRETCHES).await?.map(|row| row.first_seq), term));
        }
        terms.sort();
        let mut terms = terms.into_iter().map(|(_, term)| term);
        Ok((terms.next().unwrap_or_default(), terms.collect()))
    }

    /// The index is not under the chain, so the record has the last word.
    fn matches(&self, AuditRecord { event, .. }: &AuditRecord) -> bool {
        let mut missing = self.terms.clone();
        each_term(event, |field, value| missing.retain(|term| (term.0, &*term.1) != (field, value)));
        missing.is_empty()
            && self.since.is_none_or(|since| event.time >= timestamp(since))
            && self.until.is_none_or(|until| event.time <= timestamp(until))
    }
}

/// `count` of them, each `width` minutes long, the last of which holds the present.
pub(crate) async fn buckets(store: &Store, org: &str, width: u64, count: u64) -> Result<Vec<Bucket>, Error> {
    let since = (minute_of(SystemTime::now()) / width + 1).saturating_sub(count) * width;
    let rows = store.minutes(org, since, width).await?;
    let bucket = |number: u64| {
        let MinuteRow { calls, refused, asked, failed, total_ms, max_ms, .. } =
            rows.iter().find(|row| row.minute == number).cloned().unwrap_or_default();
        let (time, ran) = (
            SystemTime::UNIX_EPOCH + Duration::from_secs(60 * (since + number * width)),
            calls.saturating_sub(refused + asked),
        );
        Bucket {
            time: timestamp(time),
            calls,
            refused,
            asked,
            failed,
            mean_ms: total_ms as f64 / ran.max(1) as f64,
            max_ms,
        }
    };
    Ok((0..count).map(bucket).collect())
}

fn seqs(TermRow { first_seq, offsets, .. }: &TermRow) -> BTreeSet<u64> {
    offsets.as_chunks().0.iter().map(|offset| first_seq + u64::from(u16::from_be_bytes(*offset))).collect()
}
