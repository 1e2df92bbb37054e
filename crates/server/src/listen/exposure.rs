//! Where the HTTP listener is, and the conditions for putting it there.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::path::Path;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use narthex_config::{Config, Http};
use parking_lot::Mutex;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::Error;

const CONSENT: &str = "yes-i-understand-the-risk";

/// A bound address that meets every condition for being served.
pub struct Exposure {
    address: SocketAddr,
    tls: ArcSwapOption<ServerConfig>,
    listener: Mutex<Option<TcpListener>>,
}

impl Exposure {
    /// `allow_remote` is the value of `NARTHEX_ALLOW_REMOTE`.
    pub fn bind(address: &str, allow_remote: Option<&str>, config: &Config) -> Result<Self, Error> {
        let address = resolve(address)?;
        if !is_loopback(address.ip()) && allow_remote != Some(CONSENT) {
            return Err(Error::Refused(format!(
                "{address} can be reached from other machines; to allow that, set NARTHEX_ALLOW_REMOTE={CONSENT}"
            )));
        }
        let tls = check(address, config)?;
        let failed =
            |error| Error::Refused(format!("cannot listen on {address}: {error}; choose another with `--http ADDR`"));
        let listener = listen(address).map_err(failed)?;
        Ok(Self {
            address: listener.local_addr().map_err(failed)?,
            tls: tls.into(),
            listener: Mutex::new(Some(listener)),
        })
    }

    /// Holds a new config to the same conditions, and takes up its certificate.
    pub(crate) fn reconfigure(&self, config: &Config) -> Result<(), Error> {
        self.tls.store(check(self.address, config)?);
        Ok(())
    }

    pub(crate) fn url(&self) -> String {
        self.origin(None)
    }

    /// Under another of our names, if one is given.
    pub(crate) fn origin(&self, authority: Option<&str>) -> String {
        let scheme = if self.tls.load().is_some() { "https" } else { "http" };
        let named = authority.and_then(|authority| url::Url::parse(&format!("{scheme}://{authority}")).ok());
        named.map_or_else(|| format!("{scheme}://{}", self.address), |url| url.origin().ascii_serialization())
    }

    pub(crate) fn ip(&self) -> IpAddr {
        self.address.ip()
    }

    /// Without TLS of our own, another machine's request is in plain text unless the proxy made it.
    pub(crate) fn admits(&self, peer: IpAddr, http: &Http) -> bool {
        is_loopback(peer) || http.trusts(peer) || self.tls.load().is_some()
    }

    pub(super) fn tls(&self) -> Option<TlsAcceptor> {
        self.tls.load_full().map(TlsAcceptor::from)
    }

    pub(super) fn listener(&self) -> Result<tokio::net::TcpListener, Error> {
        let listener = self.listener.lock().take().and_then(|listener| listener.try_into().ok());
        listener.ok_or_else(|| Error::Refused(format!("cannot listen on {}", self.address)))
    }
}

fn check(address: SocketAddr, Config { http, production, .. }: &Config) -> Result<Option<Arc<ServerConfig>>, Error> {
    let missing = match (http.tls(), http.has_proxies()) {
        _ if *production && !http.is_public_over_https() => {
            "`production = true` needs an https:// `public_url` in [http]"
        }
        (Some((certificate, key)), _) => return load_tls(certificate, key).map(Some),
        _ if is_loopback(address.ip()) => return Ok(None),
        (None, true) if http.is_public_over_https() => return Ok(None),
        (None, true) => "behind a TLS proxy, [http] needs that proxy's https:// address as `public_url`",
        (None, false) if http.is_public_over_https() => {
            "`public_url` is https, but Narthex has no certificate; list the TLS proxy in [http] `trusted_proxies`"
        }
        (None, false) => {
            "tokens would travel in plain text; in [http], set `tls_cert` and `tls_key`, \
             or declare a TLS proxy with `trusted_proxies` and an https `public_url`"
        }
    };
    Err(Error::Refused(format!("refusing to serve on {address}: {missing}")))
}

fn load_tls(certificate: &Path, key: &Path) -> Result<Arc<ServerConfig>, Error> {
    let unusable =
        |path: &Path, what: &str| Error::Refused(format!("{} is not a readable PEM file with {what}", path.display()));
    let chain = CertificateDer::pem_file_iter(certificate).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain = chain.ok().filter(|chain| !chain.is_empty()).ok_or_else(|| unusable(certificate, "a certificate"))?;
    let key = PrivateKeyDer::from_pem_file(key).map_err(|_| unusable(key, "a private key"))?;
    ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map(Arc::new)
        .map_err(|error| Error::Refused(format!("`tls_cert` and `tls_key` cannot be used together: {error}")))
}

/// A bare port is on loopback.
fn resolve(address: &str) -> Result<SocketAddr, Error> {
    let port = address.trim_start_matches(':').parse::<u16>().ok().map(|port| (Ipv4Addr::LOCALHOST, port).into());
    let resolved = port.or_else(|| address.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6));
    resolved.ok_or_else(|| Error::Refused(format!("{address:?} is not an address; write it like 127.0.0.1:7466")))
}

fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { tokio::net::TcpSocket::new_v4() } else { tokio::net::TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(super::BACKLOG)?.into_std()
}

fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn behind_a_proxy_no_other_machine_may_speak_plain_text() {
        let http: Http = toml::from_str("public_url = 'https://n.example'\ntrusted_proxies = ['10.0.0.0/24']").unwrap();
        let (address, config) = ("0.0.0.0:1".parse().unwrap(), Config { http, ..Config::default() });
        let exposure = Exposure { address, tls: check(address, &config).unwrap().into(), listener: Mutex::default() };
        for (peer, admitted) in
            [("10.0.0.7", true), ("::ffff:10.0.0.7", true), ("127.0.0.1", true), ("10.0.1.7", false)]
        {
            assert_eq!(exposure.admits(peer.parse().unwrap(), &config.http), admitted, "{peer}");
        }
        assert!(exposure.reconfigure(&Config::default()).is_err());
    }
}
