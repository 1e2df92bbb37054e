//! seccomp: sockets, which Landlock does not cover, and the ways into other processes and the kernel.

use std::collections::BTreeMap;

use libc::{c_int, c_long};
use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};

use super::{Outcome, Pids};

#[rustfmt::skip]
const REFUSED: &[c_long] = &[
    // Other processes.
    libc::SYS_ptrace, libc::SYS_process_vm_readv, libc::SYS_process_vm_writev, libc::SYS_pidfd_getfd, libc::SYS_kcmp,
    libc::SYS_process_madvise, libc::SYS_perf_event_open,
    // What the user's processes share.
    libc::SYS_add_key, libc::SYS_keyctl, libc::SYS_request_key, libc::SYS_shmget, libc::SYS_shmat, libc::SYS_shmctl,
    libc::SYS_msgget, libc::SYS_msgsnd, libc::SYS_msgrcv, libc::SYS_msgctl, libc::SYS_semget, libc::SYS_semop,
    libc::SYS_semtimedop, libc::SYS_semctl,
    // Namespaces, and the kernel's rarer parts.
    libc::SYS_unshare, libc::SYS_setns, libc::SYS_bpf, libc::SYS_userfaultfd, libc::SYS_open_by_handle_at,
];

/// Callers fall back to older calls. io_uring opens sockets unseen, and no filter can read `clone3`'s flags.
const ABSENT: &[c_long] =
    &[libc::SYS_io_uring_setup, libc::SYS_io_uring_enter, libc::SYS_io_uring_register, libc::SYS_clone3];

/// Without a PID namespace these seem to work and do nothing, so that no descendant leaves the group that we kill.
const IGNORED: &[c_long] = &[libc::SYS_setsid, libc::SYS_setpgid];

/// On x86-64 each call has a second number, with this bit, if the kernel has the x32 ABI.
const X32: c_long = 0x4000_0000;
/// There, those that take structures have numbers of their own.
const X32_ONLY: std::ops::RangeInclusive<c_long> = 512..=547;

type Rules = BTreeMap<c_long, Vec<SeccompRule>>;

pub(super) fn restrict(network: bool, pids: Pids) -> Outcome {
    let mut refused = always(REFUSED);
    // Unix sockets are never allowed: the control socket is one, and so are those of ssh-agent and Docker.
    let families: &[c_int] = if network { &[libc::AF_INET, libc::AF_INET6, libc::AF_NETLINK] } else { &[] };
    let others = families.iter().map(|family| argument(0, SeccompCmpOp::Ne, *family)).collect::<Result<Vec<_>, _>>()?;
    refused.insert(libc::SYS_socket, network.then(|| SeccompRule::new(others)).transpose()?.into_iter().collect());
    // Unlike a stream, one of a pair of datagram sockets can still send to any address.
    let is_datagram = |kind| SeccompRule::new(vec![argument(1, SeccompCmpOp::MaskedEq(0xf), kind)?]);
    refused.insert(libc::SYS_socketpair, vec![is_datagram(libc::SOCK_DGRAM)?, is_datagram(libc::SOCK_RAW)?]);
    let new_user =
        argument(0, SeccompCmpOp::MaskedEq(libc::CLONE_NEWUSER.cast_unsigned().into()), libc::CLONE_NEWUSER)?;
    refused.insert(libc::SYS_clone, vec![SeccompRule::new(vec![new_user])?]);

    let mut absent = always(ABSENT);
    if cfg!(target_arch = "x86_64") {
        let guarded = refused.keys().chain(ABSENT).chain(IGNORED).copied().chain(X32_ONLY);
        absent.extend(guarded.map(|number| (number | X32, Vec::new())));
    }
    let ignored = (pids == Pids::Shared).then(|| (always(IGNORED), 0));
    for (rules, errno) in [(refused, libc::EPERM), (absent, libc::ENOSYS)].into_iter().chain(ignored) {
        let (answer, architecture) = (SeccompAction::Errno(errno.cast_unsigned()), std::env::consts::ARCH.try_into()?);
        seccompiler::apply_filter(&BpfProgram::try_from(SeccompFilter::new(
            rules,
            SeccompAction::Allow,
            answer,
            architecture,
        )?)?)?;
    }
    Ok(())
}

fn always(numbers: &[c_long]) -> Rules {
    numbers.iter().map(|number| (*number, Vec::new())).collect()
}

fn argument(index: u8, comparison: SeccompCmpOp, value: c_int) -> Result<SeccompCondition, BackendError> {
    SeccompCondition::new(index, SeccompCmpArgLen::Dword, comparison, value.cast_unsigned().into())
}
