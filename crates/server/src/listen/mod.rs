//! The two listeners. Which one accepted a request decides its transport.

mod connection;
mod exposure;
mod watchdog;

use std::fs::Permissions;
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream, UnixListener};
use tokio::time::{sleep, timeout};

pub(crate) use connection::serve_http;
pub use exposure::Exposure;

use crate::front::Front;
use crate::state::Narthex;
use crate::{Error, Resident};

const BACKLOG: u32 = 4096;
const TOO_MANY_CONNECTIONS: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\n\r\n\
    Narthex has too many connections (limits.connections).\n";

#[derive(Clone, Copy)]
pub(crate) enum Peer {
    /// A process of the user who runs the server, with its id.
    Local(Option<i32>),
    Remote(SocketAddr),
}

pub(crate) fn start(narthex: &Arc<Narthex>) -> Result<(), Error> {
    let front = Arc::new(Front::new(narthex.clone()));
    if let Some(exposure) = &narthex.exposure {
        tokio::spawn(accept_remote(front.clone(), exposure.listener()?));
    }
    let socket = narthex.home.socket(Resident::Server)?;
    // We hold the home's lock, so a socket that is there was left by a server that died.
    let _ = std::fs::remove_file(&socket.path);
    let listener = UnixListener::bind(&socket.path).map_err(Error::file(&socket.path))?;
    std::fs::set_permissions(&socket.path, Permissions::from_mode(0o600)).map_err(Error::file(&socket.path))?;
    tokio::spawn(narthex.stopping.clone().run_until_cancelled_owned(accept_local(front, listener)));
    Ok(())
}

async fn accept_local(front: Arc<Front>, listener: UnixListener) {
    let us = rustix::process::geteuid().as_raw();
    loop {
        match listener.accept().await {
            Ok((stream, _)) if stream.peer_cred().is_ok_and(|peer| peer.uid() == us) => {
                let peer = Peer::Local(stream.peer_cred().ok().and_then(|peer| peer.pid()));
                front.narthex.requests.spawn(connection::serve(front.clone(), stream, peer));
            }
            Ok(_) => tracing::warn!("refused a connection to the control socket from another user"),
            Err(error) => pause(error).await,
        }
    }
}

async fn accept_remote(front: Arc<Front>, listener: TcpListener) {
    let open = Arc::new(AtomicUsize::new(0));
    while let Some(accepted) = front.narthex.draining.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, address)) => admit(&front, &open, stream, address),
            Err(error) => pause(error).await,
        }
    }
    // Closing the listener would reset those that the kernel has accepted already.
    let Ok(listener) = listener.into_std() else { return };
    let waiting: Vec<_> = std::iter::from_fn(|| listener.accept().ok()).take(BACKLOG as usize).collect();
    drop(listener);
    for (stream, address) in waiting {
        if let Ok(stream) = stream.set_nonblocking(true).and_then(|()| TcpStream::from_std(stream)) {
            admit(&front, &open, stream, address);
        }
    }
}

fn admit(front: &Arc<Front>, open: &Arc<AtomicUsize>, stream: TcpStream, address: SocketAddr) {
    if open.load(Ordering::Relaxed) >= front.narthex.config.load().limits.connections {
        if let Ok(mut stream) = stream.into_std() {
            let _best_effort = std::io::Write::write(&mut stream, TOO_MANY_CONNECTIONS);
        }
        return;
    }
    open.fetch_add(1, Ordering::Relaxed);
    let (shared, open) = (front.clone(), open.clone());
    front.narthex.requests.spawn(async move {
        serve_remote(shared, stream, address).await;
        open.fetch_sub(1, Ordering::Relaxed);
    });
}

async fn serve_remote(front: Arc<Front>, stream: TcpStream, address: SocketAddr) {
    let _best_effort = stream.set_nodelay(true);
    let peer = Peer::Remote(address);
    let Some(tls) = front.narthex.exposure.as_ref().and_then(Exposure::tls) else {
        return connection::serve(front, stream, peer).await;
    };
    let limit = front.narthex.config.load().limits.header_timeout;
    if let Ok(Ok(stream)) = Box::pin(timeout(limit, tls.accept(stream))).await {
        Box::pin(connection::serve(front, stream, peer)).await;
    }
}

/// Out of descriptors, most likely. Trying again at once would only spin.
async fn pause(error: std::io::Error) {
    tracing::warn!("could not accept a connection: {error}");
    sleep(Duration::from_millis(100)).await;
}
