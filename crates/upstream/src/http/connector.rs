//! Opens the client's connections. The address that the guard approves is the one connected to.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::Uri;
use hyper_util::client::legacy::connect::{Connected, Connection};
use hyper_util::rt::TokioIo;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream, lookup_host};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::egress::{self, Reach};

const TIMEOUT_PER_ADDRESS: Duration = Duration::from_secs(5);

/// The system's trust store, or the one that `SSL_CERT_FILE` or `SSL_CERT_DIR` names.
static TLS: LazyLock<Result<TlsConnector, rustls::Error>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let builder = ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    Ok(Arc::new(builder.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth())
        .into())
});

#[derive(Clone)]
pub(super) enum Connector {
    Network(Reach),
    Socket(PathBuf),
}

pub(super) trait Stream: AsyncRead + AsyncWrite + Send {}

impl<T: AsyncRead + AsyncWrite + Send> Stream for T {}

type AnyStream = Pin<Box<dyn Stream>>;

impl Connection for AnyStream {
    fn connected(&self) -> Connected {
        Connected::new()
    }
}

impl tower_service::Service<Uri> for Connector {
    type Response = TokioIo<AnyStream>;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let connector = self.clone();
        Box::pin(async move {
            Ok(TokioIo::new(match connector {
                Self::Network(reach) => connect(&uri, reach).await?,
                Self::Socket(path) => Box::pin(UnixStream::connect(path).await?),
            }))
        })
    }
}

/// Those of a host that we may connect to.
pub(crate) async fn addresses(host: &str, port: u16, reach: Reach) -> io::Result<Vec<SocketAddr>> {
    let failed = |error| io::Error::other(format!("looking up {host}:{port} failed: {error}"));
    egress::permitted(lookup_host((host, port)).await.map_err(failed)?, reach).map_err(io::Error::other)
}

pub(super) async fn dial(host: &str, port: u16, reach: Reach) -> io::Result<TcpStream> {
    let mut outcome = Err(io::ErrorKind::NotFound.into());
    for address in addresses(host, port, reach).await? {
        outcome =
            timeout(TIMEOUT_PER_ADDRESS, TcpStream::connect(address)).await.unwrap_or_else(|late| Err(late.into()));
        if outcome.is_ok() {
            break;
        }
    }
    let stream = outcome.map_err(|error| io::Error::other(format!("connecting to {host}:{port} failed: {error}")))?;
    stream.set_nodelay(true).map(|()| stream)
}

async fn connect(uri: &Uri, reach: Reach) -> io::Result<AnyStream> {
    let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
    let secure = uri.scheme_str() != Some("http");
    let port = uri.port_u16().unwrap_or(if secure { 443 } else { 80 });
    let stream = dial(host, port, reach).await?;
    if !secure {
        return Ok(Box::pin(stream));
    }
    let (name, tls) = (host.to_owned().try_into().map_err(io::Error::other)?, TLS.as_ref().map_err(io::Error::other)?);
    let failed = |error| io::Error::other(format!("TLS with {host}:{port} failed: {error}"));
    Ok(Box::pin(tls.connect(name, stream).await.map_err(failed)?))
}
