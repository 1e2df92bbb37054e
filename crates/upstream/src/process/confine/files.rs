//! Landlock: the files that a child may use. It also keeps it from the memory and environment of other processes.

use std::path::PathBuf;

use landlock::{
    ABI, Access, AccessFs, CompatLevel, Compatible, Ruleset, RulesetAttr, RulesetCreatedAttr, Scope, path_beneath_rules,
};

use super::{Confinement, Outcome, Pids};

/// The first that guards truncation.
const NEEDED: ABI = ABI::V3;
const WANTED: ABI = ABI::V6;

/// Programs and their libraries. The rest of a shared `/proc` would show other processes' arguments.
#[rustfmt::skip]
const SYSTEM: &[&str] = &[
    "/bin", "/lib", "/lib32", "/lib64", "/nix/store", "/sbin", "/usr/bin", "/usr/include", "/usr/lib", "/usr/lib32",
    "/usr/lib64", "/usr/libexec", "/usr/local/bin", "/usr/local/lib", "/usr/local/libexec", "/usr/local/sbin",
    "/usr/local/share", "/usr/sbin", "/usr/share", "/dev/random", "/dev/urandom", "/proc/cpuinfo", "/proc/filesystems",
    "/proc/loadavg", "/proc/meminfo", "/proc/self", "/proc/stat", "/proc/sys/vm", "/proc/uptime", "/proc/version",
    "/sys/devices/system/cpu", "/etc/pki/ca-trust", "/etc/pki/tls/certs", "/etc/pki/tls/openssl.cnf", "/etc/ssl/certs",
    "/etc/ssl/openssl.cnf",
];

/// How the harmless names in `/etc` begin. Others hold keys and password hashes.
#[rustfmt::skip]
const IN_ETC: &[&str] = &[
    "alternatives", "ca-certificates", "crypto-policies", "fonts", "gai.conf", "gitattributes", "gitconfig", "group",
    "host.conf", "hosts", "java", "ld.so.", "locale", "localtime", "mime.types", "nsswitch.conf", "os-release", "passwd",
    "perl", "php", "protocols", "python", "resolv.conf", "services", "timezone",
];
const SINKS: [&str; 3] = ["/dev/null", "/dev/zero", "/dev/full"];

pub(super) fn restrict(confinement: &Confinement, pids: Pids) -> Outcome {
    let is_harmless = |name: &str| IN_ETC.iter().any(|start| name.starts_with(start));
    let in_etc = std::fs::read_dir("/etc").into_iter().flatten().flatten();
    let in_etc = in_etc.filter(|entry| entry.file_name().to_str().is_some_and(is_harmless)).map(|entry| entry.path());
    let own_proc = (pids == Pids::Own).then_some(&"/proc");
    let read = SYSTEM.iter().chain(own_proc).map(PathBuf::from).chain(in_etc).chain(confinement.read.clone());
    let write = SINKS.iter().map(PathBuf::from).chain(confinement.write.clone());
    let devices = AccessFs::MakeChar | AccessFs::MakeBlock | AccessFs::IoctlDev;
    Ruleset::default()
        .set_compatibility(CompatLevel::HardRequirement)
        .handle_access(AccessFs::from_all(NEEDED))?
        .set_compatibility(CompatLevel::BestEffort)
        .handle_access(AccessFs::from_all(WANTED))?
        .scope(Scope::from_all(WANTED))?
        .create()?
        .add_rules(path_beneath_rules(read, AccessFs::from_read(WANTED)))?
        .add_rules(path_beneath_rules(write, AccessFs::from_all(WANTED) & !devices))?
        .set_compatibility(CompatLevel::HardRequirement)
        .restrict_self()?;
    Ok(())
}
