//! `[servers.NAME]`: one upstream server.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use narthex_gate::{Bindings, Effect, Mode, Orgs, Patterns, Sensitivity, ServerRules, SitePattern, ToolRules};
use narthex_mcp::InputKind;
use narthex_mcp::names::SEPARATOR;
use serde::Deserialize;
use url::Url;

use crate::account::Auth;
use crate::packs::Pack;
use crate::scalars::duration;
use crate::{Launch, OAuthClient, Program, Sandbox, Template};

const MAX_NAME: usize = 32;
const RESERVED_NAMES: [&str; 2] = ["capsules", "commands"];

#[derive(Debug, PartialEq)]
pub struct Server {
    pub launch: Launch,
    pub rules: ServerRules,
    pub relay: Vec<InputKind>,
    pub isolation: Isolation,
    /// Whether its text goes to the model as it is.
    pub trusted: bool,
    pub pin: bool,
    /// The audience of the identity assertion that it wants, if it wants one.
    pub assertion: Option<Arc<str>>,
    pub timeout: Duration,
    pub start_timeout: Duration,
    pub idle_timeout: Duration,
}

/// Who shares one process or session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Isolation {
    Org,
    User,
    Grant,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ServerTable {
    command: Option<String>,
    args: Vec<Template>,
    env: BTreeMap<String, Template>,
    cwd: Option<PathBuf>,
    sandbox: Sandbox,
    allow_hosts: Vec<SitePattern>,
    url: Option<Template>,
    headers: BTreeMap<String, Template>,
    private_network: bool,
    auth: Option<Auth>,
    oauth: Option<OAuthClient>,
    orgs: Orgs,
    allow: Option<Patterns>,
    deny: Patterns,
    ask: Patterns,
    effect: Option<Effect>,
    returns: Option<Sensitivity>,
    flow: Option<Mode>,
    pack: Option<Pack>,
    trusted: bool,
    pin: bool,
    stdio_only: bool,
    bind: Bindings,
    assertion: bool,
    assertion_audience: Option<String>,
    tools: BTreeMap<String, ToolRules>,
    relay: Vec<InputKind>,
    isolation: Isolation,
    #[serde(deserialize_with = "duration")]
    timeout: Duration,
    #[serde(deserialize_with = "duration")]
    start_timeout: Duration,
    #[serde(deserialize_with = "duration")]
    idle_timeout: Duration,
}

impl Default for ServerTable {
    fn default() -> Self {
        Self {
            command: None,
            args: Vec::new(),
            env: BTreeMap::new(),
            cwd: None,
            sandbox: Sandbox::default(),
            allow_hosts: Vec::new(),
            url: None,
            headers: BTreeMap::new(),
            private_network: false,
            auth: None,
            oauth: None,
            orgs: Orgs::default(),
            allow: None,
            deny: Patterns::default(),
            ask: Patterns::default(),
            effect: None,
            returns: None,
            flow: None,
            pack: None,
            trusted: false,
            pin: true,
            stdio_only: false,
            bind: Bindings::default(),
            assertion: false,
            assertion_audience: None,
            tools: BTreeMap::new(),
            relay: vec![InputKind::Elicitation],
            isolation: Isolation::Org,
            timeout: Duration::from_secs(120),
            start_timeout: Duration::from_secs(60),
            idle_timeout: Duration::from_secs(15 * 60),
        }
    }
}

impl ServerTable {
    /// Relative paths start at `home`, where the config is.
    pub(crate) fn finish(self, name: &str, home: &Path) -> Result<Server, String> {
        let Self {
            args,
            env,
            cwd,
            sandbox,
            allow_hosts,
            headers,
            private_network,
            orgs,
            allow,
            deny,
            ask,
            effect,
            returns,
            flow,
            stdio_only,
            bind,
            tools,
            relay,
            ..
        } = self;
        let oauth = match (self.auth, self.oauth) {
            (None, Some(_)) => return Err(r#"`oauth` applies only with `auth = "oauth"`"#.into()),
            (auth, table) => auth.map(|Auth::OAuth| Box::new(table.unwrap_or_default())),
        };
        let launch = match (self.command, self.url) {
            (Some(_), Some(_)) => return Err("it has both `command` and `url`; keep one".into()),
            (None, None) => return Err("it needs a `command` to run or a `url` to connect to".into()),
            (Some(_), None) if !headers.is_empty() || private_network || oauth.is_some() => {
                return Err("`headers`, `auth` and `private_network` apply only with `url`; remove them".into());
            }
            (None, Some(_))
                if !args.is_empty()
                    || !env.is_empty()
                    || cwd.is_some()
                    || sandbox != Sandbox::Apart
                    || !allow_hosts.is_empty() =>
            {
                return Err(
                    "`args`, `env`, `cwd`, `sandbox` and `allow_hosts` apply only with `command`; remove them".into()
                );
            }
            (Some(command), None) => {
                Launch::Command(Program { command, args, env, cwd, sandbox, allow_hosts }.finish("command", home)?)
            }
            (None, Some(url)) => {
                check_url(&url, &headers)?;
                oauth.as_deref().map_or(Ok(()), OAuthClient::check)?;
                if oauth.is_some() && headers.keys().any(|name| name.eq_ignore_ascii_case("authorization")) {
                    return Err("it has both `auth` and an Authorization header; keep one".into());
                }
                Launch::Url { url, headers, private_network, oauth }
            }
        };
        bind.check()?;
        let pack = self.pack.unwrap_or_else(|| launch.pack()).labels()?;
        let assertion = match (self.assertion, self.assertion_audience) {
            (false, Some(_)) => return Err("`assertion_audience` applies only with `assertion = true`".into()),
            (wanted, audience) => wanted.then(|| audience.or(launch.plain_url()).map_or(name.into(), Arc::from)),
        };
        // One client's model and roots must not steer a process that serves others.
        let personal = relay.contains(&InputKind::Sampling) || relay.contains(&InputKind::Roots);
        let isolation = match self.isolation {
            _ if personal => Isolation::Grant,
            Isolation::Org if launch.oauth().is_some_and(|oauth| !oauth.is_shared()) => Isolation::User,
            chosen => chosen,
        };
        Ok(Server {
            launch,
            rules: ServerRules {
                name: name.into(),
                orgs,
                allow,
                deny,
                ask,
                effect,
                returns,
                flow,
                stdio_only,
                bind,
                tools,
                pack,
                content_scope: None,
            },
            trusted: self.trusted,
            pin: self.pin,
            assertion,
            relay,
            isolation,
            timeout: self.timeout,
            start_timeout: self.start_timeout,
            idle_timeout: self.idle_timeout,
        })
    }
}

pub fn check_server_name(name: &str) -> Result<(), String> {
    let alphanumeric = |c: char| c.is_ascii_alphanumeric();
    let valid = name.len() <= MAX_NAME
        && name.starts_with(alphanumeric)
        && name.ends_with(alphanumeric)
        && name.chars().all(|c| alphanumeric(c) || c == '_' || c == '-')
        && !name.contains(SEPARATOR);
    match valid {
        _ if RESERVED_NAMES.contains(&name) => Err(format!("the name `{name}` is reserved; choose another")),
        true => Ok(()),
        false => Err(format!(
            "a server's name is 1 to {MAX_NAME} letters, digits, `-` and single `_`, with a letter or digit at each end"
        )),
    }
}

pub(crate) fn check_url(url: &Template, headers: &BTreeMap<String, Template>) -> Result<(), String> {
    let is_http = |sample: String| Url::parse(&sample).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
    if !url.starts_with_secret() && !is_http(url.sample()) {
        return Err("`url` must be an http:// or https:// URL".into());
    }
    let valid = |(name, value): &(&String, &Template)| {
        http::HeaderName::try_from(*name).is_ok() && http::HeaderValue::try_from(value.sample()).is_ok()
    };
    match headers.iter().find(|header| !valid(header)) {
        Some((name, _)) => Err(format!("the header {name:?} has a name or value that HTTP does not allow")),
        None => Ok(()),
    }
}
