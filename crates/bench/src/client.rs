//! An MCP client on one keep-alive connection. It never reconnects or retries.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HOST, HeaderValue};
use hyper::{HeaderMap, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;
use serde_json::value::RawValue;
use tokio::net::TcpStream;

use crate::Result;
use crate::echo::{LEGACY_REVISION, REVISION};

const REPLY_TIMEOUT: Duration = Duration::from_secs(30);
const SESSION_ID: &str = "mcp-session-id";
const MAX_SHOWN: usize = 600;

/// Where calls go, and as whom.
#[derive(Clone)]
pub(crate) struct Target {
    pub(crate) address: SocketAddr,
    pub(crate) path: &'static str,
    pub(crate) token: Option<String>,
    pub(crate) tool: &'static str,
    /// For a gateway that needs `initialize`.
    pub(crate) is_legacy: bool,
    /// How many calls a load has had answered there.
    pub(crate) answered: Arc<AtomicU64>,
}

/// The strings are as they stand in JSON.
pub(crate) struct Arguments<'a> {
    pub(crate) path: &'a str,
    pub(crate) text: &'a str,
    pub(crate) copies: usize,
}

pub(crate) struct Connection {
    sender: SendRequest<Full<Bytes>>,
    host: HeaderValue,
    session: Option<HeaderValue>,
}

impl Target {
    pub(crate) fn new(address: SocketAddr, token: Option<String>) -> Self {
        Self { address, path: "/mcp/echo", token, tool: "echo", is_legacy: false, answered: Arc::default() }
    }
}

impl Connection {
    pub(crate) async fn open(address: SocketAddr) -> Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let (sender, driver) = http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(driver);
        Ok(Self { sender, host: address.to_string().try_into()?, session: None })
    }

    /// Ready for calls.
    pub(crate) async fn to(target: &Target) -> Result<Self> {
        let mut connection = Self::open(target.address).await?;
        if target.is_legacy {
            let greeting = connection.send(connection.post(target).body(initialize().into())?).await?;
            connection.session = greeting.headers.get(SESSION_ID).cloned();
            connection.send(connection.post(target).body(INITIALIZED.into())?).await?;
        }
        Ok(connection)
    }

    pub(crate) async fn call(&mut self, target: &Target, id: u64, arguments: Arguments<'_>) -> Result<Reply> {
        let (Arguments { path, text, copies }, tool) = (arguments, target.tool);
        let params = format!(r#""name":"{tool}","arguments":{{"path":"{path}","text":"{text}","copies":{copies}}}"#);
        self.send(self.request(target, id, "tools/call", &params)?).await
    }

    /// Returns the stream once the server has acknowledged it.
    pub(crate) async fn listen(mut self, target: &Target) -> Result<Incoming> {
        let request =
            self.request(target, 0, "subscriptions/listen", r#""notifications":{"toolsListChanged":true}"#)?;
        let mut stream = self.begin(request).await?.into_body();
        let first = stream.frame().await.ok_or("a stream ended at once")??.into_data().unwrap_or_default();
        match String::from_utf8_lossy(&first) {
            first if first.contains("notifications/subscriptions/acknowledged") => Ok(stream),
            other => Err(format!("a stream began with {other}").into()),
        }
    }

    pub(crate) async fn get(&mut self, path: &str) -> Result<Reply> {
        self.send(Request::get(path).body(Full::default())?).await
    }

    pub(crate) async fn send(&mut self, request: Request<Full<Bytes>>) -> Result<Reply> {
        let exchange = async {
            let (head, body) = self.begin(request).await?.into_parts();
            Ok(Reply { status: head.status, headers: head.headers, body: body.collect().await?.to_bytes() })
        };
        tokio::time::timeout(REPLY_TIMEOUT, exchange).await.map_err(|_| format!("no reply in {REPLY_TIMEOUT:?}"))?
    }

    async fn begin(&mut self, mut request: Request<Full<Bytes>>) -> Result<Response<Incoming>> {
        request.headers_mut().insert(HOST, self.host.clone());
        self.sender.ready().await?;
        Ok(self.sender.send_request(request).await?)
    }

    fn request(&self, target: &Target, id: u64, method: &str, params: &str) -> Result<Request<Full<Bytes>>> {
        let (mut request, mut meta) = (self.post(target), String::new());
        if !target.is_legacy {
            request = request.header("mcp-method", method).header("mcp-name", target.tool);
            meta = format!(
                ",\"_meta\":{{\"io.modelcontextprotocol/protocolVersion\":\"{REVISION}\",\
                 \"io.modelcontextprotocol/clientInfo\":{{\"name\":\"bench\",\"version\":\"1\"}},\
                 \"io.modelcontextprotocol/clientCapabilities\":{{}}}}"
            );
        }
        let body = format!(r#"{{"jsonrpc":"2.0","id":{id},"method":"{method}","params":{{{params}{meta}}}}}"#);
        Ok(request.body(body.into())?)
    }

    fn post(&self, target: &Target) -> hyper::http::request::Builder {
        let mut request = Request::post(target.path)
            .header(CONTENT_TYPE, "application/json")
            .header(ACCEPT, "application/json, text/event-stream")
            .header("mcp-protocol-version", if target.is_legacy { LEGACY_REVISION } else { REVISION });
        if let Some(token) = &target.token {
            request = request.header(AUTHORIZATION, format!("Bearer {token}"));
        }
        self.session.iter().fold(request, |request, id| request.header(SESSION_ID, id))
    }
}

pub(crate) const INITIALIZED: &str = r#"{"jsonrpc":"2.0","method":"notifications/initialized"}"#;

pub(crate) fn initialize() -> String {
    let client = json!({"name": "bench", "version": "1"});
    let params = json!({"protocolVersion": LEGACY_REVISION, "capabilities": {}, "clientInfo": client});
    json!({"jsonrpc": "2.0", "id": 0, "method": "initialize", "params": params}).to_string()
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
            answer.id == id && answer.error.is_none() && !is_error && unwrapped(content.text.get()) == Some(text)
        });
        if self.status == StatusCode::OK && answered {
            return Ok(());
        }
        Err(format!("call {id} should return \"{text:.MAX_SHOWN$}\", but got {:.MAX_SHOWN$}", self.to_string()).into())
    }
}

/// What stands between a JSON string's quotes, less the line that Narthex puts before and after a tool's text.
fn unwrapped(string: &str) -> Option<&str> {
    let text = string.strip_prefix('"')?.strip_suffix('"')?;
    match text.strip_prefix("<user_content ") {
        Some(wrapped) => Some(wrapped.split_once(r"\n")?.1.rsplit_once(r"\n</user_content ")?.0),
        None => Some(text),
    }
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
    text: Box<RawValue>,
}
