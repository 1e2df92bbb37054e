//! `sandbox`: what a child may reach.

use std::path::{Path, PathBuf};

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use toml::Value;

use crate::program::expand;
use crate::scalars::size;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Sandbox {
    Off,
    /// Kept from Narthex's own files where the kernel allows, and from nothing else.
    #[default]
    Apart,
    Confined(Confinement),
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Confinement {
    preset: Option<Preset>,
    pub read: Vec<PathBuf>,
    pub write: Vec<PathBuf>,
    network: Option<Network>,
    #[serde(deserialize_with = "size")]
    pub memory: usize,
    /// With none, there is a default, which is dropped where it cannot be enforced.
    pub processes: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(untagged, expecting = r#"expected true, false or "proxy""#)]
enum Network {
    Whole(bool),
    Through(Way),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Way {
    Proxy,
}

/// Both download a package, and keep it in a cache below their home directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Preset {
    Npx,
    Uvx,
}

impl Default for Confinement {
    fn default() -> Self {
        Self { preset: None, read: Vec::new(), write: Vec::new(), network: None, memory: 2 << 30, processes: None }
    }
}

impl Confinement {
    pub fn has_network(&self) -> bool {
        self.network.map_or(self.preset.is_some(), |network| network != Network::Whole(false))
    }

    /// Whether the credential proxy is all of its network.
    pub fn has_only_proxy(&self) -> bool {
        self.network == Some(Network::Through(Way::Proxy))
    }

    /// Whether its home directory outlasts it.
    pub fn keeps_a_cache(&self) -> bool {
        self.preset.is_some()
    }
}

impl Sandbox {
    pub(crate) fn confined() -> Self {
        Self::Confined(Confinement::default())
    }

    /// Relative paths start at `cwd`.
    pub(crate) fn finish(mut self, cwd: Option<&Path>) -> Result<Self, String> {
        if let Self::Confined(Confinement { read, write, memory, processes, .. }) = &mut self {
            if *memory < 1 << 20 || *processes == Some(0) {
                return Err("a sandbox needs `memory` of 1MiB or more, and `processes` of 1 or more".into());
            }
            for path in read.iter_mut().chain(write) {
                *path = cwd.unwrap_or(Path::new("")).join(expand(path));
                if path.is_relative() {
                    return Err(format!("the sandbox's path {path:?} is relative; give it in full, or set `cwd`"));
                }
            }
        }
        Ok(self)
    }
}

impl<'de> Deserialize<'de> for Sandbox {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::Boolean(false) => Ok(Self::Off),
            Value::Boolean(true) => Ok(Self::confined()),
            table @ Value::Table(_) => {
                table.try_into().map(Self::Confined).map_err(|error| Error::custom(error.message()))
            }
            _ => Err(Error::custom(r#"expected true, false, or a table such as { read = ["/srv/docs"] }"#)),
        }
    }
}
