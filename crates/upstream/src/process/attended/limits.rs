//! A caller's resource limits and priority, which a daemon's child would not inherit.

use rustix::process::{Resource, Rlimit, getpriority_process, getrlimit, setpriority_process, setrlimit};
use serde::{Deserialize, Serialize};

const RESOURCES: [Resource; 7] =
    [Resource::As, Resource::Cpu, Resource::Data, Resource::Fsize, Resource::Nofile, Resource::Nproc, Resource::Stack];

#[derive(Default, Serialize, Deserialize)]
pub struct Limits {
    /// Soft and hard, in the order of `RESOURCES`.
    resources: Vec<[Option<u64>; 2]>,
    nice: Option<i32>,
}

impl Limits {
    pub fn ours() -> Self {
        let resources = RESOURCES.map(getrlimit).map(|limit| [limit.current, limit.maximum]).into();
        Self { resources, nice: getpriority_process(None).ok() }
    }

    /// As far as we may: only root can raise a hard limit or its priority.
    pub(super) fn adopt(&self) {
        for (resource, wanted) in RESOURCES.into_iter().zip(&self.resources) {
            let [current, maximum] = wanted.map(|wanted| wanted.into_iter().chain(getrlimit(resource).maximum).min());
            let _not_allowed = setrlimit(resource, Rlimit { current, maximum });
        }
        let _not_allowed = self.nice.map(|nice| setpriority_process(None, nice));
    }
}
