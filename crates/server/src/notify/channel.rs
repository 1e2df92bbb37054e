//! Puts a message into each service's form, so that what others wrote stays plain text there.

use std::time::{Duration, SystemTime};

use aws_lc_rs::hmac;
use base64::prelude::{BASE64_STANDARD, Engine};
use http::Request;
use http::header::{CONTENT_TYPE, RETRY_AFTER, USER_AGENT};
use narthex_identity::unix_seconds;
use narthex_upstream::Mail;
use narthex_upstream::http::{Client, Reach, read_body};
use serde_json::{Value, json};
use url::Url;

use super::Message;
use crate::helper;
use crate::model::{NewChannel, Target, WEBHOOK_SECRET_PREFIX};

const WITHIN: Duration = Duration::from_secs(40);
const TELEGRAM: &str = "https://api.telegram.org";
const DISCORD_SUPPRESS_EMBEDS: u8 = 1 << 2;

/// It holds no URL, since a channel's is its credential.
pub(crate) struct Failure {
    pub(crate) why: String,
    pub(super) retry_after: Option<Duration>,
}

/// Whether it is well formed. The error quotes nothing.
pub(crate) fn check(NewChannel { target, private_network, .. }: &NewChannel) -> Result<(), String> {
    let web = |url: &str| {
        let is_safe = |url: Url| narthex_config::is_confidential(&url) || (*private_network && url.scheme() == "http");
        Url::parse(url).is_ok_and(is_safe).then_some(()).ok_or("its URL must begin with https://".to_owned())
    };
    match target {
        Target::Slack { url } | Target::Discord { url } | Target::Webhook { url, .. } => web(url),
        Target::Telegram { token, chat, api_url } => {
            let is_token = token.contains(':') && token.chars().all(|c| c.is_ascii_alphanumeric() || ":_-".contains(c));
            let rule = "it needs a chat, and a bot's token, which looks like 123456:ABC-DEF";
            (is_token && !chat.is_empty()).then_some(()).ok_or(rule)?;
            web(api_url.as_deref().unwrap_or(TELEGRAM))
        }
        Target::Email { url, from, to } => {
            Mail::check_url(url).and_then(|()| Mail::new(from, to, "", "", "").map(drop))
        }
        Target::Program { command, .. } if command.is_empty() => Err("it needs a program, after `--`".into()),
        Target::Program { from, to, .. } => Mail::new(from, to, "", "", "").map(drop),
    }
}

/// `id` is the same in each attempt, so that a receiver can tell a repeat.
pub(crate) async fn send(channel: &NewChannel, http: &Client, id: &str, message: &Message) -> Result<(), Failure> {
    let (title, details, link) = (message.event.title(), message.details(), message.url.as_deref().unwrap_or_default());
    let mail = |from, to| Mail::new(from, to, id, title, &format!("{details}\n\n{link}"));
    let sending = async {
        match &channel.target {
            Target::Slack { url } => {
                let section = |kind, text: &str| json!({"type": "section", "text": {"type": kind, "text": text}});
                let heading = if link.is_empty() { format!("*{title}*") } else { format!("*<{link}|{title}>*") };
                let escaped = details.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
                let escaped = escaped.get(..escaped.floor_char_boundary(3000)).unwrap_or_default();
                let blocks = [section("mrkdwn", &heading), section("plain_text", escaped)];
                post(
                    http,
                    Request::post(url),
                    json!({"text": title, "blocks": blocks, "unfurl_links": false}).to_string(),
                )
                .await
            }
            Target::Discord { url } => {
                let content = format!("**{title}**\n```\n{}\n```\n{link}", details.replace('`', "'"));
                let body =
                    json!({"content": content, "allowed_mentions": {"parse": []}, "flags": DISCORD_SUPPRESS_EMBEDS});
                post(http, Request::post(url), body.to_string()).await
            }
            Target::Telegram { token, chat, api_url } => {
                // It finds mentions and links in plain text too, but not in a block of code.
                let [offset, length] = [title, &details].map(|text| text.encode_utf16().count());
                let body = json!({
                    "chat_id": chat,
                    "text": format!("{title}\n{details}\n{link}"),
                    "entities": [{"type": "pre", "offset": offset + 1, "length": length}],
                    "link_preview_options": {"is_disabled": true},
                });
                let api = api_url.as_deref().unwrap_or(TELEGRAM).trim_end_matches('/');
                post(http, Request::post(format!("{api}/bot{token}/sendMessage")), body.to_string()).await
            }
            Target::Webhook { url, secret } => {
                let (body, now) = (json!(message).to_string(), unix_seconds(SystemTime::now()));
                let request = Request::post(url).header("webhook-id", id).header("webhook-timestamp", now);
                post(http, request.header("webhook-signature", sign(secret, &format!("{id}.{now}.{body}"))), body).await
            }
            Target::Email { url, from, to } => Ok(mail(from, to)?
                .send(url, if channel.private_network { Reach::Private } else { Reach::Public })
                .await?),
            Target::Program { command, from, to } => {
                Ok(helper::run(command, &mail(from, to)?.text()).await.map(drop)?)
            }
        }
    };
    tokio::time::timeout(WITHIN, sending).await.map_err(|_| "it did not answer in time".to_owned())?
}

/// As the Standard Webhooks specification has it.
fn sign(secret: &str, content: &str) -> String {
    let key = BASE64_STANDARD.decode(secret.trim_start_matches(WEBHOOK_SECRET_PREFIX)).unwrap_or_default();
    format!("v1,{}", BASE64_STANDARD.encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), content.as_bytes())))
}

async fn post(http: &Client, request: http::request::Builder, body: String) -> Result<(), Failure> {
    let request = request
        .header(CONTENT_TYPE, "application/json")
        .header(USER_AGENT, concat!("narthex/", env!("CARGO_PKG_VERSION")));
    let request = request.body(body.into()).map_err(|_| "its URL is not valid".to_owned())?;
    let (head, body) = http.send_once(request).await.map_err(|error| error.to_string())?.into_parts();
    if head.status.is_success() {
        return Ok(());
    }
    let body: Value = serde_json::from_slice(&read_body(body, 64 << 10).await.unwrap_or_default()).unwrap_or_default();
    let in_header = head.headers.get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
    let seconds = in_header.or(body.pointer("/parameters/retry_after").and_then(Value::as_f64));
    let retry_after = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    Err(Failure { why: format!("it answered with HTTP status {}", head.status), retry_after })
}

impl From<String> for Failure {
    fn from(why: String) -> Self {
        Self { why, retry_after: None }
    }
}
