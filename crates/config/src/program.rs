//! A program to start, for a server or a command.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use narthex_gate::SitePattern;

use crate::{Sandbox, Template};

#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    pub command: String,
    pub args: Vec<Template>,
    pub env: BTreeMap<String, Template>,
    pub cwd: Option<PathBuf>,
    pub sandbox: Sandbox,
    /// Where it may go through the proxy, beside where its secrets are bound.
    pub allow_hosts: Vec<SitePattern>,
}

impl Program {
    /// `key` is what its table calls `command`. Relative paths start at `cwd`, and that at `home`.
    pub(crate) fn finish(self, key: &str, home: &Path) -> Result<Self, String> {
        let Self { command, args, env, cwd, sandbox, allow_hosts } = self;
        if command.is_empty() || command.contains("${secret:") {
            return Err(format!("`{key}` must name a program; secrets go in its arguments or `env`"));
        }
        if let Some(name) = env.keys().find(|name| name.is_empty() || name.contains(['=', '\0'])) {
            return Err(format!("{name:?} is not a valid name for a variable in `env`"));
        }
        let cwd = cwd.map(|cwd| home.join(expand(&cwd)));
        let base = cwd.as_deref().unwrap_or(home);
        let is_relative_path = command.contains('/') && !command.starts_with('/');
        let command = if is_relative_path { base.join(command).to_string_lossy().into() } else { command };
        Ok(Self { sandbox: sandbox.finish(cwd.as_deref())?, command, args, env, cwd, allow_hosts })
    }
}

/// Puts the user's home in place of a leading `~`.
pub(crate) fn expand(path: &Path) -> PathBuf {
    let at_home = path.strip_prefix("~").ok().zip(std::env::home_dir());
    at_home.map_or_else(|| path.into(), |(below, home)| home.join(below))
}
