//! Hands lines to a file, a git repository, syslog or a webhook. Success means that the other side has them.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use http::header::CONTENT_TYPE;
use narthex_audit::{Event, Kind};
use narthex_config::{Sink, Syslog};
use narthex_identity::DEFAULT_ORG;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket, UnixDatagram, lookup_host};

use crate::fetch::to_webhook;
use crate::state::Narthex;
use crate::{blocking, helper};

const WITHIN: Duration = Duration::from_secs(120);
/// In which a load balancer with nothing behind it hangs up.
const EARLY: Duration = Duration::from_millis(20);
/// RFC 5424's facility "log audit".
const FACILITY: u8 = 13;
const MAX_DATAGRAM: usize = 65_000;

/// Each line of `text` is whole. The error holds no secret.
pub(super) async fn send(narthex: &Narthex, sink: &Sink, text: String) -> Result<(), String> {
    let values = narthex.unsealed.load_full().ok_or("the vault is sealed")?.vault.keyring(DEFAULT_ORG).values().clone();
    let sending = async {
        match sink {
            Sink::File(path) => append(path.clone(), text).await,
            Sink::Git(tree, pushes) => commit(tree, sink.file().unwrap_or_default(), text, *pushes).await,
            Sink::Syslog(syslog) => log(syslog, &text).await.map_err(|error| error.to_string()),
            Sink::Webhook { url, headers, private_network } => {
                let request = to_webhook(&values, url, headers)?.header(CONTENT_TYPE, "application/x-ndjson");
                let request = request.body(text.into()).map_err(|_| "its URL or a header is not valid")?;
                let status = narthex
                    .links
                    .http(*private_network)
                    .send_once(request)
                    .await
                    .map_err(|error| error.to_string())?
                    .status();
                status.is_success().then_some(()).ok_or(format!("it answered with HTTP status {status}"))
            }
        }
    };
    let sent = tokio::time::timeout(WITHIN, sending).await.unwrap_or_else(|_| Err("it did not answer in time".into()));
    sent.map_err(|why| values.sanitise(&why))
}

/// Opened each time, so that it can be rotated.
async fn append(path: PathBuf, text: String) -> Result<(), String> {
    let (shown, write) = (path.display().to_string(), move || {
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return Err(io::Error::other("it is not a regular file, so nothing written to it is sure to be kept"));
        }
        let mut file = OpenOptions::new().read(true).append(true).create(true).mode(0o600).open(path)?;
        let mut last = [b'\n'];
        file.metadata()?.len().checked_sub(1).map_or(Ok(()), |end| file.read_exact_at(&mut last, end))?;
        // A crash may have torn the last line.
        file.write_all([if last == [b'\n'] { "" } else { "\n" }, &text].concat().as_bytes())?;
        file.sync_data()
    });
    blocking(write).await.map_err(|error: io::Error| format!("{shown}: {error}"))
}

async fn commit(tree: &Path, file: PathBuf, text: String, pushes: bool) -> Result<(), String> {
    let git = async |args: &[&str]| {
        let settings =
            ["git", "-C", &tree.to_string_lossy(), "-c", "user.name=Narthex", "-c", "user.email=narthex@localhost"]
                .map(String::from);
        helper::run(&[&settings[..], &args.iter().map(|arg| arg.to_string()).collect::<Vec<_>>()].concat(), "")
            .await
            .map(drop)
    };
    git(&["rev-parse", "--git-dir"]).await?;
    // While a push keeps failing, the same lines come again and again.
    let (name, reading) = (file.file_name().unwrap_or_default().to_string_lossy().into_owned(), file.clone());
    let known = blocking(move || std::fs::read_to_string(reading)).await.unwrap_or_default();
    let known: std::collections::HashSet<_> = known.split_inclusive('\n').collect();
    append(file, text.split_inclusive('\n').filter(|line| !known.contains(line)).collect()).await?;
    git(&["add", "--", &name]).await?;
    if git(&["diff", "--cached", "--quiet", "--", &name]).await.is_err() {
        git(&["commit", "--quiet", "--message", "Anchor audit checkpoints", "--", &name]).await?;
    }
    if pushes { git(&["push", "--quiet"]).await } else { Ok(()) }
}

async fn log(syslog: &Syslog, text: &str) -> io::Result<()> {
    let messages = text.lines().map(message);
    let fitting = |message: &str| {
        message.get(..message.floor_char_boundary(MAX_DATAGRAM)).unwrap_or_default().as_bytes().to_vec()
    };
    match syslog {
        Syslog::Tcp(address) => {
            let mut stream = TcpStream::connect(address).await?;
            stream
                .write_all(
                    messages.map(|message| format!("{} {message}", message.len())).collect::<String>().as_bytes(),
                )
                .await?;
            // Syslog acknowledges nothing, but a receiver closes its side only when it has read to our end.
            let closed_early = tokio::time::timeout(EARLY, stream.read(&mut [0])).await.is_ok();
            if closed_early || stream.shutdown().await.and(stream.read(&mut [0]).await)? > 0 {
                return Err(io::Error::other("it hung up early or answered, which a syslog receiver does not"));
            }
        }
        Syslog::Udp(address) => {
            let address = lookup_host(address).await?.next().ok_or(io::ErrorKind::NotFound)?;
            let socket = UdpSocket::bind(if address.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).await?;
            socket.connect(address).await?;
            for message in messages {
                socket.send(&fitting(&message)).await?;
            }
        }
        Syslog::Unix(path) => {
            let socket = UnixDatagram::unbound()?;
            socket.connect(path)?;
            for message in messages {
                socket.send(&fitting(&message)).await?;
            }
        }
    }
    Ok(())
}

/// RFC 5424, with the record as its text.
fn message(record: &str) -> String {
    let event = serde_json::from_str::<Event>(record).ok();
    let severity = match event.as_ref().map(|event| event.kind) {
        Some(Kind::Security) | None => 4,
        Some(Kind::Refused | Kind::InternalError) => 5,
        Some(_) => 6,
    };
    let (time, host) = (
        event.map_or("-".into(), |event| event.time),
        rustix::system::uname().nodename().to_string_lossy().into_owned(),
    );
    format!("<{}>1 {time} {host} narthex - audit - {record}", FACILITY * 8 + severity)
}
