//! The daemon's life, and its socket.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use narthex_server::model::{Caller, Delivered};
use narthex_server::{Home, Lock, Resident};

use narthex_upstream::attended::Attendant;
use narthex_upstream::attended::wire::{self, Event};
use signal_hook::consts::signal::{SIGHUP, SIGQUIT, SIGTSTP, SIGTTIN, SIGTTOU};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::courier::Courier;
use super::{ANSWER_WITHIN, Request, Status};
use crate::background::{Keys, Report};
use crate::commands::serve::prepare_process;
use crate::control::Control;
use crate::failure::Failure;
use crate::output::say;
use crate::run::{Job, host, is_ignored};
use crate::{environment, membership};

/// More than the kernel allows for arguments and environment together.
const MAX_REQUEST: u64 = 16 << 20;
const MAX_CONNECTIONS: usize = 1024;
const IDLE: Duration = Duration::from_secs(30 * 60);

struct Daemon {
    courier: Courier,
    runs: AtomicUsize,
    was_used: AtomicBool,
    stop: Notify,
}

pub(crate) async fn serve(in_background: bool) -> Result<(), Failure> {
    prepare_process()?;
    // A signal that we ignore, every child would ignore too. One that we catch, it would not.
    for ignored in [SIGHUP, SIGQUIT, SIGTSTP, SIGTTIN, SIGTTOU].into_iter().filter(|signal| is_ignored(*signal)) {
        signal_hook::flag::register(ignored, Arc::default())?;
    }
    let (home, [interrupt, terminate]) =
        (environment::home()?, [SignalKind::interrupt(), SignalKind::terminate()].map(signal));
    if in_background {
        let _already_a_leader = rustix::process::setsid();
        Keys::from_stdin()?;
    }
    let opened = open(&home);
    if in_background {
        Report::send(&opened)?;
    }
    let (_lock, listener, courier) =
        opened?.ok_or_else(|| Failure::new("a daemon is running already; `narthex daemon stop` ends it"))?;
    say(format_args!("The daemon is running as process {}, for {}.", std::process::id(), courier.control.origin()));

    let daemon = Arc::new(Daemon { courier, runs: 0.into(), was_used: false.into(), stop: Notify::new() });
    let idle = async {
        sleep(IDLE).await;
        while daemon.was_used.swap(false, Relaxed) || daemon.runs.load(Relaxed) > 0 {
            sleep(IDLE).await;
        }
    };
    let (mut interrupt, mut terminate) = (interrupt?, terminate?);
    tokio::select! {
        () = accept(&daemon, listener) => {}
        () = daemon.courier.stay_attested() => {}
        () = daemon.stop.notified() => {}
        () = idle, if in_background => {}
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    Ok(std::fs::remove_file(home.socket(Resident::Daemon)?.path)?)
}

/// `None` if there is a daemon already.
fn open(home: &Home) -> Result<Option<(Lock, UnixListener, Courier)>, Failure> {
    let server = membership::server(home)?
        .ok_or_else(|| Failure::new("a daemon is for a remote server; run `narthex login URL` first"))?;
    let courier = Courier::new(Control::anonymous(&server)?, membership::key(home)?)?;
    let (Some(lock), socket) = (home.try_lock(Resident::Daemon)?, home.socket(Resident::Daemon)?) else {
        return Ok(None);
    };
    let _there_may_be_none = std::fs::remove_file(&socket.path);
    let listener = UnixListener::bind(&socket.path)?;
    std::fs::set_permissions(&socket.path, Permissions::from_mode(0o600))?;
    Ok(Some((lock, listener, courier)))
}

async fn accept(daemon: &Arc<Daemon>, listener: UnixListener) {
    let us = rustix::process::geteuid().as_raw();
    loop {
        match listener.accept().await.and_then(|(stream, _)| Ok((stream.peer_cred()?, stream))) {
            Ok((peer, _)) if peer.uid() != us => tracing::warn!("refused a connection from another user"),
            Ok(_) if Arc::strong_count(daemon) > MAX_CONNECTIONS => {
                tracing::warn!("refused a connection: too many are open")
            }
            Ok((peer, stream)) => _ = tokio::spawn(daemon.clone().answer(stream, peer.pid())),
            Err(_out_of_descriptors) => sleep(Duration::from_millis(100)).await,
        }
    }
}

impl Daemon {
    async fn answer(self: Arc<Self>, mut stream: UnixStream, pid: Option<i32>) -> std::io::Result<()> {
        let mut line = Vec::new();
        timeout(ANSWER_WITHIN, BufReader::new((&mut stream).take(MAX_REQUEST)).read_until(b'\n', &mut line)).await??;
        self.was_used.store(true, Relaxed);
        match serde_json::from_slice(&line) {
            Ok(Request::Status) => stream.write_all(&wire::line(&self.status())?).await,
            Ok(Request::Stop) => stream.write_all(&wire::line(&self.status())?).await.map(|()| self.stop.notify_one()),
            Ok(Request::Run { server, job }) => self
                .run(stream.into_std()?, server, *job, pid)
                .await
                .inspect_err(|error| tracing::error!("a run: {error}")),
            Err(_) => {
                let misuse = Failure::problem(
                    "invalid_request",
                    "a request is one line of JSON, with `op` of status, run or stop",
                );
                stream.write_all(&wire::line(&failed(&misuse))?).await
            }
        }
    }

    async fn run(
        &self,
        caller: std::os::unix::net::UnixStream,
        server: Option<String>,
        job: Job,
        pid: Option<i32>,
    ) -> std::io::Result<()> {
        let attendant = Attendant::start(&caller)?;
        let delivered = match self.obtain(server, &job, pid).await {
            Ok(delivered) => delivered,
            Err(failure) => return tokio::task::spawn_blocking(move || wire::send(&caller, &failed(&failure))).await?,
        };
        drop(caller);
        self.runs.fetch_add(1, Relaxed);
        let ended = host(&self.courier.control, attendant, job.invocation, delivered).await;
        self.runs.fetch_sub(1, Relaxed);
        ended
    }

    async fn obtain(&self, server: Option<String>, job: &Job, pid: Option<i32>) -> Result<Delivered, Failure> {
        let ours = self.courier.control.origin();
        if server.is_some_and(|server| {
            url::Url::parse(&server).ok().is_none_or(|url| url.origin().ascii_serialization() != ours)
        }) {
            return Err(Failure::new(format!("the daemon here is for {ours}; `narthex daemon stop` ends it")));
        }
        let (argv, cwd) = (job.argv(), std::ffi::OsString::from(job.invocation.cwd.clone()));
        let caller =
            tokio::task::spawn_blocking(move || Caller::of(pid, &argv, Path::new(&cwd))).await.map_err(Failure::new)?;
        self.courier.fetch(job, caller).await
    }

    fn status(&self) -> Status {
        let (agent, error) = self.courier.standing();
        let (version, server) = (env!("CARGO_PKG_VERSION").into(), self.courier.control.origin().into());
        Status { running: true, pid: std::process::id(), version, server, agent, error, runs: self.runs.load(Relaxed) }
    }
}

fn failed(failure: &Failure) -> Event {
    let code = if let Failure::Problem(problem) = failure { &problem.code } else { "failed" };
    Event::Failed { code: code.into(), detail: failure.to_string(), exit: 1 }
}
