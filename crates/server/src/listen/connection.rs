//! Serves HTTP on one accepted connection.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;

use axum::response::Response;
use futures_util::FutureExt;
use http::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};

use super::Peer;
use super::watchdog::Watchdog;
use crate::front::Front;
use crate::state::Narthex;

/// The limit on a request's line and headers together.
const MAX_HEAD: usize = 64 * 1024;

pub(super) async fn serve(front: Arc<Front>, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, peer: Peer) {
    let respond = |request| {
        let front = front.clone();
        async move { front.respond(peer, request).await }
    };
    serve_http(&front.narthex, stream, respond).await;
}

pub(crate) async fn serve_http<F: Future<Output = Response>>(
    narthex: &Narthex,
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    respond: impl Fn(Request<Incoming>) -> F,
) {
    let watchdog = Watchdog::new();
    let service = service_fn(|request| {
        let busy = watchdog.busy();
        // Unboxed, it would keep its room for as long as the connection lasts.
        Box::pin(respond(request)).map(|response| Ok::<_, Infallible>(response.map(|body| busy.until_end_of(body))))
    });
    let mut builder = http1::Builder::new();
    builder.max_buf_size(MAX_HEAD).header_read_timeout(None);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(watchdog.watch(stream)), service).with_upgrades());

    let mut overdue = pin!(watchdog.overdue(narthex.config.load().limits));
    tokio::select! {
        biased;
        _closed = &mut connection => return,
        () = &mut overdue => return,
        () = narthex.stopping.cancelled() => connection.as_mut().graceful_shutdown(),
    }
    tokio::select! {
        _closed = connection => {}
        () = overdue => {}
    }
}
