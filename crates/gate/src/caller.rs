//! Who is acting, as established by the credential of one request.

use std::sync::Arc;

use serde::Serialize;

use crate::{Feature, PersonalData, Scopes, Tier};

/// Worked out anew for each request, so that any change holds from the next one on.
#[derive(Clone, Debug, PartialEq)]
pub struct Caller {
    pub org: Arc<str>,
    pub user: Arc<str>,
    pub role: Arc<str>,
    pub grant: Arc<str>,
    /// The name on the grant.
    pub client: Arc<str>,
    pub standing: Standing,
    /// Whether the user has been enabled for tools that hold personal data.
    pub pii: bool,
    pub mask: Vec<PersonalData>,
    /// Those that its token, its grant and its role all have.
    pub scopes: Scopes,
    /// The org's plan. `None` if it is on none, and so has everything.
    pub features: Option<Vec<Arc<Feature>>>,
    /// The lowest of its request's, its grant's and its role's.
    pub ceiling: Tier,
    pub transport: Transport,
    /// Whether its user has just proved who they are, for this very token.
    pub elevated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Active,
    /// The user may not use agents.
    AccessOff,
    /// Nobody in the org may.
    Frozen,
}

/// Set by the listener that accepted the request, never by anything in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    Stdio,
    Http,
}

impl Transport {
    pub fn name(self) -> &'static str {
        match self {
            Self::Stdio => "stdio",
            Self::Http => "http",
        }
    }
}
