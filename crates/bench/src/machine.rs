//! What Linux says about cores and processes.

use std::fs;
use std::time::Duration;

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::Result;

/// Pins this thread to one core and returns another, for the proxies.
pub(crate) fn set_aside_core() -> Result<usize> {
    let allowed = sched_getaffinity(None)?;
    let mut cores = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core));
    // Neighbouring numbers are often two threads of one core; so are the first and the middle.
    let (Some(ours), Some(theirs)) = (cores.next(), cores.next_back()) else {
        return Err("two cores are needed: one for the proxy and one for the load".into());
    };
    let mut pinned = CpuSet::new();
    pinned.set(ours);
    sched_setaffinity(None, &pinned)?;
    Ok(theirs)
}

/// User and system time of all a process's threads, including those that have ended.
pub(crate) fn cpu_time(pid: u32) -> Result<Duration> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat"))?;
    // The name, field 2, may hold spaces. `utime` and `stime` are fields 14 and 15.
    let (_, fields) = stat.rsplit_once(')').ok_or("unreadable process statistics")?;
    let mut ticks = 0;
    for field in fields.split_whitespace().skip(11).take(2) {
        ticks += field.parse::<u64>()?;
    }
    Ok(Duration::from_micros(ticks * 1_000_000 / rustix::param::clock_ticks_per_second()))
}

pub(crate) fn resident_mib(pid: u32) -> Result<f64> {
    let resident = field(&format!("/proc/{pid}/status"), "VmRSS").ok_or_else(|| format!("process {pid} has ended"))?;
    Ok(resident.trim_end_matches(" kB").parse::<f64>()? / 1024.0)
}

pub(crate) fn cpu_model() -> String {
    field("/proc/cpuinfo", "model name").unwrap_or_else(|| "unknown".to_owned())
}

fn field(path: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(path).ok()?;
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim().to_owned())
}
