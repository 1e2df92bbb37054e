//! `[http]`: how Narthex is reached.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ipnet::IpNet;
use serde::Deserialize;
use url::Url;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Http {
    pub public_url: Option<PublicUrl>,
    allowed_origins: Vec<Origin>,
    trusted_proxies: Vec<Network>,
    tls_cert: Option<PathBuf>,
    tls_key: Option<PathBuf>,
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct PublicUrl {
    /// Scheme, host and port, as a browser writes them.
    pub origin: String,
    pub host: String,
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
struct Origin(String);

#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
struct Network(IpNet);

impl Http {
    pub fn allows_origin(&self, origin: &str) -> bool {
        let mut allowed =
            self.allowed_origins.iter().map(|own| &own.0).chain(self.public_url.as_ref().map(|url| &url.origin));
        allowed.any(|allowed| allowed.eq_ignore_ascii_case(origin))
    }

    pub fn trusts(&self, address: IpAddr) -> bool {
        self.trusted_proxies.iter().any(|network| network.0.contains(&address.to_canonical()))
    }

    pub fn has_proxies(&self) -> bool {
        !self.trusted_proxies.is_empty()
    }

    pub fn is_public_over_https(&self) -> bool {
        self.public_url.as_ref().is_some_and(|url| url.origin.starts_with("https:"))
    }

    /// The certificate chain and its key.
    pub fn tls(&self) -> Option<(&Path, &Path)> {
        self.tls_cert.as_deref().zip(self.tls_key.as_deref())
    }

    pub(crate) fn finish(&mut self, home: &Path) -> Result<(), String> {
        if self.tls_cert.is_some() != self.tls_key.is_some() {
            return Err("`tls_cert` and `tls_key` go together; set both or neither".into());
        }
        for path in [&mut self.tls_cert, &mut self.tls_key].into_iter().flatten() {
            *path = home.join(&*path);
        }
        Ok(())
    }
}

impl TryFrom<String> for PublicUrl {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let url = bare_url(&text).filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or("expected a URL with no path, such as https://narthex.example.com")?;
        Ok(Self { origin: url.origin().ascii_serialization(), host: url.host_str().unwrap_or_default().into() })
    }
}

impl TryFrom<String> for Origin {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let url =
            bare_url(&text).ok_or("expected an origin, such as https://app.example.com; wildcards are not allowed")?;
        Ok(Self(url.as_str().trim_end_matches('/').into()))
    }
}

impl TryFrom<String> for Network {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        network.map(Self).map_err(|_| "expected an address or a network, such as 10.0.0.5 or 10.0.0.0/24")
    }
}

fn bare_url(text: &str) -> Option<Url> {
    Url::parse(text)
        .ok()
        .filter(|url| url.has_host() && matches!(url.path(), "" | "/") && !text.contains(['*', '@', '?', '#']))
}
