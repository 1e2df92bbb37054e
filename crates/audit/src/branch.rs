//! One node's own chain, from which the log is merged. Its links are batches of events, so that a commit is one row.

use std::sync::Arc;

use aws_lc_rs::hmac;
use narthex_vault::{Error, Key};

use crate::{Event, Origin};

/// The head of a node's chain: it appends at that node, and follows wherever the log is merged.
#[derive(Clone)]
pub struct Branch {
    key: hmac::Key,
    node: Arc<str>,
    seq: u64,
    mac: Vec<u8>,
}

pub struct Batch {
    pub first_seq: u64,
    pub last_seq: u64,
    /// One a line.
    pub events: String,
    pub mac: Vec<u8>,
}

impl Branch {
    /// After the event `seq`, whose batch has this MAC. Before the first stand 32 zero bytes.
    pub fn new(audit_key: &Key, node: &str, seq: u64, mac: &[u8]) -> Result<Self, Error> {
        let key =
            hmac::Key::new(hmac::HMAC_SHA256, Key::derive(audit_key.expose(), "narthex/audit-branch/1")?.expose());
        Ok(Self { key, node: node.into(), seq, mac: mac.into() })
    }

    pub fn seq(&self) -> u64 {
        self.seq
    }

    pub fn mac(&self) -> &[u8] {
        &self.mac
    }

    #[expect(clippy::expect_used, reason = "an event holds only strings, integers and valid JSON")]
    pub fn append(&mut self, events: &[Event]) -> Batch {
        let mut text = Vec::with_capacity(512 * events.len());
        for event in events {
            serde_json::to_writer(&mut text, event).expect("an event serialises");
            text.push(b'\n');
        }
        let (first_seq, last_seq) = (self.seq + 1, self.seq + events.len() as u64);
        let mut batch =
            Batch { first_seq, last_seq, events: String::from_utf8(text).expect("JSON is UTF-8"), mac: Vec::new() };
        // The link goes in the clear before the tag, so that a batch after a gap can still be told from a forgery.
        batch.mac = [&self.mac, self.sign(&self.mac, &batch).as_ref()].concat();
        self.pass(&batch);
        batch
    }

    /// Its events, each with its place, and whether it follows on the batch before. `None` if we did not write it.
    pub fn follow(&mut self, batch: &Batch) -> Option<(Vec<Event>, bool)> {
        let (link, tag) = batch.mac.split_at_checked(32)?;
        aws_lc_rs::constant_time::verify_slices_are_equal(self.sign(link, batch).as_ref(), tag).ok()?;
        let follows = batch.first_seq == self.seq + 1 && link == self.mac;
        let events = serde_json::Deserializer::from_str(&batch.events).into_iter::<Event>().zip(batch.first_seq..);
        let placed =
            events.map(|(event, seq)| Some(Event { node: Some(Origin { id: self.node.clone(), seq }), ..event.ok()? }));
        let events = placed.collect::<Option<_>>()?;
        self.pass(batch);
        Some((events, follows))
    }

    /// Goes on after this batch, unchecked.
    pub fn pass(&mut self, batch: &Batch) {
        (self.seq, self.mac) = (batch.last_seq, batch.mac.get(32..).unwrap_or(&[0; 32]).into());
    }

    fn sign(&self, link: &[u8], Batch { first_seq, last_seq, events, .. }: &Batch) -> hmac::Tag {
        let mut context = hmac::Context::with_key(&self.key);
        context.update(link);
        context.update(format!("{first_seq} {last_seq} {} {}\n", self.node.len(), self.node).as_bytes());
        context.update(events.as_bytes());
        context.sign()
    }
}
