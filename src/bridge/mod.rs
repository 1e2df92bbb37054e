//! `narthex stdio`: carries one client's messages to the server and back. It decides nothing and
//! holds no server's secret, and it outlasts a restart of the server.

mod listening;
mod requests;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::Method;
use narthex_config::Config;
use narthex_json::Json;
use narthex_mcp::{Frame, Limits, Lines, Message, Request};
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, stdin, stdout};
use tokio::sync::mpsc;
use tokio::time::timeout;

use self::requests::Running;
use crate::args::{Options, Stdio};
use crate::commands::setup::Unsealing;
use crate::control::Control;
use crate::endpoint::Endpoint;
use crate::failure::Failure;

/// How long calls may go on once stdin has closed. A script that pipes requests in expects answers.
const FINISH_WITHIN: Duration = Duration::from_secs(30);
const UNREAD_MESSAGES: usize = 16;

struct Bridge {
    endpoint: Endpoint,
    output: mpsc::Sender<Option<Bytes>>,
    /// A session's log level and subscriptions, to be set again after a restart.
    standing: Mutex<BTreeMap<String, Request>>,
}

pub(crate) async fn run(options: &Options, args: Stdio) -> Result<(), Failure> {
    let control = Control::start(options, Unsealing::Unattended).await?;
    let config = control.home().and_then(|home| Config::load(home.path()).ok());
    let limits = config.unwrap_or_default().limits.framing();
    let endpoint = Endpoint::new(control, args)?;
    endpoint.check().await?;

    let (output, queued) = mpsc::channel(UNREAD_MESSAGES);
    let bridge = Arc::new(Bridge { endpoint, output, standing: Mutex::default() });
    let reading = async {
        let read = read(&bridge, limits).await;
        let _writer_has_ended = bridge.output.send(None).await;
        bridge.output.closed().await;
        read
    };
    let ended = tokio::select! {
        read = reading => read,
        _client_has_gone = write(queued) => Ok(()),
    };
    let _best_effort = timeout(Duration::from_secs(1), bridge.endpoint.on_session(Method::DELETE)).await;
    ended
}

async fn read(bridge: &Arc<Bridge>, limits: Limits) -> Result<(), Failure> {
    let (mut input, mut lines, mut buffer) = (stdin(), Lines::new(limits.message_size), Vec::with_capacity(64 << 10));
    let mut running = Running::new(bridge.clone());
    while input.read_buf(&mut buffer).await? > 0 {
        let mut unread = &*buffer;
        while let Some(frame) = lines.next(&mut unread) {
            take(bridge, &mut running, frame, limits).await;
        }
        buffer.clear();
    }
    if let Some(frame) = lines.finish() {
        take(bridge, &mut running, frame, limits).await;
    }
    let _in_time = timeout(FINISH_WITHIN, running.finish()).await;
    Ok(())
}

async fn take(bridge: &Bridge, running: &mut Running, frame: Frame, limits: Limits) {
    let parsed = match frame {
        Frame::Whole(bytes) => Message::parse_json(bytes, limits),
        Frame::TooLarge(skimmed) => Err(narthex_mcp::Invalid::too_large(skimmed.as_ref(), limits)),
    };
    let invalid = match parsed {
        Ok(batch) if batch.text().starts_with('[') => return running.start_batch(batch).await,
        Ok(json) => match Message::from_json(&json) {
            Ok(message) => return running.start(json, message).await,
            Err(invalid) => invalid,
        },
        Err(invalid) => invalid,
    };
    match invalid.id.clone().filter(|_| invalid.is_response) {
        // The server is waiting for this answer, and must hear that it will not come.
        Some(id) => bridge.tell_server(Message::Response { id, outcome: Err(invalid.error) }.encode("", "")).await,
        None => bridge.tell_client(&invalid.into_response()).await,
    }
}

/// Ends at `None`, or when the client stops reading.
async fn write(mut queued: mpsc::Receiver<Option<Bytes>>) -> std::io::Result<()> {
    let mut output = stdout();
    while let Some(Some(line)) = queued.recv().await {
        output.write_all(&line).await?;
        output.write_all(b"\n").await?;
        output.flush().await?;
    }
    Ok(())
}

impl Bridge {
    async fn pass_on(&self, message: Json) {
        let _client_has_gone = self.output.send(Some(message.into_bytes())).await;
    }

    async fn tell_client(&self, message: &Message) {
        let _client_has_gone = self.output.send(Some(message.encode("", ""))).await;
    }

    /// For a notification or a response, which mean nothing to a server that has restarted.
    async fn tell_server(&self, message: Bytes) {
        let _nothing_to_do = self.endpoint.post(message, None, crate::endpoint::Revive::No).await;
    }
}
