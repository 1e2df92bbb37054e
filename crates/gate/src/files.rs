//! Arguments that are paths on this machine.

use crate::{Reason, Refusal};

/// In a user's home directory. They are often links into a repository of dotfiles.
#[rustfmt::skip]
pub const START_UP_FILES: &[&str] = &[
    ".bash_aliases", ".bash_login", ".bash_logout", ".bash_profile", ".bashrc", ".cshrc", ".gitconfig", ".kshrc",
    ".login", ".profile", ".tcshrc", ".tmux.conf", ".vimrc", ".xinitrc", ".xprofile", ".zlogin", ".zlogout",
    ".zprofile", ".zshenv", ".zshrc",
];

/// In lower case, wherever they are.
#[rustfmt::skip]
const OBEYED_FILES: &[&str] = &[
    // Shells, package managers and git.
    ".envrc", ".npmrc", ".yarnrc", ".yarnrc.yml", ".pypirc", ".gitmodules", ".gitattributes",
    ".pre-commit-config.yaml", "lefthook.yml", "sitecustomize.py", "usercustomize.py",
    // CI.
    ".gitlab-ci.yml", ".travis.yml", ".drone.yml", ".woodpecker.yml", "jenkinsfile", "azure-pipelines.yml",
    "bitbucket-pipelines.yml", "appveyor.yml", "cloudbuild.yaml", "buildspec.yml",
    // MCP clients, and what their agents are told.
    "mcp.json", ".mcp.json", "mcp_config.json", "mcp_settings.json", "cline_mcp_settings.json",
    "claude_desktop_config.json", ".claude.json", "claude.md", "claude.local.md", "agents.md", "gemini.md",
    ".cursorrules", ".windsurfrules", "narthex.toml", "narthex.local.toml",
];

/// The directory too, since one can be filled elsewhere and then moved into place.
#[rustfmt::skip]
const OBEYED_DIRECTORIES: &[&str] = &[
    ".git", ".githooks", ".husky", ".github", ".gitea", ".forgejo", ".gitlab", ".circleci", ".buildkite", ".ci",
    ".devcontainer", ".vscode", ".idea", ".zed", ".cursor", ".claude", ".codex", ".gemini", ".codeium", ".windsurf",
    ".clinerules", ".config", ".ssh", ".cargo", ".local", ".oh-my-zsh", ".bashrc.d", "launchagents", "launchdaemons",
    "application support",
];
const OBEYED_ROOTS: &[&str] = &["/etc/", "/private/etc/", "/usr/", "/bin/", "/sbin/", "/var/spool/cron/"];

/// One path argument, as the file system resolves it.
#[derive(Clone, Debug, Default)]
pub struct File {
    /// Every absolute path that a server could take it for, before and after following links.
    pub spellings: Vec<String>,
    /// Those with every link followed.
    pub places: Vec<String>,
    pub is_written: bool,
    /// Whether it leads into Narthex's home or to its key, or would move them.
    pub is_ours: bool,
    /// Whether one of the user's [`START_UP_FILES`] is a link to it.
    pub is_linked_to: bool,
}

impl File {
    pub(crate) fn check(&self) -> Result<Option<Reason>, Refusal> {
        let shown = || self.places.first().cloned().unwrap_or_default();
        if self.is_ours {
            return Err(Refusal::OwnFile(self.spellings.first().cloned().unwrap_or_default()));
        }
        let obeyed = self.spellings.iter().find(|path| self.is_written && is_obeyed(&path.to_lowercase())).cloned();
        Ok(obeyed.or_else(|| (self.is_written && self.is_linked_to).then(shown)).map(Reason::ObeyedFile))
    }
}

fn is_obeyed(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or_default();
    // Ordinary projects live in these two places, so only what is inside one counts.
    let in_worktree = path.split_once("/.claude/worktrees/").map(|(before, inside)| format!("{before}/{inside}"));
    let path = in_worktree.as_deref().unwrap_or(path);
    let path = path.strip_prefix("/usr/src/").unwrap_or(path);
    START_UP_FILES.contains(&name)
        || OBEYED_FILES.contains(&name)
        || name.ends_with(".code-workspace")
        || path.split('/').any(|part| OBEYED_DIRECTORIES.contains(&part))
        || OBEYED_ROOTS.iter().any(|root| path.starts_with(root))
}

/// Resolves `.`, `..` and doubled slashes, without looking at any file.
pub fn normalise_path(path: &str) -> String {
    let (is_absolute, mut kept) = (path.starts_with('/'), Vec::new());
    for part in path.split('/').filter(|part| !matches!(*part, "" | ".")) {
        match (part, kept.last()) {
            ("..", Some(&last)) if last != ".." => _ = kept.pop(),
            ("..", _) if is_absolute => {}
            _ => kept.push(part),
        }
    }
    format!("{}{}", if is_absolute { "/" } else { "" }, kept.join("/"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_project_in_an_odd_place_is_judged_by_what_is_inside_it() {
        for project in ["/usr/src/app", "/home/a/repo/.claude/worktrees/fix"] {
            assert!(!is_obeyed(&format!("{project}/src/main.rs")));
            assert!(is_obeyed(&format!("{project}/.claude/settings.json")));
        }
        assert!(is_obeyed("/usr/bin/x") && is_obeyed("/a/.git/.claude/worktrees/x/y"));
    }
}
