//! A client starts a server in each window's workspace, while Narthex starts one for all windows.
//! A server that relies on where it was started would silently work on the wrong files.

use std::path::{Path, PathBuf};

use super::{Context, Expanded, Stays};

const SCRIPTS: &[&str] = &[".js", ".mjs", ".cjs", ".ts", ".py", ".rb", ".sh", ".php"];

/// Options with which `uv` and its kin change directory before they read any other path.
const DIRECTORY_OPTIONS: &[&str] = &["--directory", "--cwd"];

/// The directory to start the server in, if it needs one.
pub(super) fn directory(
    own: Option<PathBuf>,
    command: &Path,
    args: &[Expanded],
    env: &[(String, Expanded)],
    context: &Context<'_>,
) -> Result<Option<PathBuf>, Stays> {
    let relative = |what: &str| Err(Stays::Workspace(format!("the relative path in {what}")));
    match own {
        Some(own) if own.is_absolute() => return Ok(Some(own)),
        Some(_) => return relative("`cwd`"),
        None => {}
    }
    let project = context.project.as_deref();
    if project.is_some_and(|project| !project.is_dir()) {
        return Err(Stays::ProjectGone);
    }
    if command.is_relative() && command.to_string_lossy().contains('/') {
        return relative("`command`");
    }
    let args: Vec<&str> = args.iter().map(Expanded::as_str).collect();
    if !changes_directory(&args) {
        if let Some(index) = relative_argument(&args, project) {
            return relative(&format!("argument {}", index + 1));
        }
        if let Some((name, _)) = env.iter().find(|(_, value)| is_relative(value.as_str(), project)) {
            return relative(&format!("the variable {}", name.escape_debug()));
        }
    }
    Ok(project.map(Path::to_owned))
}

fn changes_directory(args: &[&str]) -> bool {
    let spaced = args.iter().copied().zip(args.iter().copied().skip(1));
    let mut options = spaced.chain(args.iter().filter_map(|arg| arg.split_once('=')));
    options.any(|(option, value)| DIRECTORY_OPTIONS.contains(&option) && value.starts_with('/'))
}

fn relative_argument(args: &[&str], project: Option<&Path>) -> Option<usize> {
    // Further along, `name.js` is as likely to be a package, or a file inside a container.
    let starts_with_script = args.first().is_some_and(|first| {
        !first.starts_with(['/', '~', '@', '-'])
            && !first.contains(':')
            && SCRIPTS.iter().any(|extension| first.ends_with(extension))
    });
    if starts_with_script {
        return Some(0);
    }
    args.iter().position(|&arg| is_relative(arg.split_once('=').map_or(arg, |(_, value)| value), project))
}

fn is_relative(value: &str, project: Option<&Path>) -> bool {
    let is_in = |project: &Path| !value.starts_with('/') && value.contains(['/', '.']) && project.join(value).exists();
    matches!(value, "." | "..")
        || ["./", "../", ".:", "$PWD", "$(pwd)"].iter().any(|start| value.starts_with(start))
        || project.is_some_and(is_in)
}
