//! `[oidc.NAME]`: an identity provider at which one org's people sign in.

use narthex_gate::Authority;
use serde::Deserialize;
use url::{Host, Url};

use crate::Template;

#[derive(Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Provider {
    pub issuer: String,
    pub client_id: String,
    pub client_secret: Option<Template>,
    pub org: String,
    /// What its button says after "Continue with".
    pub label: Option<String>,
    pub scopes: Vec<String>,
    pub name_claim: Option<String>,
    pub groups_claim: String,
    pub roles: Vec<Mapping>,
    pub default_role: Option<String>,
    pub private_network: bool,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mapping {
    pub group: String,
    pub role: String,
}

impl Provider {
    /// That of the first mapping whose group they are in.
    pub fn role_for(&self, groups: &[String]) -> Option<&str> {
        let mapped = self.roles.iter().find(|mapping| groups.contains(&mapping.group));
        mapped.map(|mapping| &*mapping.role).or(self.default_role.as_deref())
    }

    pub(crate) fn check(&self, authority: &Authority) -> Result<(), String> {
        let mut roles = self.roles.iter().map(|mapping| &mapping.role).chain(&self.default_role).peekable();
        if !Url::parse(&self.issuer).is_ok_and(|url| is_confidential(&url)) {
            Err("`issuer` must be the provider's https:// URL".into())
        } else if self.client_id.is_empty() {
            Err("it needs the `client_id` that the provider gave you".into())
        } else if self.client_secret.as_ref().is_some_and(|secret| secret.secrets().next().is_none()) {
            Err("`client_secret` belongs in the vault; write ${secret:PATH}, and run `narthex secret set PATH`".into())
        } else if roles.peek().is_none() {
            Err("nobody could sign in; give it `roles` or a `default_role`".into())
        } else if let Some(unknown) = roles.find(|role| !authority.roles.contains_key(role.as_str())) {
            Err(format!("there is no role `{unknown}`; add [roles.{unknown}], or choose another"))
        } else {
            Ok(())
        }
    }
}

impl Default for Provider {
    fn default() -> Self {
        Self {
            issuer: String::new(),
            client_id: String::new(),
            client_secret: None,
            org: "default".into(),
            label: None,
            scopes: ["openid", "profile", "email"].map(Into::into).into(),
            name_claim: None,
            groups_claim: "groups".into(),
            roles: Vec::new(),
            default_role: None,
            private_network: false,
        }
    }
}

/// Whether what is sent there stays off the network, or is encrypted on it.
pub fn is_confidential(url: &Url) -> bool {
    let on_loopback = match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    };
    url.scheme() == "https" || (url.scheme() == "http" && on_loopback)
}
