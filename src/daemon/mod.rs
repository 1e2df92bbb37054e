//! The daemon on an agent's machine. It holds the tokens and sees the values, and neither crosses its socket.
//!
//! A request is one line of JSON, and so is the answer. After `run`, the socket is the attendant's.

mod courier;
mod listener;

use std::io::BufReader;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use narthex_server::{Home, Resident};
use narthex_upstream::attended::wire;
use serde::{Deserialize, Serialize};

pub(crate) use listener::serve;

use crate::background::{self, Keys};
use crate::failure::Failure;
use crate::run::Job;

const ANSWER_WITHIN: Duration = Duration::from_secs(30);

#[derive(Serialize, Deserialize)]
#[serde(tag = "op", rename_all = "lowercase")]
enum Request {
    Status,
    Stop,
    Run {
        /// It refuses if it serves another.
        server: Option<String>,
        #[serde(flatten)]
        job: Box<Job>,
    },
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Status {
    pub(crate) running: bool,
    pub(crate) pid: u32,
    pub(crate) version: String,
    pub(crate) server: String,
    /// `None` while the server does not accept its attestation.
    pub(crate) agent: Option<String>,
    pub(crate) error: Option<String>,
    pub(crate) runs: usize,
}

/// It starts a daemon if there is none.
pub(crate) async fn submit(home: &Home, server: String, job: Job) -> Result<UnixStream, Failure> {
    background::ensure(home, Resident::Daemon, &Keys::default()).await?;
    let socket = UnixStream::connect(home.socket(Resident::Daemon)?.path)?;
    wire::send(&socket, &Request::Run { server: Some(server), job: job.into() })?;
    Ok(socket)
}

/// `None` if none is running.
pub(crate) fn status(home: &Home) -> Option<Status> {
    ask(home, &Request::Status)
}

/// Returns whether there was one.
pub(crate) async fn stop(home: &Home) -> bool {
    let was_running = ask(home, &Request::Stop).is_some();
    for _ in (0..500).take_while(|_| was_running && matches!(home.try_lock(Resident::Daemon), Ok(None))) {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    was_running
}

fn ask(home: &Home, request: &Request) -> Option<Status> {
    let socket = UnixStream::connect(home.socket(Resident::Daemon).ok()?.path).ok()?;
    socket.set_read_timeout(Some(ANSWER_WITHIN)).and_then(|()| wire::send(&socket, request)).ok()?;
    wire::receive(&mut BufReader::new(socket))
}
