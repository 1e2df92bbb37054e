//! What one request leaves in the audit log. However the request ends, even by being dropped, its
//! outcome is recorded.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use narthex_audit::{Decision, Digest, Event, Failure, Grounds, Kind, Touch, timestamp};

use narthex_json::{Json, Object};
use narthex_mcp::trace::Trace;
use narthex_mcp::{Outcome, RpcError, names};

use super::resolve::Target;
use super::{Call, Stop, Verb};
use crate::state::Unsealed;
use crate::vault::Keyring;

pub(super) struct Trail<'a> {
    pub(super) call: &'a Call,
    pub(super) verb: Verb,
    /// What the client asked for, in its own words.
    asked_for: String,
    keyring: Arc<Keyring>,
    started: Instant,
    server: Option<Arc<str>>,
    /// Taken when it is recorded. Its `tool` is empty until the name is resolved.
    event: Option<Event>,
}

impl<'a> Trail<'a> {
    pub(super) async fn begin(
        call: &'a Call,
        unsealed: Option<&Unsealed>,
        verb: Verb,
        params: &Object,
        trace: Option<&Trace>,
    ) -> Result<Self, RpcError> {
        call.narthex.recorder.admit().await?;
        let keyring = unsealed.map(|unsealed| unsealed.vault.keyring(&call.caller.org));
        // While sealed we could not find secrets in the arguments, so none are kept.
        let arguments = keyring.as_ref().zip(params.get("arguments").or(params.get("argument")));
        let limit = call.narthex.config.load().limits.audit_arguments;
        let arguments =
            arguments.and_then(|(keyring, arguments)| keyring.values().redactor().arguments(arguments, limit));
        let trace_id = trace.map(|trace| trace.id().into());
        let event =
            Event { tool: String::new(), arguments, trace_id, ..call.actor.event(verb.method(), Kind::Refused) };
        let (asked_for, keyring) = (verb.subject(params).unwrap_or_default(), keyring.unwrap_or_default());
        Ok(Self { call, verb, asked_for, keyring, started: Instant::now(), server: None, event: Some(event) })
    }

    /// Notes what the request resolved to, and its arguments if they are not those that were sent.
    pub(super) fn aim(&mut self, target: &Target, bound: Option<&Json>) {
        let (values, limit) = (self.keyring.values(), self.call.narthex.config.load().limits.audit_arguments);
        let Some(event) = &mut self.event else { return };
        event.tool = match &target.entry {
            Some(entry) => entry.qualified_name.clone(),
            None => values.redactor().line(&[&target.backend.key.server, &*target.name].join(names::SEPARATOR)),
        };
        if let Some(bound) = bound {
            event.arguments = values.redactor().arguments(bound, limit);
        }
        self.server = Some(target.backend.key.server.clone());
        self.touch(target);
    }

    /// Notes what it is to do in a capsule, or has done.
    pub(super) fn touch(&mut self, target: &Target) {
        if let Some((event, errand)) = self.event.as_mut().zip(target.errand.as_ref()) {
            let redact = |uri: String| self.keyring.values().redactor().line(&uri);
            event.capsule = errand.touch().map(|touch| Touch { uri: touch.uri.map(redact), ..touch }.into());
        }
    }

    pub(super) fn rest_on(&mut self, grounds: Grounds) {
        if let Some(event) = &mut self.event {
            event.grounds = Some(grounds);
        }
    }

    pub(super) fn tool(&self) -> &str {
        self.event.as_ref().map_or("", |event| &event.tool)
    }

    pub(super) fn note(&mut self, decision: Decision, approval: Option<&Arc<str>>) {
        if let Some(event) = &mut self.event {
            (event.decision, event.approval) = (decision, approval.cloned());
        }
    }

    pub(super) async fn record_intent(&self) -> Result<(), Stop> {
        let intent = Event { kind: Kind::Intent, ..self.event.clone().ok_or(Stop::Unknown)? };
        self.call.narthex.recorder.record_durably(intent).await.map_err(Stop::Unrecorded)
    }

    /// Scrubs what the server answered, and notes it for the record.
    pub(super) fn scrub(&mut self, outcome: Outcome) -> Outcome {
        let values = self.keyring.values();
        let (outcome, error, digest) = match outcome {
            Ok(result) => {
                let (result, text) = values.scrub_with_text(result);
                let failed = result.get("isError").is_some_and(Json::is_true);
                let error = failed.then(|| values.redactor().failure("tool_error", &first_line(&result)));
                (Ok(result), error, Some(Digest::of(text.text())))
            }
            Err(error) => {
                let error = values.scrub_error(error);
                let failure = values.redactor().failure("rpc_error", &error.to_string());
                (Err(error), Some(failure), None)
            }
        };
        if let Some(event) = &mut self.event {
            (event.error, event.result) = (error, digest);
        }
        outcome
    }

    /// After [`scrub`](Self::scrub).
    pub(super) fn close(mut self) {
        let error = self.event.as_mut().and_then(|event| event.error.take());
        self.record(if error.is_some() { Kind::ToolError } else { Kind::Success }, error);
    }

    pub(super) fn finish(mut self, outcome: Outcome) -> Outcome {
        let outcome = self.scrub(outcome);
        self.close();
        outcome
    }

    pub(super) fn stop(mut self, stop: Stop) -> Outcome {
        let (values, (kind, class, message)) = (self.keyring.values(), stop.for_audit());
        self.record(kind, Some(values.redactor().failure(class, &message)));
        // A complaint about arguments quotes the server's schema.
        values.scrub_outcome(stop.into_outcome(self.verb, &self.asked_for))
    }

    fn record(&mut self, kind: Kind, error: Option<Failure>) {
        let Some(mut event) = self.event.take() else { return };
        if event.tool.is_empty() {
            let prefix = self.call.server.as_ref().map(|server| format!("{server}{}", names::SEPARATOR));
            event.tool = self.keyring.values().redactor().line(&(prefix.unwrap_or_default() + &self.asked_for));
        }
        let took = self.started.elapsed();
        self.call.narthex.metrics.call(self.server.as_deref().unwrap_or_default(), kind, took);
        let duration_ms = took.as_millis().try_into().unwrap_or(u64::MAX);
        if duration_ms > 0 {
            event.time = timestamp(SystemTime::now());
        }
        self.call.narthex.recorder.record(Event { kind, error, duration_ms, ..event });
    }
}

impl Drop for Trail<'_> {
    fn drop(&mut self) {
        if self.event.is_some() {
            let message = "the caller cancelled it, went away or lost its credential".into();
            self.record(Kind::ToolError, Some(Failure { class: "cancelled".into(), message }));
        }
    }
}

fn first_line(result: &Object) -> String {
    let line = |block: &Object| Some(block.str("text")?.trim_start().lines().next()?.to_owned());
    result.objects("content").iter().find_map(line).unwrap_or_default()
}
