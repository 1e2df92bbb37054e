//! Runs an errand, and says what came of it.

use std::sync::Arc;

use narthex_audit::timestamp;
use narthex_capsules::{Change, Entry, Error, View, Written};
use narthex_gate::Permit;
use narthex_json::{Json, Object};
use narthex_mcp::translate::text_block;
use serde_json::{Value, json};

use super::errand::{Act, Deed};
use super::framing::{self, Frame};
use super::{Changed, Errand, joining};
use crate::notify::{Event, Notice};
use crate::path::Call;
use crate::state::Unsealed;

impl Errand {
    pub(crate) async fn run(&self, _: &Permit, call: &Call, unsealed: &Unsealed) -> Result<Object, Arc<Error>> {
        Ok(match self.deed.as_ref().map_err(Arc::clone)? {
            Deed::Complete => Object::new().with("completion", Json::literal(r#"{"values":[]}"#)),
            Deed::Join(wish) => own_words(joining::ask(call, wish).await?),
            Deed::ListCapsules(views) => {
                let mut capsules = Vec::new();
                for view in views {
                    capsules.push(describe_capsule(view).await?);
                }
                own_words(json!({"capsules": capsules}))
            }
            Deed::In(view, act) => self.act(view, act, call, unsealed).await?,
        })
    }

    async fn act(&self, view: &View, act: &Act, call: &Call, unsealed: &Unsealed) -> Result<Object, Error> {
        let capsule = &view.capsule().name;
        Ok(match act {
            Act::List { under, after, limit } => {
                let mut entries = view.list(under.as_ref(), after.as_ref(), limit + 1).await?;
                let has_more = entries.len() > *limit;
                entries.truncate(*limit);
                let next = entries.last().filter(|_| has_more).map(|entry| &entry.uri);
                let entries: Vec<_> = entries.iter().map(summary).collect();
                framing::others_words(
                    json!({"capsule": capsule, "role": view.role(), "entries": entries, "next_after": next}),
                )
            }
            Act::Search { query, under, limit } => {
                let hit = |(entry, snippet): (Entry, String)| with(summary(&entry), "snippet", snippet.into());
                let results: Vec<_> = view.search(query, under.as_ref(), *limit).await?.into_iter().map(hit).collect();
                framing::others_words(json!({"capsule": capsule, "results": results}))
            }
            Act::History { uri, before, limit } => {
                let version =
                    |entry: &Entry| with(framing::provenance(entry), "deleted", entry.sha256.is_none().into());
                let versions: Vec<_> = view.history(uri, *before, *limit).await?.iter().map(version).collect();
                framing::others_words(json!({"capsule": capsule, "uri": uri, "versions": versions}))
            }
            Act::Read { uri, version, form } => {
                let (entry, body) = view.read(uri, *version).await?;
                self.touched(&entry);
                Frame::new(capsule, &entry, &body).into_result(form)
            }
            Act::Write(change) => self.write(view, change, call, unsealed).await?,
            Act::Watch(_) => Object::new(),
        })
    }

    async fn write(&self, view: &View, change: &Change, call: &Call, unsealed: &Unsealed) -> Result<Object, Error> {
        let (narthex, values) = (&call.narthex, unsealed.vault.keyring(&call.caller.org).values().clone());
        let written = view.write(change.clone(), super::rules(narthex, &values.scrubber)).await?;
        Changed::announce(narthex, view.capsule(), [&written]);
        let Written { entry, review, .. } = written;
        self.touched(&entry);
        let mut answer = json!({
            "capsule": view.capsule().name,
            "uri": entry.uri,
            "version": entry.version,
            "state": if entry.awaits_review { "pending_review" } else if entry.sha256.is_some() { "served" } else { "deleted" },
            "risk": entry.details.risk,
            "risk_reasons": entry.details.risk_reasons,
        });
        if let Some(id) = review {
            let notice = Notice::new(Event::CapsuleWaiting)
                .with("capsule", &view.capsule().name)
                .with("uri", entry.uri.as_str());
            narthex.links.notifier.notify(&call.caller.org, notice.by(&call.actor).for_approval(&id));
            let next = format!(
                "Others are served it once an owner of the capsule has reviewed it: `narthex approvals show {id}`."
            );
            answer = with(with(answer, "message", next.into()), "approval_id", id.into());
        }
        Ok(own_words(answer))
    }

    fn touched(&self, entry: &Entry) {
        let mut touch = self.touch.lock();
        (touch.version, touch.size) = (Some(entry.version), Some(entry.size));
    }
}

async fn describe_capsule(view: &View) -> Result<Value, Error> {
    let capsule = view.capsule();
    let schemes: Vec<_> = capsule.policy.all_schemes().collect();
    Ok(
        json!({"name": capsule.name, "description": capsule.policy.description, "role": view.role(), "schemes": schemes, "entries": view.count().await?}),
    )
}

fn summary(Entry { uri, version, size, written_at, details, .. }: &Entry) -> Value {
    json!({"uri": uri, "version": version, "size": size, "risk": details.risk, "writer": details.author.writer, "time": timestamp(*written_at)})
}

fn with(mut object: Value, key: &str, value: Value) -> Value {
    object.as_object_mut().map(|members| members.insert(key.into(), value));
    object
}

/// For an answer that holds nothing of another agent's.
fn own_words(data: Value) -> Object {
    Object::new().with("content", Json::array([text_block(&data.to_string()).into()])).with("structuredContent", data)
}
