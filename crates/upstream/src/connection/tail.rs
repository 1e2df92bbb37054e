//! Logs what a child writes besides messages, and keeps the last of it for `status`.

use std::collections::VecDeque;
use std::time::Duration;

use narthex_mcp::Frame;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::Context;

pub(super) const MAX_LINE: usize = 64 * 1024;
const LOGGED_PER_MINUTE: usize = 200;
const KEPT: usize = 5;

#[derive(Default)]
pub(crate) struct Tail(Mutex<State>);

#[derive(Default)]
struct State {
    /// As they came, so that a flood costs no scrubbing.
    last: VecDeque<Frame>,
    minute: Option<Instant>,
    logged: usize,
}

impl Tail {
    pub(crate) fn lines(&self, context: &Context) -> Vec<String> {
        self.0.lock().last.iter().map(|frame| fit_to_show(context, frame)).collect()
    }

    pub(super) fn clear(&self) {
        self.0.lock().last.clear();
    }

    pub(super) fn log(&self, context: &Context, frame: Frame) {
        let frame =
            if matches!(&frame, Frame::Whole(line) if line.len() <= MAX_LINE) { frame } else { Frame::TooLarge(None) };
        let (mut state, name) = (self.0.lock(), &context.settings.name);
        if state.minute.is_none_or(|start| start.elapsed() > Duration::from_secs(60)) {
            (state.minute, state.logged) = (Some(Instant::now()), 0);
        }
        state.logged += 1;
        match state.logged {
            ..LOGGED_PER_MINUTE => tracing::info!("{name} wrote: {}", fit_to_show(context, &frame)),
            LOGGED_PER_MINUTE => tracing::info!("{name} wrote: (the rest of this minute's output is not logged)"),
            _ => {}
        }
        if state.last.len() == KEPT {
            state.last.pop_front();
        }
        state.last.push_back(frame);
    }
}

fn fit_to_show(context: &Context, frame: &Frame) -> String {
    match frame {
        Frame::Whole(line) => context.host.sanitise(&String::from_utf8_lossy(line)),
        Frame::TooLarge(_) => "(a line too long to log)".into(),
    }
}
