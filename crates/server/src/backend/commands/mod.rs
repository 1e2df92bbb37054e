//! The built-in server `commands`. It speaks MCP over a pipe in memory, so its calls take the one path
//! that all others take, and only a `Permit` reaches it.

mod definitions;
mod jobs;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use narthex_gate::Commands;
use narthex_json::{Json, Object};
use narthex_mcp::{Message, Outcome, Request, RpcError};
use narthex_upstream::Progress;
use serde_json::json;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, DuplexStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::{AbortHandle, JoinSet};

use self::jobs::Jobs;
use super::State;

/// Further calls wait their turn.
const MAX_RUNNING: usize = 16;
const REPORT_EVERY: Duration = Duration::from_millis(500);
const PIPE: usize = 64 * 1024;

struct BuiltIn {
    state: Arc<State>,
    turns: Semaphore,
    outbox: mpsc::Sender<Message>,
}

/// It serves until the other end is dropped, and what still runs then is killed.
pub(super) fn start(state: Arc<State>) -> DuplexStream {
    let ((theirs, ours), (outbox, mut queued)) = (tokio::io::duplex(PIPE), mpsc::channel::<Message>(MAX_RUNNING));
    let (input, mut output) = tokio::io::split(ours);
    tokio::spawn(async move {
        while let Some(message) = queued.recv().await
            && output.write_all(&message.encode("", "\n")).await.is_ok()
        {}
    });
    let server = Arc::new(BuiltIn { state, turns: Semaphore::new(MAX_RUNNING), outbox });
    tokio::spawn(async move {
        let (mut lines, mut tasks) = (BufReader::new(input).lines(), JoinSet::new());
        let mut running = HashMap::<Json, AbortHandle>::new();
        while let Ok(Some(line)) = lines.next_line().await {
            while tasks.try_join_next().is_some() {}
            running.retain(|_, task| !task.is_finished());
            match Json::parse(line.into(), usize::MAX).ok().and_then(|json| Message::from_json(&json).ok()) {
                Some(Message::Request(request)) => {
                    running.insert(request.id.clone(), tasks.spawn(server.clone().answer(request)));
                }
                Some(Message::Notification(note)) if note.method == "notifications/cancelled" => {
                    note.params
                        .get("requestId")
                        .and_then(|id| running.get(id))
                        .into_iter()
                        .for_each(AbortHandle::abort);
                }
                _ => {}
            }
        }
    });
    theirs
}

impl BuiltIn {
    async fn answer(self: Arc<Self>, Request { id, method, params }: Request) {
        let progress = Progress::default();
        let outcome = tokio::select! {
            outcome = self.outcome(&method, &params, &progress) => outcome,
            never = self.report(&params, &progress) => match never {},
        };
        let _nobody_waits = self.outbox.send(Message::Response { id, outcome }).await;
    }

    async fn outcome(&self, method: &str, params: &Object, progress: &Progress) -> Outcome {
        let narthex_config::Launch::Commands(commands) = &self.state.config.launch else {
            return Err(RpcError::method_not_found());
        };
        let result = match method {
            "initialize" => json!({
                "protocolVersion": "2025-11-25",
                "capabilities": {"tools": {}},
                "serverInfo": {"name": Commands::SERVER, "version": env!("CARGO_PKG_VERSION")},
            }),
            "ping" => json!({}),
            "tools/list" => json!({"tools": definitions::tools(commands)}),
            "tools/call" => {
                let _turn = self.turns.acquire().await;
                let jobs = Jobs { state: &self.state, commands, progress };
                jobs.call(&params.str("name").unwrap_or_default(), &crate::path::arguments(params)).await
            }
            _ => return Err(RpcError::method_not_found()),
        };
        Ok(Json::from(result).as_object().unwrap_or_default())
    }

    /// It gives sizes only, since a piece of the output could hold half of a secret.
    async fn report(&self, params: &Object, progress: &Progress) -> std::convert::Infallible {
        let (token, mut waited) =
            (params.object("_meta").and_then(|mut meta| meta.remove("progressToken")), Duration::ZERO);
        loop {
            tokio::time::sleep(REPORT_EVERY).await;
            waited += REPORT_EVERY;
            let Some(token) = token.clone() else { continue };
            let params = Object::new()
                .with("progressToken", token)
                .with("progress", json!(waited.as_secs_f64()))
                .with("message", &*format!("{} bytes of output so far", progress.bytes()));
            let _busy = self.outbox.try_send(Message::notification("notifications/progress", params));
        }
    }
}
