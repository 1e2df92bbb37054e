//! The records around a change that a person or a client makes.

use std::time::Instant;

use narthex_audit::{Event, Kind};
use serde_json::Value;

use super::Actor;
use crate::front::Problem;
use crate::state::Narthex;

/// Where the intent must be before the work begins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    Durable,
    Queued,
}

impl Narthex {
    pub(crate) async fn audited<T>(
        &self,
        actor: &Actor,
        action: &str,
        arguments: Value,
        intent: Intent,
        work: impl Future<Output = Result<T, Problem>>,
    ) -> Result<T, Problem> {
        let (recorder, started) = (&self.recorder, Instant::now());
        let keyring =
            self.unsealed.load().as_ref().map(|unsealed| unsealed.vault.keyring(&actor.org)).unwrap_or_default();
        let arguments =
            keyring.values().redactor().arguments(&arguments.into(), self.config.load().limits.audit_arguments);
        let event = Event { arguments: arguments.clone(), ..actor.event(action, Kind::Intent) };
        match intent {
            Intent::Durable => {
                recorder.admit().await?;
                recorder.record_durably(event).await?;
            }
            Intent::Queued => recorder.record(event),
        }

        let result = work.await;
        let error =
            result.as_ref().err().map(|problem| keyring.values().redactor().failure(problem.code, &problem.detail));
        let kind = match &result {
            Ok(_) => Kind::Success,
            Err(problem) if problem.status.is_server_error() => Kind::InternalError,
            Err(_) => Kind::Refused,
        };
        let duration_ms = started.elapsed().as_millis().try_into().unwrap_or(u64::MAX);
        recorder.record(Event { arguments, error, duration_ms, ..actor.event(action, kind) });
        result
    }
}
