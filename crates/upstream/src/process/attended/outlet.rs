//! Stands between a child and one of its caller's output streams, and masks what passes.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use narthex_vault::{Scrubber, Stream};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags, open};
use rustix::io::{Errno, FdFlags, fcntl_setfd, read, write};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{OptionalActions, OutputModes, isatty, tcgetattr, tcgetwinsize, tcsetattr, tcsetwinsize};

/// On a terminal, so much of what may be the beginning of a secret is shown once the output pauses.
const REVEALED: usize = 3;
const PAUSE: Timespec = Timespec { tv_sec: 0, tv_nsec: 20_000_000 };
/// More than a pipe holds. What comes beyond it after the child's end is from a process that has left its group.
const LAST_BYTES: usize = 2 << 20;

pub(super) struct Outlet {
    /// A terminal's master, if the target is a terminal, and otherwise a pipe.
    pub(super) source: OwnedFd,
    pub(super) target: OwnedFd,
}

impl Outlet {
    /// Returns the child's end too. `is_raw` says that the caller's terminal will pass bytes on as they are.
    pub(super) fn new(target: OwnedFd, is_raw: bool) -> io::Result<(Self, OwnedFd)> {
        let Ok(mut settings) = tcgetattr(&target) else {
            return io::pipe().map(|(source, end)| (Self { source: source.into(), target }, end.into()));
        };
        let source = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
        fcntl_setfd(&source, FdFlags::CLOEXEC)?;
        grantpt(&source)?;
        unlockpt(&source)?;
        let end = open(ptsname(&source, Vec::new())?, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())?;
        if !is_raw {
            settings.output_modes.remove(OutputModes::OPOST);
        }
        tcsetattr(&end, OptionalActions::Now, &settings)?;
        let outlet = Self { source, target };
        outlet.resize();
        Ok((outlet, end))
    }

    pub(super) fn resize(&self) {
        let _not_a_terminal = tcgetwinsize(&self.target).and_then(|size| tcsetwinsize(&self.source, size));
    }

    /// Another handle on it, if it is a terminal. A pipe's would keep the child from seeing it close.
    pub(super) fn terminal(&self) -> Option<Self> {
        isatty(&self.target)
            .then(|| Some(Self { source: self.source.try_clone().ok()?, target: self.target.try_clone().ok()? }))?
    }

    /// Until either side closes, or `ended` has and nothing more is there.
    pub(super) fn pump(self, scrubber: &Scrubber, ended: impl AsFd) -> io::Result<()> {
        let (mut stream, mut chunk, mut left) = (Stream::default(), vec![0; 64 * 1024], LAST_BYTES);
        let (is_terminal, mut pause) = (isatty(&self.target), None);
        while left > 0 {
            let mut polled = [PollFd::new(&self.source, PollFlags::IN), PollFd::new(&ended, PollFlags::IN)];
            rustix::io::retry_on_intr(|| poll(&mut polled, pause.as_ref()))?;
            let [has_more, has_ended] = polled.map(|polled| !polled.revents().is_empty());
            pause = (is_terminal && has_more).then_some(PAUSE);
            match (has_more, has_ended) {
                (false, true) => break,
                (false, false) => self.write(stream.reveal(REVEALED))?,
                (true, _) => {
                    let Ok(count @ 1..) = read(&self.source, &mut *chunk) else { break };
                    self.write(&stream.push(scrubber, chunk.get(..count).unwrap_or_default()))?;
                    left = left.saturating_sub(if has_ended { count } else { 0 });
                }
            }
        }
        self.write(&stream.finish(scrubber))
    }

    /// The caller's stream may be in non-blocking mode, which is not ours to change.
    fn write(&self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            match write(&self.target, bytes) {
                Ok(count) => bytes = bytes.get(count..).unwrap_or_default(),
                Err(Errno::AGAIN | Errno::INTR) => _ = poll(&mut [PollFd::new(&self.target, PollFlags::OUT)], None),
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }
}
