//! `server login`, `server logout` and `server accounts`.

use std::net::Ipv4Addr;
use std::time::Duration;

use narthex_server::model::{LOOPBACK_PATH, Link, LinkAnswer, LinkBegun, Named, NewLink};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::connect;
use crate::args::Options;
use crate::control::escape;
use crate::failure::Failure;
use crate::output::say;
use crate::prompt;

const USUAL_PORT: u16 = 7467;
const PATIENCE: Duration = Duration::from_secs(600);
const MAX_HEAD: u64 = 64 * 1024;
const MAX_CONNECTIONS: usize = 64;

pub(super) async fn login(options: &Options, name: &str, port: Option<u16>) -> Result<(), Failure> {
    let (control, route) = (connect(options).await?, format!("links/{}", escape(name)));
    let listener = match (TcpListener::bind((Ipv4Addr::LOCALHOST, port.unwrap_or(USUAL_PORT))).await, port) {
        (Err(_), None) => TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?,
        (bound, _) => {
            bound.map_err(|error| Failure::new(format!("that port cannot be used: {error}; choose another")))?
        }
    };
    let LinkBegun { url } = control.post(&route, &NewLink { port: listener.local_addr()?.port() }).await?;
    let state =
        url::Url::parse(&url).ok().filter(narthex_config::is_confidential).and_then(|url| state_in(url.query()?));
    let state = state.ok_or_else(|| Failure::new("the server's answer is not Narthex's"))?;
    say(format_args!("To link `{name}`, open this in a browser on this machine:\n\n  {url}\n"));
    if prompt::is_interactive() {
        tokio::spawn(async move { narthex_upstream::open_in_browser(&url).await });
    }
    let (mut browser, query) = timeout(PATIENCE, callback(listener, &state))
        .await
        .map_err(|_| Failure::new("no browser came back; try again"))??;
    let linked = control.put::<Named>(&route, &LinkAnswer { query }).await;
    let page = if linked.is_ok() { "Linked. You can close this page." } else { "Not linked. Your terminal says why." };
    reply(&mut browser, "200 OK", page).await;
    options.confirm_done(&linked?, format_args!("Linked `{name}`."))?;
    super::review::offer(options, &control, &[name.into()]).await
}

pub(super) async fn logout(options: &Options, name: &str, user: Option<String>) -> Result<(), Failure> {
    let unlinked: Named = connect(options).await?.delete(&format!("links/{}{}", escape(name), whose(user))).await?;
    options.confirm_done(&unlinked, format_args!("`{name}` is not linked any more."))
}

pub(super) async fn list(options: &Options, user: Option<String>) -> Result<(), Failure> {
    let links: Vec<Link> = connect(options).await?.get(&format!("links{}", whose(user))).await?;
    let row = |it: &Link| {
        let (whose, since) = (if it.shared { "the org's" } else { "own" }, it.linked_at.clone().unwrap_or("no".into()));
        [it.server.clone(), whose.into(), since, it.issuer.clone().unwrap_or_default(), it.scopes.join(" ")]
    };
    options.show_list(
        &links,
        r#"No server has `auth = "oauth"`."#,
        ["SERVER", "ACCOUNT", "LINKED", "ISSUER", "SCOPES"],
        row,
    )
}

fn whose(user: Option<String>) -> String {
    user.map(|user| format!("?user={}", escape(&user))).unwrap_or_default()
}

/// The listener closes with the first request that has our `state`. Browsers also open connections that they never use.
async fn callback(listener: TcpListener, state: &str) -> Result<(TcpStream, String), Failure> {
    let mut reading = JoinSet::new();
    loop {
        tokio::select! {
            accepted = listener.accept(), if reading.len() < MAX_CONNECTIONS => {
                reading.spawn(timeout(PATIENCE / 20, read_query(accepted?.0)));
            }
            Some(Ok(Ok((mut stream, query)))) = reading.join_next() => match query {
                Some(query) if state_in(&query).as_deref() == Some(state) => return Ok((stream, query)),
                _ => reply(&mut stream, "404 Not Found", "That is not the answer that Narthex waits for.").await,
            },
            () = tokio::time::sleep(Duration::from_secs(1)) => {}
        }
    }
}

async fn read_query(mut stream: TcpStream) -> (TcpStream, Option<String>) {
    let mut lines = BufReader::new((&mut stream).take(MAX_HEAD)).lines();
    let first = lines.next_line().await.ok().flatten().unwrap_or_default();
    while lines.next_line().await.is_ok_and(|line| line.is_some_and(|line| !line.is_empty())) {}
    let query = first.strip_prefix(&format!("GET {LOOPBACK_PATH}?")).and_then(|rest| rest.split(' ').next());
    (stream, query.map(Into::into))
}

fn state_in(query: &str) -> Option<String> {
    url::form_urlencoded::parse(query.as_bytes())
        .filter(|(name, _)| name == "state")
        .last()
        .map(|(_, state)| state.into())
}

async fn reply(stream: &mut TcpStream, status: &str, text: &str) {
    let head =
        format!("HTTP/1.1 {status}\r\ncontent-type: text/plain\r\ncontent-length: {}\r\nconnection: close", text.len());
    let _the_browser_has_gone = stream.write_all(format!("{head}\r\n\r\n{text}").as_bytes()).await;
}
