//! Runs a program to its end, and keeps the beginning of its output.

use std::os::unix::process::ExitStatusExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rustix::process::{Signal, kill_process_group};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep, timeout};

use super::{GRACE, Group, Pipes, pid, sandbox};
use crate::{Error, Program};

pub struct Finished {
    /// `None` if its time ran out. A signal gives 128 and its number, as in a shell.
    pub exit_code: Option<i32>,
    pub stdout: Captured,
    pub stderr: Captured,
    pub duration: Duration,
}

#[derive(Default)]
pub struct Captured {
    pub bytes: Vec<u8>,
    pub is_cut: bool,
}

/// How much a job has written so far.
#[derive(Default)]
pub struct Progress(AtomicU64);

impl Progress {
    pub fn bytes(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// Whatever it started ends with it, also if this is dropped.
pub async fn run(
    program: &Program,
    input: &str,
    limit: Duration,
    keep: usize,
    progress: &Progress,
) -> Result<Finished, Error> {
    let (began, (mut group, Pipes { mut stdin, stdout, stderr })) = (Instant::now(), Group::spawn(program)?);
    let (mut out, mut err, mut status) = (Captured::default(), Captured::default(), None);
    let talking = async {
        let feeding = async move {
            let _it_need_not_read_it = stdin.write_all(input.as_bytes()).await;
        };
        tokio::join!(feeding, out.fill(stdout, keep, progress), err.fill(stderr, keep, progress));
    };
    let ending = async {
        status = timeout(limit, group.child.wait()).await.ok();
        if let Some(all) = pid(&group.keeper) {
            let _none_left = kill_process_group(all, Signal::KILL);
        }
        let _gone_already = group.child.kill().await;
        let _reaped = group.keeper.wait().await;
    };
    {
        let (mut talking, mut ending) = (std::pin::pin!(talking), std::pin::pin!(ending));
        tokio::select! {
            () = &mut talking => ending.await,
            // An unconfined descendant may have left the group with the pipes.
            () = &mut ending => tokio::select! { () = talking => {}, () = sleep(GRACE) => {} },
        }
    }
    let status = status.transpose().map_err(|error| Error::Unavailable(format!("its process was lost: {error}")))?;
    let exit_code = status.and_then(|status| status.code().or(status.signal().map(|signal| 128 + signal)));
    match sandbox::refusal(exit_code, &err.bytes) {
        Some(why) => Err(Error::Unavailable(why)),
        None => Ok(Finished { exit_code, stdout: out, stderr: err, duration: began.elapsed() }),
    }
}

impl Captured {
    /// It reads to the end, so that a full pipe never stalls the program.
    async fn fill(&mut self, mut pipe: impl AsyncRead + Unpin, keep: usize, progress: &Progress) {
        let mut chunk = vec![0; 32 * 1024];
        while let Ok(count @ 1..) = pipe.read(&mut chunk).await {
            let room = keep - self.bytes.len();
            self.bytes.extend(chunk.iter().take(count.min(room)));
            self.is_cut |= count > room;
            progress.0.fetch_add(count as u64, Ordering::Relaxed);
        }
    }
}
