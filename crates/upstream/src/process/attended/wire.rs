//! What a caller and its attendant say to each other: one line of JSON at a time, and once, descriptors.

use std::ffi::OsString;
use std::io::{self, BufRead, IoSlice, IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::UnixStream;

use narthex_vault::Secret;
use rustix::io::{FdFlags, fcntl_setfd};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags,
    recvmsg, sendmsg,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use super::limits::Limits;

/// stdin, stdout, stderr, and what is typed if the child is to have a terminal.
const MAX_STREAMS: usize = 4;

#[derive(Serialize, Deserialize)]
pub struct Invocation {
    pub argv: Vec<Text>,
    pub cwd: Text,
    pub env: Vec<(Text, Text)>,
    pub umask: u32,
    #[serde(default)]
    pub limits: Limits,
}

/// A string, or its bytes if it is not UTF-8.
#[derive(Clone, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Text {
    Unicode(String),
    Bytes(Vec<u8>),
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Event {
    /// For the streams.
    Ready,
    /// The terminal's settings have been copied, so the caller may change them. It answers with [`Request::Go`].
    Prepared,
    Stopped,
    Exited {
        code: i32,
    },
    Killed {
        signal: i32,
    },
    Failed {
        code: String,
        detail: String,
        exit: u8,
    },
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    Go,
    Signal(i32),
}

pub fn line(message: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    Ok(line)
}

pub fn send(mut socket: &UnixStream, message: &impl Serialize) -> io::Result<()> {
    socket.write_all(&line(message)?)
}

/// `None` at the end, or at a line that cannot be read.
pub fn receive<T: DeserializeOwned>(input: &mut impl BufRead) -> Option<T> {
    let mut line = Vec::new();
    input.read_until(b'\n', &mut line).ok()?;
    serde_json::from_slice(Secret::new(line).expose()).ok()
}

pub fn send_streams(socket: &UnixStream, streams: &[BorrowedFd<'_>]) -> io::Result<()> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_STREAMS))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(streams));
    Ok(sendmsg(socket, &[IoSlice::new(b"\n")], &mut control, SendFlags::empty()).map(drop)?)
}

pub(crate) fn receive_streams(socket: impl AsFd) -> io::Result<Vec<OwnedFd>> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_STREAMS))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    recvmsg(socket, &mut [IoSliceMut::new(&mut [0])], &mut control, RecvFlags::empty())?;
    let streams = control.drain().filter_map(|message| {
        if let RecvAncillaryMessage::ScmRights(streams) = message { Some(streams) } else { None }
    });
    // Or the child would inherit a way round the mask.
    streams.flatten().map(|stream| Ok(fcntl_setfd(&stream, FdFlags::CLOEXEC).map(|()| stream)?)).collect()
}

impl Text {
    pub fn lossy(&self) -> String {
        OsString::from(self.clone()).to_string_lossy().into()
    }
}

impl From<OsString> for Text {
    fn from(text: OsString) -> Self {
        text.into_string().map_or_else(|bytes| Self::Bytes(bytes.into_vec()), Self::Unicode)
    }
}

impl From<Text> for OsString {
    fn from(text: Text) -> Self {
        match text {
            Text::Unicode(text) => text.into(),
            Text::Bytes(bytes) => Self::from_vec(bytes),
        }
    }
}
