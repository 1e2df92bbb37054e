//! For the credential proxy: bodies of any size, and connections that we do not read.

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::combinators::UnsyncBoxBody;
use hyper::body::Incoming;
use hyper_util::client::legacy;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use super::connector::{self, Connector};
use super::{Error, Reach, pooled, root_cause};

pub type Upload = UnsyncBoxBody<Bytes, std::io::Error>;

/// It follows no redirect. Clones share their connections.
#[derive(Clone)]
pub struct StreamingClient(legacy::Client<Connector, Upload>);

impl StreamingClient {
    pub fn new(reach: Reach) -> Self {
        Self(pooled(Connector::Network(reach)))
    }

    pub async fn send(&self, request: Request<Upload>) -> Result<Response<Incoming>, Error> {
        Ok(self.0.request(request).await?)
    }
}

pub async fn dial(host: &str, port: u16, reach: Reach) -> Result<TcpStream, Error> {
    connector::dial(host, port, reach).await.map_err(|error| Error::Connect(error.to_string()))
}

/// The connection behind a response with status 101.
pub async fn upgraded(response: Response<Incoming>) -> Result<impl AsyncRead + AsyncWrite + Unpin, Error> {
    hyper::upgrade::on(response).await.map(TokioIo::new).map_err(|error| Error::Broken(root_cause(&error)))
}
