//! `[audit]`: how long records are kept, and where they and their checkpoints are sent.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use url::Url;

use crate::Template;
use crate::authority::check_name;
use crate::scalars::duration;

const MAX_SINKS: usize = 16;

#[derive(Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Audit {
    /// `None` is for ever.
    #[serde(deserialize_with = "retention")]
    pub retention: Option<Duration>,
    #[serde(deserialize_with = "duration")]
    pub checkpoint_every: Duration,
    pub anchors: BTreeMap<String, Sink>,
    pub streams: BTreeMap<String, Sink>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "SinkTable")]
pub enum Sink {
    File(PathBuf),
    /// A work tree, and whether to push from it.
    Git(PathBuf, bool),
    Syslog(Syslog),
    Webhook {
        url: Template,
        headers: BTreeMap<String, Template>,
        private_network: bool,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Syslog {
    /// With its port.
    Tcp(String),
    Udp(String),
    Unix(PathBuf),
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct SinkTable {
    file: Option<PathBuf>,
    git: Option<PathBuf>,
    push: bool,
    syslog: Option<String>,
    webhook: Option<Template>,
    headers: BTreeMap<String, Template>,
    private_network: bool,
}

impl Default for Audit {
    fn default() -> Self {
        let (anchors, streams) = Default::default();
        Self {
            retention: Some(Duration::from_secs(60 * 24 * 3600)),
            checkpoint_every: Duration::from_secs(600),
            anchors,
            streams,
        }
    }
}

impl Audit {
    /// Relative paths start at `home`.
    pub(crate) fn finish(&mut self, home: &Path) -> Result<(), String> {
        if self.anchors.len() + self.streams.len() > MAX_SINKS {
            return Err(format!("there can be {MAX_SINKS} anchors and streams"));
        }
        if self.anchors.values().any(|sink| matches!(sink, Sink::Syslog(_)))
            || self.streams.values().any(|sink| matches!(sink, Sink::Git(..)))
        {
            return Err(
                "an anchor is a `file`, `git` or a `webhook`, and a stream a `file`, `syslog` or a `webhook`".into()
            );
        }
        for (name, sink) in self.anchors.iter_mut().chain(&mut self.streams) {
            check_name(name)?;
            if let Sink::File(path) | Sink::Git(path, _) = sink {
                *path = home.join(crate::program::expand(path));
            }
        }
        Ok(())
    }
}

impl Sink {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::File(_) => "file",
            Self::Git(..) => "git",
            Self::Syslog(_) => "syslog",
            Self::Webhook { .. } => "webhook",
        }
    }

    /// The file that it appends to, if it is on this machine.
    pub fn file(&self) -> Option<PathBuf> {
        match self {
            Self::File(path) => Some(path.clone()),
            Self::Git(tree, _) => Some(tree.join("narthex-checkpoints.jsonl")),
            Self::Syslog(_) | Self::Webhook { .. } => None,
        }
    }
}

impl TryFrom<SinkTable> for Sink {
    type Error = String;

    fn try_from(
        SinkTable { file, git, push, syslog, webhook, headers, private_network }: SinkTable,
    ) -> Result<Self, String> {
        if (push && git.is_none()) || ((private_network || !headers.is_empty()) && webhook.is_none()) {
            return Err(
                "`push` applies only with `git`, and `headers` and `private_network` only with `webhook`".into()
            );
        }
        match (file, git, syslog, webhook) {
            (Some(path), None, None, None) => Ok(Self::File(path)),
            (None, Some(path), None, None) => Ok(Self::Git(path, push)),
            (None, None, Some(url), None) => Syslog::parse(&url)
                .map(Self::Syslog)
                .ok_or("`syslog` is tcp://HOST:PORT, udp://HOST:PORT or unix:///dev/log".into()),
            (None, None, None, Some(url)) => {
                crate::server::check_url(&url, &headers).map(|()| Self::Webhook { url, headers, private_network })
            }
            _ => Err("it needs exactly one of `file`, `git`, `syslog` and `webhook`".into()),
        }
    }
}

impl Syslog {
    fn parse(text: &str) -> Option<Self> {
        let url = Url::parse(text).ok()?;
        let address = || Some(format!("{}:{}", url.host_str()?, url.port().unwrap_or(514)));
        match url.scheme() {
            "tcp" => address().map(Self::Tcp),
            "udp" => address().map(Self::Udp),
            "unix" => Some(Self::Unix(text.strip_prefix("unix://").filter(|path| path.starts_with('/'))?.into())),
            _ => None,
        }
    }
}

fn retention<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    match toml::Value::deserialize(deserializer)?.as_str() {
        Some("forever") => Ok(None),
        text => {
            let time = text.and_then(|text| humantime::parse_duration(text).ok()).filter(|time| !time.is_zero());
            time.map(Some)
                .ok_or_else(|| Error::custom(r#"expected a duration such as "60d" or "7years", or "forever""#))
        }
    }
}
