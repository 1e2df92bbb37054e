//! Stands in for the child: hands over our streams, passes on signals, and ends as it does.

use std::io::{self, BufReader};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, LazyLock};
use std::thread;

use narthex_upstream::attended::wire::{self, Event, Request};
use signal_hook::consts::signal::{
    SIGCONT, SIGHUP, SIGINT, SIGKILL, SIGPIPE, SIGQUIT, SIGSTOP, SIGTERM, SIGTSTP, SIGUSR1, SIGUSR2, SIGWINCH,
};
use signal_hook::iterator::Signals;
use signal_hook::low_level::{emulate_default_handler, raise};

use super::terminal::Terminal;
use crate::failure::Failure;
use crate::output::say;

const PASSED_ON: [i32; 9] = [SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGUSR1, SIGUSR2, SIGWINCH];
/// Others would make us dump core, and become an exit code.
const DIED_OF_TOO: [i32; 7] = [SIGHUP, SIGINT, SIGKILL, SIGPIPE, SIGTERM, SIGUSR1, SIGUSR2];

pub(super) fn follow(socket: &UnixStream) -> Result<Option<Event>, Failure> {
    let terminal = Terminal::ours().map(Arc::new);
    let last = converse(socket, terminal.as_ref());
    terminal.inspect(|terminal| terminal.give_back());
    Ok(last?)
}

pub(super) fn end_likewise(last: Option<Event>) -> Result<(), Failure> {
    match last {
        Some(Event::Exited { code }) => Err(Failure::Exit(code as u8)),
        Some(Event::Killed { signal }) => {
            // A shell ends a loop only if its command died of the interrupt.
            if DIED_OF_TOO.contains(&signal) {
                let _the_code_will_do = emulate_default_handler(signal);
            }
            Err(Failure::Exit(128 + signal as u8))
        }
        Some(Event::Failed { code, detail, exit: 1 }) => Err(Failure::problem(&code, detail)),
        Some(Event::Failed { detail, exit, .. }) => {
            say(format_args!("error: {detail}"));
            Err(Failure::Exit(exit))
        }
        _ => Err(Failure::new("the process that attended the command went away")),
    }
}

/// Returns the event that ends it.
fn converse(socket: &UnixStream, terminal: Option<&Arc<Terminal>>) -> io::Result<Option<Event>> {
    let (mut events, (keys, typed)) = (BufReader::new(socket), io::pipe()?);
    let mut typed = Some(typed);
    loop {
        match wire::receive(&mut events) {
            Some(Event::Ready) => {
                let own = [rustix::stdio::stdin(), rustix::stdio::stdout(), rustix::stdio::stderr()];
                wire::send_streams(socket, &Vec::from_iter(own.into_iter().chain(terminal.map(|_| keys.as_fd()))))?;
            }
            Some(Event::Prepared) => {
                let mut signals = Signals::new(PASSED_ON.into_iter().filter(|signal| !is_ignored(*signal)))?;
                if let Some((terminal, typed)) = terminal.cloned().zip(typed.take()) {
                    terminal.take_over();
                    thread::spawn(move || terminal.relay(typed));
                }
                wire::send(socket, &Request::Go)?;
                let (socket, terminal) = (socket.try_clone()?, terminal.cloned());
                thread::spawn(move || {
                    signals.forever().try_for_each(|signal| {
                        terminal.iter().filter(|_| signal == SIGCONT).for_each(|terminal| _ = terminal.take_over());
                        wire::send(&socket, &Request::Signal(signal))
                    })
                });
            }
            Some(Event::Stopped) => match terminal {
                Some(terminal) => terminal.lend(|| raise(SIGSTOP))?,
                None => raise(SIGSTOP)?,
            },
            last => return Ok(last),
        }
    }
}

/// Whether we were started with this signal ignored, as `nohup` does it.
pub(crate) fn is_ignored(signal: i32) -> bool {
    static IGNORED: LazyLock<Option<u64>> = LazyLock::new(|| {
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        u64::from_str_radix(status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?.trim(), 16).ok()
    });
    IGNORED.is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}
