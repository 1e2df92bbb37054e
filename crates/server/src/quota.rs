//! Counts what each grant has open, so that one agent cannot use up what others need.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

#[derive(Clone, Default)]
pub(crate) struct Quota(Arc<Mutex<HashMap<Arc<str>, usize>>>);

/// One unit of a quota, given back on drop.
pub(crate) struct Share {
    quota: Quota,
    grant: Arc<str>,
}

impl Quota {
    pub(crate) fn take(&self, grant: &Arc<str>, limit: usize) -> Option<Share> {
        let mut counts = self.0.lock();
        let count = counts.entry(grant.clone()).or_default();
        (*count < limit).then(|| {
            *count += 1;
            Share { quota: self.clone(), grant: grant.clone() }
        })
    }

    pub(crate) fn sweep(&self) {
        self.0.lock().retain(|_, count| *count > 0);
    }

    pub(crate) fn in_use(&self) -> usize {
        self.0.lock().values().sum()
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        if let Some(count) = self.quota.0.lock().get_mut(&self.grant) {
            *count -= 1;
        }
    }
}
