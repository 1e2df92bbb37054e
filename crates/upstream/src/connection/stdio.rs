//! A child process, spoken to in lines.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use narthex_mcp::{Frame, Lines};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader, DuplexStream};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::{Connection, Context, Wire, tail};
use crate::process::{Group, Pipes};
use crate::{Error, Program};

const QUEUED_LINES: usize = 8;

/// How long the end of a child's output and its exit may lie apart.
const LAST_WORDS: Duration = Duration::from_millis(200);

pub(super) fn open(context: &Arc<Context>, program: &Program) -> Result<Arc<Connection>, Error> {
    let (group, Pipes { stdin, stdout, stderr }) = Group::spawn(program)?;
    let (lines, queued) = mpsc::channel(QUEUED_LINES);
    let connection = Connection::new(context, Wire::Stdio { lines, pid: group.pid() });
    context.stderr.clear();
    connection.spawn(write(stdin, queued));

    // Both pipes are read to their end, or a child that is shutting down would block on them.
    let (silent, gone) = (CancellationToken::new(), CancellationToken::new());
    let (reader, end_of_output) = (connection.clone(), silent.clone().drop_guard());
    tokio::spawn(gone.clone().run_until_cancelled_owned(async move {
        let context = &reader.context;
        tokio::join!(
            async {
                read(stdout, context.settings.limits.message_size, |frame| receive(&reader, frame)).await;
                drop(end_of_output);
            },
            read(stderr, tail::MAX_LINE, |frame| context.stderr.log(context, frame)),
        );
    }));
    context.tasks.spawn(supervise(connection.clone(), group, silent, gone));
    Ok(connection)
}

pub(super) fn open_pipe(context: &Arc<Context>, pipe: DuplexStream) -> Arc<Connection> {
    let ((output, input), (lines, queued)) = (tokio::io::split(pipe), mpsc::channel(QUEUED_LINES));
    let connection = Connection::new(context, Wire::Stdio { lines, pid: None });
    connection.spawn(write(input, queued));
    let reader = connection.clone();
    connection.spawn(async move {
        read(output, reader.context.settings.limits.message_size, |frame| receive(&reader, frame)).await;
        reader.close(Error::Unavailable("it ended".into()));
    });
    connection
}

async fn supervise(connection: Arc<Connection>, mut group: Group, silent: CancellationToken, gone: CancellationToken) {
    tokio::select! {
        () = connection.closed.cancelled() => {}
        how = group.exited() => {
            let _in_time = timeout(LAST_WORDS, silent.cancelled()).await;
            connection.close(Error::Unavailable(how));
        }
        () = silent.cancelled() => {
            let how = timeout(LAST_WORDS, group.exited()).await;
            connection.close(Error::Unavailable(how.unwrap_or_else(|_| "it closed its stdout".into())));
        }
    }
    group.stop(&silent).await;
    gone.cancel();
}

async fn write(mut stdin: impl AsyncWrite + Unpin, mut queued: mpsc::Receiver<Bytes>) {
    while let Some(line) = queued.recv().await {
        if stdin.write_all(&line).await.is_err() {
            return;
        }
    }
}

async fn read(pipe: impl AsyncRead + Unpin, limit: usize, mut on_line: impl FnMut(Frame)) {
    let (mut pipe, mut lines) = (BufReader::with_capacity(32 * 1024, pipe), Lines::new(limit));
    while let Ok(mut chunk @ [_, ..]) = pipe.fill_buf().await {
        let length = chunk.len();
        std::iter::from_fn(|| lines.next(&mut chunk)).for_each(&mut on_line);
        pipe.consume(length);
    }
    lines.finish().into_iter().for_each(on_line);
}

fn receive(connection: &Arc<Connection>, frame: Frame) {
    if !connection.receive_frame(frame.clone()) {
        connection.context.stderr.log(&connection.context, frame);
    }
}
