//! Changes that callers may be listening for. Each listener picks out its own.

use std::sync::Arc;

use narthex_json::Object;
use narthex_mcp::{Listing, Notification};

use super::Key;

/// Whatever a server wrote in it has been scrubbed.
pub(crate) enum News {
    /// The config, a secret or the seal changed, so any list may have.
    Reset,
    ListChanged(Key, Listing),
    ResourceUpdated(Key, Object),
    Entries(crate::capsules::Changed),
    ForGrant(Key, Arc<str>, Notification),
}
