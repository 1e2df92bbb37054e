//! Where a code may be sent.

use url::Url;

const MAX_LENGTH: usize = 2048;
const LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "[::1]"];
/// Those that run or read something in the browser, or travel unencrypted. Any other is an app's own.
const FORBIDDEN_SCHEMES: [&str; 11] =
    ["javascript", "vbscript", "data", "blob", "file", "filesystem", "about", "view-source", "ftp", "ws", "wss"];

#[derive(Clone, Debug)]
pub struct Redirect {
    /// As the client wrote it.
    pub text: String,
    url: Url,
}

impl Redirect {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let plain =
            text.len() <= MAX_LENGTH && text.bytes().all(|byte| byte.is_ascii_graphic() && !b"#\\".contains(&byte));
        let url = Url::parse(text).ok().filter(|url| plain && !url.authority().contains('@'));
        let redirect = Self {
            text: text.into(),
            url: url.ok_or("a redirect URI is an absolute URI with no fragment or user name")?,
        };
        match redirect.url.scheme() {
            "http" if !redirect.is_loopback() => {
                Err("an http:// redirect URI must be on localhost, 127.0.0.1 or [::1]".into())
            }
            scheme if FORBIDDEN_SCHEMES.contains(&scheme) => Err(format!("a redirect URI cannot begin with {scheme}:")),
            _ => Ok(redirect),
        }
    }

    /// The one that was asked for, if it is registered. A client that has just one need not name it.
    pub fn choose(registered: &[String], asked: Option<&str>) -> Option<Self> {
        let asked =
            Self::parse(asked.or(registered.first().filter(|_| registered.len() == 1).map(String::as_str))?).ok()?;
        registered
            .iter()
            .filter_map(|uri| Self::parse(uri).ok())
            .any(|known| known.key() == asked.key())
            .then_some(asked)
    }

    /// Whether it leads to a program on the user's own device, which any other program there could pose as.
    pub fn is_on_device(&self) -> bool {
        self.is_loopback() || self.url.scheme() != "https"
    }

    /// The part that a person should check.
    pub fn place(&self) -> String {
        match self.url.scheme() {
            "http" | "https" => self.url.authority().into(),
            scheme => format!("{scheme}://{}", self.url.authority()),
        }
    }

    pub fn with_query<'a>(&self, pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
        let mut url = self.url.clone();
        url.query_pairs_mut().extend_pairs(pairs);
        url.into()
    }

    fn is_loopback(&self) -> bool {
        matches!(self.url.scheme(), "http" | "https") && LOOPBACK.contains(&self.url.host_str().unwrap_or_default())
    }

    /// A native app listens on whichever port is free (RFC 8252, section 7.3).
    fn key(&self) -> String {
        let mut portless = self.url.clone();
        if self.is_loopback() && portless.set_port(None).is_ok() { portless.into() } else { self.text.clone() }
    }
}
