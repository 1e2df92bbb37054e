//! An MCP client on one keep-alive connection. It never reconnects or retries.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http1::{self, SendRequest};
use hyper::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HOST, HeaderValue};
use hyper::{HeaderMap, Request, StatusCode};
use hyper_util::rt::TokioIo;
use serde::Deserialize;
use serde::de::IgnoredAny;
use tokio::net::TcpStream;

use crate::Result;
use crate::echo::REVISION;

const REPLY_TIMEOUT: Duration = Duration::from_secs(30);

/// Where calls go, and as whom.
#[derive(Clone)]
pub(crate) struct Target {
    pub(crate) address: SocketAddr,
    pub(crate) token: Option<String>,
    pub(crate) tool: &'static str,
}

pub(crate) struct Connection {
    sender: SendRequest<Full<Bytes>>,
    host: HeaderValue,
}

impl Connection {
    pub(crate) async fn open(address: SocketAddr) -> Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let (sender, driver) = http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(driver);
        Ok(Self { sender, host: address.to_string().try_into()? })
    }

    /// `text` must need no JSON escaping.
    pub(crate) async fn call(&mut self, target: &Target, id: u64, text: &str) -> Result<Reply> {
        let tool = target.tool;
        let body = format!(
            "{{\"jsonrpc\":\"2.0\",\"id\":{id},\"method\":\"tools/call\",\"params\":{{\
             \"name\":\"{tool}\",\"arguments\":{{\"text\":\"{text}\"}},\"_meta\":{{\
             \"io.modelcontextprotocol/protocolVersion\":\"{REVISION}\",\
             \"io.modelcontextprotocol/clientInfo\":{{\"name\":\"bench\",\"version\":\"1\"}},\
             \"io.modelcontextprotocol/clientCapabilities\":{{}}}}}}}}"
        );
        let mut request = Request::post("/mcp/echo")
            .header(CONTENT_TYPE, "application/json")
            .header(ACCEPT, "application/json, text/event-stream")
            .header("mcp-protocol-version", REVISION)
            .header("mcp-method", "tools/call")
            .header("mcp-name", tool);
        if let Some(token) = &target.token {
            request = request.header(AUTHORIZATION, format!("Bearer {token}"));
        }
        self.send(request.body(body.into())?).await
    }

    pub(crate) async fn get(&mut self, path: &str) -> Result<Reply> {
        self.send(Request::get(path).body(Full::default())?).await
    }

    pub(crate) async fn send(&mut self, mut request: Request<Full<Bytes>>) -> Result<Reply> {
        request.headers_mut().insert(HOST, self.host.clone());
        let exchange = async {
            self.sender.ready().await?;
            let (head, body) = self.sender.send_request(request).await?.into_parts();
            Ok(Reply { status: head.status, headers: head.headers, body: body.collect().await?.to_bytes() })
        };
        tokio::time::timeout(REPLY_TIMEOUT, exchange).await.map_err(|_| format!("no reply in {REPLY_TIMEOUT:?}"))?
    }
}

pub(crate) struct Reply {
    pub(crate) status: StatusCode,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Bytes,
}

impl Reply {
    /// Errors and refusals also arrive with status 200, and are cheaper than real answers.
    pub(crate) fn check(&self, id: u64, text: &str) -> Result<()> {
        let answered = serde_json::from_slice::<Answer>(&self.body).is_ok_and(|answer| {
            let ToolResult { content: [content], is_error } = answer.result;
            answer.id == id && answer.error.is_none() && !is_error && unwrapped(&content.text) == text
        });
        if self.status == StatusCode::OK && answered {
            return Ok(());
        }
        Err(format!("call {id} should return {text:?}, but got {self}").into())
    }
}

/// Narthex puts a line before and after a tool's text.
fn unwrapped(text: &str) -> &str {
    let inner = || Some(text.strip_prefix("<user_content ")?.split_once('\n')?.1.rsplit_once("\n</user_content ")?.0);
    inner().unwrap_or(text)
}

impl fmt::Display for Reply {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.status, String::from_utf8_lossy(&self.body))
    }
}

#[derive(Deserialize)]
struct Answer {
    id: u64,
    result: ToolResult,
    error: Option<IgnoredAny>,
}

#[derive(Deserialize)]
struct ToolResult {
    content: [Content; 1],
    #[serde(default, rename = "isError")]
    is_error: bool,
}

#[derive(Deserialize)]
struct Content {
    text: String,
}
