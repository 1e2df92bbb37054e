//! Tasks. A client of the server's own era gets the task, under an id that only its grant can use.
//! For any other client we adopt the task, wait for it, and answer with its result.

use std::collections::HashSet;
use std::time::Duration;

use futures_util::future::join_all;
use narthex_json::{Json, Object};
use narthex_mcp::{Listing, Outcome, Revision, RpcError, TASKS_EXTENSION, meta};
use narthex_upstream::Outbound;
use tokio::time::{Instant, sleep};

use super::execute::Step;
use super::resolve::Target;
use super::rounds::questions;
use super::{Call, Run, Stop, Verb};
use crate::backend::{Freshness, KnownTask, TaskSupport};
use crate::state::Unsealed;

const MAX_LISTED: usize = 64;
const MAX_ID_LENGTH: usize = 1024;
const POLL_MILLIS: std::ops::RangeInclusive<u64> = 20..=5000;

/// A task that only we know of. Dropping it unfinished cancels it.
pub(super) struct Adopted(Option<Box<dyn FnOnce() + Send>>);

pub(super) async fn resolve(call: &Call, unsealed: &Unsealed, handle: &str) -> Result<Target, Stop> {
    if call.client.revision.is_modern() && !call.client.capabilities.has_tasks() {
        let extensions = Object::new().with("extensions", Object::new().with(TASKS_EXTENSION, Json::EMPTY_OBJECT));
        let error = RpcError::new(RpcError::MISSING_CAPABILITY, "The client did not declare the tasks extension.");
        return Err(error.with_data(Object::new().with("requiredCapabilities", extensions)).into());
    }
    let opened = unsealed.vault.handles.open(&["task", &call.caller.grant], handle);
    let parts = opened.and_then(|bytes| serde_json::from_slice::<[String; 5]>(&bytes).ok());
    let [server, instance, name, id, node] = parts.ok_or(Stop::Unknown)?;
    super::carried::check_node(call, &node)?;
    let backend = call.backend(unsealed, &server).ok_or(Stop::Unknown)?;
    let profile = backend.server.profile().await.map_err(|error| Stop::unavailable(&backend, error))?;
    // A new process may have given the same id to someone else's task.
    if profile.instance != instance || profile.revision.is_modern() != call.client.revision.is_modern() {
        return Err(Stop::Unknown);
    }
    let catalog =
        backend.catalog(Listing::Tools, Freshness::Any).await.map_err(|error| Stop::unavailable(&backend, error))?;
    let listed = catalog.entries.iter().find(|entry| entry.upstream_name == name).map(|entry| entry.label.clone());
    let label = listed.unwrap_or_else(|| backend.config.rules.label_tool(&name, None).into());
    Ok(Target { backend, name, label, entry: None, task: Some(id), qualified_uri: false, errand: None })
}

/// A server's own list holds everyone's tasks, so we ask it about this grant's, one by one.
pub(crate) async fn list_tasks(call: &Call) -> Outcome {
    let backends = call.narthex.unsealed.load().as_ref().map(|unsealed| call.backends(unsealed)).unwrap_or_default();
    let handles =
        backends.iter().flat_map(|backend| backend.task_handles(&call.caller.grant).into_iter().rev().take(MAX_LISTED));
    let gets: Vec<_> =
        handles.map(|handle| super::perform(call, Verb::GetTask, Object::new().with("taskId", &*handle))).collect();
    Ok(Object::new().with("tasks", Json::array(join_all(gets).await.into_iter().flatten().map(Json::from))))
}

impl Run<'_> {
    /// Leaves `task` in the params just if a legacy server is to run one. Returns whether the
    /// client asked for that.
    pub(super) fn settle_task_use(&self, params: &mut Object) -> bool {
        let asked = params.remove("task").filter(|_| self.call.client.revision == Revision::V2025_11_25);
        match (self.target.entry.as_ref().map(|entry| entry.tool.task_support).unwrap_or_default(), &asked) {
            (TaskSupport::Forbidden, _) | (TaskSupport::Optional, None) => {}
            (_, asked) => params.set("task", asked.clone().unwrap_or(Json::EMPTY_OBJECT)),
        }
        asked.is_some()
    }

    pub(super) async fn take_legacy_task(&self, created: Object, client_asked: bool) -> Result<Outcome, Stop> {
        let task = created.object("task").unwrap_or_default();
        let id = self.id_of(&task)?;
        if !client_asked {
            let adopted = self.adopt(&id);
            return self.conclude(self.ask("tasks/result", about(&id)).await?, Some(adopted));
        }
        let handle = self.handle(&id).await?;
        let task = task.with("taskId", &*handle);
        self.target.backend.remember_task(KnownTask { upstream_id: id, grant: self.call.caller.grant.clone(), handle });
        Ok(Ok(created.with("task", task)))
    }

    pub(super) async fn take_modern_task(&self, mut task: Object) -> Result<Outcome, Stop> {
        let (id, client) = (self.id_of(&task)?, &self.call.client);
        if client.revision.is_modern() && client.capabilities.has_tasks() && self.verb == Verb::CallTool {
            self.decline_what_may_not_be_asked(&id, &mut task).await?;
            return Ok(Ok(task.with("taskId", &*self.handle(&id).await?)));
        }
        let (adopted, limit) = (self.adopt(&id), self.target.backend.config.timeout);
        let (mut answered, mut deadline) = (HashSet::new(), Instant::now() + limit);
        while Instant::now() < deadline {
            task = match self.request("tasks/get", about(&id)).await? {
                Ok(task) => task,
                failed => return Ok(failed),
            };
            if let Some(outcome) = outcome_of(&task) {
                adopted.finished();
                return Ok(outcome);
            }
            let new: Vec<_> = questions(&task).into_iter().filter(|(key, ..)| !answered.contains(key)).collect();
            if !new.is_empty() && answered.len() < MAX_LISTED {
                answered.extend(new.iter().map(|(key, ..)| key.clone()));
                let _told_by_the_next_poll =
                    self.request("tasks/update", about(&id).with("inputResponses", self.gather(new).await?)).await?;
                deadline = Instant::now() + limit;
            }
            let wait = task.get("pollIntervalMs").and_then(Json::as_u64).unwrap_or(500);
            sleep(Duration::from_millis(wait.clamp(*POLL_MILLIS.start(), *POLL_MILLIS.end()))).await;
        }
        Err(self.unavailable(narthex_upstream::Error::Timeout(limit)))
    }

    pub(super) async fn follow_up_on_task(&self, params: Object) -> Result<Outcome, Stop> {
        let id = self.target.task.as_deref().unwrap_or_default();
        let mut result = match self.request(self.verb.method(), params).await? {
            Ok(result) => result,
            failed => return Ok(failed),
        };
        self.decline_what_may_not_be_asked(id, &mut result).await?;
        let handle = self.handle(id).await?;
        if self.verb == Verb::AwaitTask {
            let related = result.object("_meta").unwrap_or_default().with(meta::RELATED_TASK, about(id));
            result.set("_meta", related);
        } else if result.has("taskId") {
            result.set("taskId", &*handle);
        }
        Ok(Ok(result))
    }

    /// Shows the task that a message relates to under the client's id for it, or not at all.
    pub(super) fn conceal_related_task(&self, message: &mut Object) {
        let Some(mut fields) = message.object("_meta") else { return };
        let Some(related) = fields.remove(meta::RELATED_TASK).and_then(|related| related.as_object()) else { return };
        let id = related.str("taskId").unwrap_or_default();
        if let Some(task) = self.target.backend.known_task(&id).filter(|task| task.grant == self.call.caller.grant) {
            fields.set(meta::RELATED_TASK, about(&task.handle));
        }
        message.set("_meta", fields);
    }

    async fn decline_what_may_not_be_asked(&self, id: &str, task: &mut Object) -> Result<(), Stop> {
        let forbidden: Vec<_> =
            questions(task).into_iter().filter(|(_, method, params)| !self.may_ask(method, params)).collect();
        if forbidden.is_empty() {
            return Ok(());
        }
        task.edit("inputRequests", |requests| forbidden.iter().for_each(|(key, ..)| _ = requests.remove(key)));
        self.request("tasks/update", about(id).with("inputResponses", self.gather(forbidden).await?)).await.map(drop)
    }

    /// Between peers of one era, where nothing has to be parked.
    async fn request(&self, method: &'static str, params: Object) -> Result<Outcome, Stop> {
        match self.ask(method, params).await? {
            Step::Answered(outcome) => Ok(outcome),
            Step::Asked(_) => Err(self.unavailable("it sent a request, which its revision does not allow")),
        }
    }

    async fn handle(&self, id: &str) -> Result<String, Stop> {
        let Target { backend, name, .. } = self.target;
        let profile = backend.server.profile().await.map_err(|error| self.unavailable(error))?;
        let node = self.call.narthex.node.as_ref().filter(|_| !profile.instance.is_empty()).map_or("", |node| &node.id);
        let parts = Json::array([&backend.key.server, &*profile.instance, name, id, node].map(Json::string));
        let sealed = self.unsealed.vault.handles.seal(&["task", &self.call.caller.grant], parts.text().into());
        Ok(sealed.map_err(|error| RpcError::internal(error.to_string()))?)
    }

    fn id_of(&self, task: &Object) -> Result<String, Stop> {
        let id = task.str("taskId").filter(|id| id.len() <= MAX_ID_LENGTH);
        id.map(Into::into).ok_or_else(|| self.unavailable("it began a task without a usable id"))
    }

    fn adopt(&self, id: &str) -> Adopted {
        let (server, permit) = (self.target.backend.server.clone(), self.permit.clone());
        let cancel = Outbound { headers: Default::default(), ..self.outbound("tasks/cancel", about(id)) };
        let runtime = tokio::runtime::Handle::current();
        Adopted(Some(Box::new(move || {
            runtime.spawn(async move { server.call(&permit, cancel).await?.outcome().await });
        })))
    }
}

impl Adopted {
    pub(super) fn finished(mut self) {
        self.0 = None;
    }
}

impl Drop for Adopted {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|cancel| cancel());
    }
}

fn about(id: &str) -> Object {
    Object::new().with("taskId", id)
}

/// `None` while a modern task goes on.
fn outcome_of(task: &Object) -> Option<Outcome> {
    match &*task.str("status")? {
        "completed" => Some(Ok(task.object("result").unwrap_or_default())),
        "failed" => Some(Err(RpcError::from_json(task.get("error").unwrap_or(&Json::NULL)))),
        "cancelled" => Some(Err(RpcError::internal("The server cancelled the task."))),
        _ => None,
    }
}
