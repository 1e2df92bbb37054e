//! The built-in server `capsules`. A request becomes an [`Errand`] before the gate sees it, so that what is decided is
//! what will run, and an errand holds nothing but a filtered view.

mod answers;
pub(crate) mod enrolment;
mod errand;
mod framing;
pub(crate) mod joining;
mod news;
mod offers;
mod tools;

use std::sync::Arc;
use std::time::SystemTime;

use narthex_capsules::{Author, Error, Member, Rights, Rules, Visitor};
use narthex_gate::Caller;
use narthex_gate::capsules::{APPEND, READ, WRITE, holds};
use narthex_identity::Grant;
use narthex_vault::Scrubber;

pub(crate) use enrolment::routes;
pub(crate) use errand::Errand;
pub(crate) use news::{Changed, ChangedEntry, Interest, announce_lists};
pub(crate) use offers::{offers, schemes};
pub(crate) use tools::{INSTRUCTIONS, tools};

use crate::state::Narthex;

/// The capsule that an endpoint below `/mcp/` is for.
pub(crate) fn of_endpoint(endpoint: &str) -> Option<&str> {
    endpoint.strip_prefix("capsules/")
}

/// `grant` is `None` for a caller that is only supposed. `only` is the endpoint's one capsule.
pub(crate) fn visitor(caller: &Caller, grant: Option<&Grant>, only: Option<&str>) -> Visitor {
    let confines = grant.map(|grant| grant.confines.clone()).unwrap_or_default();
    // An OAuth client chose its own name, and not its id.
    let client = grant.and_then(|grant| grant.client_id.clone()).unwrap_or(caller.client.clone());
    let writer = if confines.enrolled { Arc::from(format!("agent:{client}")) } else { caller.user.clone() };
    let [read, append, write] = [READ, APPEND, WRITE].map(|scope| holds(&caller.scopes, scope));
    Visitor {
        org: caller.org.clone(),
        user: caller.user.clone(),
        author: Author { writer, client, grant: Some(caller.grant.clone()) },
        confines: only.into_iter().fold(confines, |confines, name| confines.narrowed_to(name)),
        rights: Rights { read, create: append || write, change: write },
        manages: false,
    }
}

pub(crate) fn rules<'a>(narthex: &Narthex, secrets: &'a Scrubber) -> Rules<'a> {
    let limits = narthex.config.load().capsules;
    Rules { max_size: limits.max_entry_size, quota: limits.quota as u64, secrets, now: SystemTime::now() }
}

/// An agent whose grant is over is no member any more.
pub(crate) async fn sweep(narthex: &Narthex) -> Result<(), Error> {
    let (directory, now) = (&narthex.directory, SystemTime::now());
    for capsule in directory.orgs().iter().flat_map(|org| narthex.capsules.of_org(&org.name)) {
        let is_live =
            |id: &str| directory.grant(&capsule.org, id).is_ok_and(|grant| !directory.state_of(&grant, now).is_over());
        match narthex.capsules.dismiss(&capsule, |member: &Member| !member.grant.as_deref().is_none_or(is_live)).await {
            Err(Error::NoCapsule) => {}
            dismissed => dismissed?,
        }
    }
    Ok(())
}
