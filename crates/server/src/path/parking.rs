//! A legacy server asks in the middle of a call, and waits. A modern client answers by making the
//! request again. Between the two, the call waits here.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use narthex_json::{Json, Object};
use narthex_mcp::Outcome;
use narthex_upstream::{Exchange, Question};
use parking_lot::Mutex;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::carried::{Carried, expired};
use super::execute::Step;
use super::tasks::Adopted;
use super::{Run, Stop};
use crate::quota::Share;

const WAIT_FOR_RETRY: Duration = Duration::from_secs(600);
const QUESTION_KEY: &str = "question";

#[derive(Default)]
pub(crate) struct Parking(Arc<Mutex<HashMap<u64, Parked>>>);

/// Dropping it declines the question and cancels the call.
struct Parked {
    question: Question,
    exchange: Exchange,
    task: Option<Adopted>,
    _share: Share,
    _timer: DropGuard,
}

impl Parking {
    pub(crate) fn clear(&self) {
        let _dropped_outside_the_lock = std::mem::take(&mut *self.0.lock());
    }
}

impl Run<'_> {
    pub(super) fn park(
        &self,
        (exchange, question): (Exchange, Question),
        task: Option<Adopted>,
    ) -> Result<Outcome, Stop> {
        let narthex = &self.call.narthex;
        let share = narthex.streams.take(&self.call.caller.grant, narthex.config.load().limits.streams);
        let _share =
            share.ok_or_else(|| self.unavailable("too many of its questions are unanswered (limits.streams)"))?;
        let ticket = u64::from_le_bytes(narthex_vault::random());
        let request = Object::new().with("method", &*question.method).with("params", question.params.clone());
        let round = Object::new()
            .with("resultType", "input_required")
            .with("inputRequests", Object::new().with(QUESTION_KEY, request))
            .with("requestState", self.seal(Carried::Parked(ticket))?);

        let (lot, left) = (self.unsealed.parking.0.clone(), CancellationToken::new());
        lot.lock().insert(ticket, Parked { question, exchange, task, _share, _timer: left.clone().drop_guard() });
        tokio::spawn(left.run_until_cancelled_owned(async move {
            tokio::time::sleep(WAIT_FOR_RETRY).await;
            let _expired = lot.lock().remove(&ticket);
        }));
        Ok(Ok(round))
    }

    pub(super) async fn resume(&self, ticket: u64, params: &Object) -> Result<Outcome, Stop> {
        let parked = self.unsealed.parking.0.lock().remove(&ticket);
        let Parked { question, exchange, task, .. } = parked.ok_or_else(expired)?;
        let answer =
            params.object("inputResponses").and_then(|answers| answers.get(QUESTION_KEY).and_then(Json::as_object));
        let Some(answer) = answer else { return self.park((exchange, question), task) };
        question.answer(Ok(answer)).await;
        self.conclude(self.follow(exchange).await?, task)
    }

    pub(super) fn conclude(&self, step: Step, task: Option<Adopted>) -> Result<Outcome, Stop> {
        match step {
            Step::Asked(asked) => self.park(*asked, task),
            Step::Answered(outcome) => {
                task.into_iter().for_each(Adopted::finished);
                Ok(outcome)
            }
        }
    }
}
