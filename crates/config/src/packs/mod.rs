//! Labels for well-known servers. A pack is chosen by the package that the config starts, and never
//! by what a server calls itself.

use std::collections::BTreeMap;

use narthex_gate::ToolRules;
use serde::Deserialize;

const LAUNCHERS: [&str; 11] = ["npx", "npm", "pnpm", "pnpx", "bunx", "bun", "yarn", "node", "uvx", "uv", "pipx"];
const SUBCOMMANDS: [&str; 5] = ["run", "dlx", "exec", "x", "tool"];
/// Options of the launchers whose value is not the package.
const VALUED_OPTIONS: [&str; 5] = ["--with", "--python", "--directory", "--project", "--prefix"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Pack {
    None,
    Filesystem,
    Memory,
    Git,
    Fetch,
    Time,
    Playwright,
}

/// Each one's package, and the program that the package installs.
const PACKAGES: [(Pack, &str, &str); 6] = [
    (Pack::Filesystem, "@modelcontextprotocol/server-filesystem", "mcp-server-filesystem"),
    (Pack::Memory, "@modelcontextprotocol/server-memory", "mcp-server-memory"),
    (Pack::Git, "mcp-server-git", "mcp-server-git"),
    (Pack::Fetch, "mcp-server-fetch", "mcp-server-fetch"),
    (Pack::Time, "mcp-server-time", "mcp-server-time"),
    (Pack::Playwright, "@playwright/mcp", "playwright-mcp"),
];

impl Pack {
    pub(crate) fn for_command(command: &str, args: &[String]) -> Self {
        let program = command.rsplit('/').next().unwrap_or_default();
        let started = if LAUNCHERS.contains(&program) || program.starts_with("python") {
            launched(args).unwrap_or_default()
        } else {
            command
        };
        let unversioned = started
            .get(1..)
            .and_then(|rest| rest.find(['@', '=']))
            .and_then(|end| started.get(..=end))
            .unwrap_or(started);
        let is_it = |(_, package, installed): &(Self, &str, &str)| {
            unversioned.replace('_', "-") == *package
                || started.contains(&format!("node_modules/{package}/"))
                || (!started.starts_with('@')
                    && (started == command || started.contains('/'))
                    && started.rsplit('/').next() == Some(installed))
        };
        PACKAGES.into_iter().find(is_it).map_or(Self::None, |(pack, ..)| pack)
    }

    pub(crate) fn labels(self) -> Result<BTreeMap<String, ToolRules>, String> {
        let text = match self {
            Self::None => "",
            Self::Filesystem => include_str!("filesystem.toml"),
            Self::Memory => include_str!("memory.toml"),
            Self::Git => include_str!("git.toml"),
            Self::Fetch => include_str!("fetch.toml"),
            Self::Time => include_str!("time.toml"),
            Self::Playwright => include_str!("playwright.toml"),
        };
        toml::from_str(text).map_err(|error| error.to_string())
    }
}

/// A launcher's first argument that is neither an option nor one of its own subcommands.
fn launched(args: &[String]) -> Option<&str> {
    let before = std::iter::once("").chain(args.iter().map(String::as_str));
    let mut words = args.iter().zip(before).filter(|(_, before)| !VALUED_OPTIONS.contains(before));
    let named = |word: &'_ str| {
        ["--package=", "--from="].iter().find(|option| word.starts_with(**option)).map(|option| option.len())
    };
    words.find_map(|(word, _)| match named(word) {
        Some(length) => word.get(length..),
        None => (!word.starts_with('-') && !SUBCOMMANDS.contains(&&**word)).then_some(&**word),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pack_follows_the_package_that_is_started_and_nothing_else() {
        for (line, pack) in [
            ("/usr/bin/npx -y @modelcontextprotocol/server-filesystem@2026.8.31 /srv", Pack::Filesystem),
            ("node /x/node_modules/@modelcontextprotocol/server-memory/dist/index.js", Pack::Memory),
            ("pnpm dlx @playwright/mcp@latest", Pack::Playwright),
            ("uvx --python 3.12 mcp-server-git==1.0", Pack::Git),
            ("python3 -m mcp_server_time", Pack::Time),
            ("/x/.venv/bin/mcp-server-fetch", Pack::Fetch),
            ("npx -y @modelcontextprotocol/server-filesystem-evil", Pack::None),
            ("npx -y @evil/mcp-server-git", Pack::None),
            ("npx -y mcp-server-filesystem", Pack::None),
            ("npx other @playwright/mcp", Pack::None),
            ("uvx --from evil mcp-server-git", Pack::None),
            ("npx --package=evil mcp-server-git", Pack::None),
        ] {
            let words: Vec<_> = line.split(' ').map(String::from).collect();
            assert_eq!(Pack::for_command(&words[0], &words[1..]), pack, "{line}");
        }
    }
}
