//! A network namespace, in which the credential proxy is all there is.

use std::net::{Ipv4Addr, TcpListener};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use nix::sched::{CloneFlags, unshare};
use rustix::net::{AddressFamily, SendFlags, SocketType, send, socket};

use super::Outcome;
use crate::Hatch;
use crate::process::attended::wire::send_streams;

const LOOPBACK: i32 = 1;

/// We listen in the new network, and Narthex accepts from outside it.
pub(super) fn isolate(hatch: &Hatch) -> Outcome {
    unshare(CloneFlags::CLONE_NEWNET)?;
    raise_loopback()?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, hatch.port))?;
    Ok(send_streams(&UnixStream::connect(&hatch.socket)?, &[listener.as_fd()])?)
}

/// An `nlmsghdr` and an `ifinfomsg`. The kernel has acted on them when `send` returns.
fn raise_loopback() -> Outcome {
    let (kind, flags, up) = (libc::RTM_NEWLINK, libc::NLM_F_REQUEST as u16, libc::IFF_UP.to_ne_bytes());
    let header = [&32_u32.to_ne_bytes()[..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8]].concat();
    let message = [&header[..], &[0; 4], &LOOPBACK.to_ne_bytes(), &up, &up].concat();
    Ok(send(socket(AddressFamily::NETLINK, SocketType::RAW, None)?, &message, SendFlags::empty()).map(drop)?)
}
