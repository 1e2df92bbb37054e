//! A mount namespace: it takes Narthex's own files away, even from within a path that is allowed.

use std::collections::BTreeSet;
use std::ffi::CString;
use std::path::{Path, PathBuf};

use nix::sched::{CloneFlags, unshare};
use rustix::fs::{Access, access};
use rustix::mount::{
    MountFlags, MountPropagationFlags, mount, mount_bind, mount_bind_recursive, mount_change, mount_remount,
};
use rustix::process::{getegid, geteuid};

use super::{Mounts, Outcome};
use crate::process::sandbox::SHARED_MEMORY;

const INERT: MountFlags = MountFlags::NOSUID.union(MountFlags::NODEV).union(MountFlags::NOEXEC);

pub(super) fn arrange(Mounts { hidden, read_only, shared_memory }: &Mounts) -> Outcome {
    let (user, group, directory) = (geteuid(), getegid(), std::env::current_dir()?);
    // Root does without a user namespace if it can: in one, it could not use other users' files.
    if !user.is_root() || unshare(CloneFlags::CLONE_NEWNS).is_err() {
        unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNS)?;
        std::fs::write("/proc/self/setgroups", "deny")?;
        std::fs::write("/proc/self/uid_map", format!("{0} {0} 1", user.as_raw()))?;
        std::fs::write("/proc/self/gid_map", format!("{0} {0} 1", group.as_raw()))?;
    }
    mount_change("/", MountPropagationFlags::DOWNSTREAM | MountPropagationFlags::REC)?;

    // One that is no longer there lies in another that is covered already.
    for path in hidden.iter().filter(|path| path.exists()) {
        match path.is_dir() {
            true => mount("narthex", path, "tmpfs", MountFlags::RDONLY, c"mode=000")?,
            false => mount_bind("/dev/null", path)?,
        }
    }
    for path in read_only.iter().filter(|path| path.exists()) {
        mount_bind_recursive(path, path)?;
        mount_remount(path, INERT | MountFlags::BIND | MountFlags::RDONLY, "")?;
    }
    pin_ancestors(hidden.iter().chain(read_only))?;
    if let Some(size) = shared_memory {
        mount("narthex", SHARED_MEMORY, "tmpfs", INERT, &*CString::new(format!("size={size}"))?)?;
    }
    Ok(std::env::set_current_dir(directory)?)
}

/// For the first process of a new PID namespace.
pub(super) fn replace_proc() -> Outcome {
    Ok(mount("proc", "/proc", "proc", INERT, None)?)
}

/// A mount point cannot be renamed. Otherwise a child could move our files to where the next one finds them uncovered.
fn pin_ancestors<'a>(paths: impl Iterator<Item = &'a PathBuf>) -> Outcome {
    let can_be_moved = |path: &&Path| path.parent().is_some_and(|parent| access(parent, Access::WRITE_OK).is_ok());
    let ancestors: BTreeSet<_> = paths.flat_map(|path| path.ancestors().skip(1)).filter(can_be_moved).collect();
    Ok(ancestors.into_iter().filter(|path| path.exists()).try_for_each(|path| mount_bind_recursive(path, path))?)
}
