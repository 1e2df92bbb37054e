//! Our terminal, while the child has one of its own behind the mask. Keys go to that one unchanged.

use std::fs::File;
use std::io::{self, PipeWriter, Read, Write};
use std::time::Duration;

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::getpgrp;
use rustix::termios::{OptionalActions, Termios, tcgetattr, tcgetpgrp, tcsetattr};

pub(super) struct Terminal {
    device: File,
    usual: Termios,
    mode: Mutex<Mode>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Usual,
    Raw,
    GivenBack,
}

impl Terminal {
    /// `None` unless our output goes to it and we are in its foreground. In a pipeline, the keys may be another's.
    pub(super) fn ours() -> Option<Self> {
        tcgetpgrp(io::stdout()).ok().filter(|group| *group == getpgrp())?;
        let device = File::open("/dev/tty").ok()?;
        Some(Self { usual: tcgetattr(&device).ok()?, device, mode: Mode::Usual.into() })
    }

    /// False in the background.
    pub(super) fn take_over(&self) -> bool {
        let mut mode = self.mode.lock();
        if *mode == Mode::Usual && tcgetpgrp(&self.device) == Ok(getpgrp()) {
            let mut raw = self.usual.clone();
            raw.make_raw();
            *mode = tcsetattr(&self.device, OptionalActions::Now, &raw).map_or(Mode::Usual, |()| Mode::Raw);
        }
        *mode == Mode::Raw
    }

    /// It is as it was while `pause` runs.
    pub(super) fn lend<T>(&self, pause: impl FnOnce() -> T) -> T {
        let mut mode = self.mode.lock();
        self.restore(std::mem::replace(&mut mode, Mode::Usual));
        pause()
    }

    pub(super) fn give_back(&self) {
        self.restore(std::mem::replace(&mut self.mode.lock(), Mode::GivenBack));
    }

    pub(super) fn relay(&self, mut typed: PipeWriter) -> io::Result<()> {
        let mut keys = [0; 4096];
        loop {
            rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(&self.device, PollFlags::IN)], None))?;
            // Reading in the background would stop us.
            if !self.take_over() {
                std::thread::sleep(Duration::from_millis(100));
                continue;
            }
            let count @ 1.. = (&self.device).read(&mut keys)? else { return Ok(()) };
            typed.write_all(keys.get(..count).unwrap_or_default())?;
        }
    }

    fn restore(&self, from: Mode) {
        if from == Mode::Raw {
            let _it_has_hung_up = tcsetattr(&self.device, OptionalActions::Drain, &self.usual);
        }
    }
}
