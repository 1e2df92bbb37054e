//! A plain-text mail, and sending it by SMTP through the egress guard.

use std::time::Duration;

use lettre::Message;
use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{AsyncSmtpConnection, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use percent_encoding::percent_decode_str;
use url::Url;

use crate::http::{Reach, addresses};

const CONNECT_WITHIN: Duration = Duration::from_secs(10);

pub struct Mail(Message);

impl Mail {
    pub fn new(from: &str, to: &[String], id: &str, subject: &str, text: &str) -> Result<Self, String> {
        let mailbox = |text: &str| text.parse::<Mailbox>().map_err(|_| format!("{text:?} is not a mail address"));
        let from = mailbox(from)?;
        let builder =
            Message::builder().message_id(Some(format!("<{id}@{}>", from.email.domain()))).from(from).subject(subject);
        let builder = to.iter().try_fold(builder, |builder, to| mailbox(to).map(|to| builder.to(to)))?;
        builder.header(ContentType::TEXT_PLAIN).body(text.to_owned()).map(Self).map_err(|error| error.to_string())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.0.formatted()).into()
    }

    pub fn check_url(url: &str) -> Result<(), String> {
        parse(url).map(drop)
    }

    /// `smtps://` begins with TLS. `smtp://` needs STARTTLS, except on loopback.
    pub async fn send(&self, url: &str, reach: Reach) -> Result<(), String> {
        let (url, hello) = (parse(url)?, ClientId::default());
        let (host, is_wrapped) = (url.host_str().unwrap_or_default().trim_matches(['[', ']']), url.scheme() == "smtps");
        let port = url.port().unwrap_or(if is_wrapped { 465 } else { 587 });
        let permitted = addresses(host, port, reach).await.map_err(|error| error.to_string())?;
        let sending = async {
            let tls = TlsParameters::new(host.into())?;
            let connecting = AsyncSmtpConnection::connect_tokio1(
                &*permitted,
                Some(CONNECT_WITHIN),
                &hello,
                is_wrapped.then(|| tls.clone()),
                None,
            );
            let mut connection = connecting.await?;
            if !is_wrapped && !permitted.iter().all(|address| address.ip().is_loopback()) {
                connection.starttls(tls, &hello).await?;
            }
            if let Some(password) = url.password() {
                let [user, password] =
                    [url.username(), password].map(|part| percent_decode_str(part).decode_utf8_lossy().into());
                connection.auth(DEFAULT_MECHANISMS, &Credentials::new(user, password)).await?;
            }
            connection.send(self.0.envelope(), &self.0.formatted()).await?;
            let _it_has_been_taken = connection.quit().await;
            Ok(())
        };
        sending.await.map_err(|error: lettre::transport::smtp::Error| error.to_string().chars().take(200).collect())
    }
}

fn parse(url: &str) -> Result<Url, String> {
    let url = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "smtp" | "smtps") && url.has_host());
    url.ok_or("its URL must look like smtps://user:password@mail.example.com".into())
}
