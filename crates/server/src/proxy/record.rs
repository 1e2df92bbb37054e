//! What a proxied request leaves in the audit log: never its query, its headers or its body.

use std::sync::Arc;
use std::time::Instant;

use narthex_audit::{Decision, Event, Failure, Kind};
use narthex_gate::{Permit, Site};

use super::Trip;
use crate::front::Problem;

/// It is written when this is dropped, so a request that is given up has one too.
pub(super) struct Record {
    trip: Trip,
    began: Instant,
    event: Event,
}

impl Record {
    pub(super) fn new(trip: &Trip, site: &Site, mut arguments: serde_json::Value) -> Self {
        arguments.as_object_mut().map(|members| members.insert("by".into(), trip.pass.name().into()));
        let error = Some(Failure { class: "cancelled".into(), message: "the process went away".into() });
        let event = Event {
            tool: trip.values.sanitise(&super::tool_name(&site.to_string())),
            error,
            ..trip.actor.event("proxy", Kind::Refused)
        };
        let mut record = Self { trip: trip.clone(), began: Instant::now(), event };
        record.set_arguments(arguments);
        record
    }

    pub(super) async fn permit(&mut self, permit: &Permit, secrets: Vec<&str>) -> Result<(), Problem> {
        let mut arguments: serde_json::Value =
            self.event.arguments.as_ref().and_then(|it| serde_json::from_str(it.get()).ok()).unwrap_or_default();
        arguments.as_object_mut().map(|members| members.insert("using".into(), secrets.into()));
        self.set_arguments(arguments);
        let approval = permit.approval().map(|approval| Arc::clone(&approval.id));
        (self.event.kind, self.event.decision, self.event.approval) = (Kind::ToolError, Decision::Permit, approval);
        if permit.needs_durable_intent() {
            self.trip
                .narthex
                .recorder
                .record_durably(Event { kind: Kind::Intent, error: None, ..self.event.clone() })
                .await?;
        }
        Ok(())
    }

    pub(super) fn end(&mut self, error: Option<String>) {
        self.event.kind = if error.is_some() { Kind::ToolError } else { Kind::Success };
        self.event.error = error.map(|message| Failure { class: "http_error".into(), message });
    }

    pub(super) fn fail(&mut self, problem: &Problem) {
        self.event.kind = if problem.status.is_server_error() { Kind::InternalError } else { Kind::Refused };
        self.event.error = Some(self.trip.values.redactor().failure(problem.code, &problem.detail));
        if problem.code == "approval_required" {
            self.event.decision = Decision::Ask;
        }
    }

    fn set_arguments(&mut self, arguments: serde_json::Value) {
        self.event.arguments = self
            .trip
            .values
            .redactor()
            .arguments(&arguments.into(), self.trip.narthex.config.load().limits.audit_arguments);
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        let duration_ms = self.began.elapsed().as_millis().try_into().unwrap_or(u64::MAX);
        self.trip.narthex.recorder.record(Event { duration_ms, ..self.event.clone() });
    }
}
