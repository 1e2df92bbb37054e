//! A process that gets secrets, and is otherwise as if its caller had started it.
//!
//! Three processes take part. The caller is `narthex run`. The host has the secrets: it is the daemon, or the caller
//! itself. The attendant is a copy of this binary, which the host starts. It gets the secrets down a pipe and the
//! caller's streams over the caller's socket, starts the child, masks its output, and ends it when that socket closes.

mod attendant;
mod caller;
mod limits;
mod outlet;
mod variable;
pub mod wire;

use std::collections::BTreeMap;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Stdio;

use narthex_vault::Secret;
use serde::{Deserialize, Serialize};
use tokio::io::AsyncWriteExt;

pub use attendant::attend;
pub use caller::{Caller, binary_sha256, host_name};
pub use variable::Variable;

use self::wire::Invocation;

/// The first argument with which the binary must call [`attend`].
pub const ATTEND_COMMAND: &str = "attend";

#[derive(Serialize, Deserialize)]
struct Order {
    invocation: Invocation,
    secrets: BTreeMap<String, Variable>,
}

/// It is started before the secrets are fetched, since both take about as long. If it is dropped, it just ends.
pub struct Attendant(tokio::process::Child);

impl Attendant {
    pub fn start(caller: &UnixStream) -> io::Result<Self> {
        caller.set_nonblocking(false)?;
        let (mut command, caller) = (super::own_binary(ATTEND_COMMAND)?, OwnedFd::from(caller.try_clone()?));
        command
            .env_clear()
            .current_dir("/")
            .stdin(Stdio::piped())
            .stdout(caller)
            .stderr(Stdio::null())
            .spawn()
            .map(Self)
    }

    /// Returns when the child has ended. If `revoked` completes first, with what was, the child is made to end.
    pub async fn host(
        mut self,
        invocation: Invocation,
        secrets: BTreeMap<String, Variable>,
        revoked: impl Future<Output = String>,
    ) -> io::Result<()> {
        let mut orders = self.0.stdin.take().ok_or(io::ErrorKind::BrokenPipe)?;
        orders.write_all(Secret::new(wire::line(&Order { invocation, secrets })?).expose()).await?;
        tokio::select! {
            _ended = self.0.wait() => return Ok(()),
            what = revoked => orders.write_all(&wire::line(&what)?).await?,
        }
        self.0.wait().await.map(drop)
    }
}
