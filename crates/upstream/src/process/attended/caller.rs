//! Who asked for a run, for the audit log. It is found out from the system, and not taken from their word.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use aws_lc_rs::digest::{Context, SHA256, digest};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

const MAX_REMEMBERED: usize = 64;
const MAX_GIT_FILE: u64 = 16 << 20;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Caller {
    pid: Option<i32>,
    binary_sha256: Option<String>,
    /// Of the command's arguments, each followed by a NUL.
    argv_sha256: String,
    cwd: String,
    git_commit: Option<String>,
    host: String,
    os: String,
}

impl Caller {
    /// It reads files: do not call it on an async thread.
    pub fn of(pid: Option<i32>, argv: &[String], cwd: &Path) -> Self {
        let system = rustix::system::uname();
        Self {
            pid,
            binary_sha256: pid.and_then(|pid| binary_sha256(format!("/proc/{pid}/exe").as_ref()).ok()),
            argv_sha256: hex::encode(digest(&SHA256, (argv.join("\0") + "\0").as_bytes())),
            cwd: cwd.to_string_lossy().into(),
            git_commit: git_commit(cwd),
            host: host_name(),
            os: [system.sysname(), system.release(), system.machine()].map(|part| part.to_string_lossy()).join(" "),
        }
    }
}

pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into()
}

/// It is remembered until the file changes, since hashing takes longer than all the rest of a run.
pub fn binary_sha256(path: &Path) -> io::Result<String> {
    static KNOWN: Mutex<BTreeMap<(u64, u64, i64, i64), String>> = Mutex::new(BTreeMap::new());
    let mut file = File::open(path)?;
    let identity = file.metadata().map(|file| (file.dev(), file.ino(), file.ctime(), file.ctime_nsec()))?;
    if let Some(known) = KNOWN.lock().get(&identity) {
        return Ok(known.clone());
    }
    let (mut context, mut chunk) = (Context::new(&SHA256), vec![0; 1 << 20]);
    while let count @ 1.. = file.read(&mut chunk)? {
        context.update(chunk.get(..count).unwrap_or_default());
    }
    let mut known = KNOWN.lock();
    if known.len() >= MAX_REMEMBERED {
        known.clear();
    }
    Ok(known.entry(identity).or_insert(hex::encode(context.finish())).clone())
}

/// From the files, since running git would obey a config that the agent may have written.
fn git_commit(cwd: &Path) -> Option<String> {
    let read = |path: &Path| {
        let file = path.is_file().then(|| File::open(path).ok())??;
        io::read_to_string(file.take(MAX_GIT_FILE)).ok().map(|text| text.trim().to_owned())
    };
    let top = cwd.ancestors().find(|directory| directory.join(".git").exists())?;
    // In a worktree, `.git` is a file that names the directory.
    let git =
        top.join(read(&top.join(".git")).as_deref().and_then(|link| link.strip_prefix("gitdir: ")).unwrap_or(".git"));
    let (common, head) = (git.join(read(&git.join("commondir")).unwrap_or_default()), read(&git.join("HEAD"))?);
    let commit = match head.strip_prefix("ref: ") {
        None => head,
        Some(branch) => read(&common.join(branch)).or_else(|| {
            let packed = read(&common.join("packed-refs"))?;
            packed
                .lines()
                .filter_map(|line| line.split_once(' '))
                .find(|(_, name)| *name == branch)
                .map(|(commit, _)| commit.into())
        })?,
    };
    ([40, 64].contains(&commit.len()) && commit.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(commit)
}
