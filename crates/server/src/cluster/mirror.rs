//! Takes other nodes' changes from the feed into this one's memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use narthex_mcp::Listing;
use narthex_store::{Change, Topic};
use tokio::sync::oneshot;

use super::counts;
use crate::Error;
use crate::capsules::announce_lists;
use crate::state::Narthex;
use crate::vault::Shelf;

/// Returns once requests would wait for it. It goes on while the server drains.
pub(super) async fn start(narthex: &Arc<Narthex>) {
    let (narthex, (started, has_started)) = (narthex.clone(), oneshot::channel());
    tokio::spawn(async move {
        let apply = |changes| async { apply(&narthex, changes).await.map_err(|error| error.to_string()) };
        let lost = |why: &str| {
            if !narthex.stopping.is_cancelled() {
                tracing::error!("this node has missed changes, and is stopping: {why}");
                narthex.stopping.cancel();
            }
        };
        let following = narthex.store.follow(apply, lost);
        let _nobody_waits = started.send(());
        following.await;
    });
    let _it_has_panicked = has_started.await;
}

/// After a failure the same changes come again, so what must not be repeated is left for last.
async fn apply(narthex: &Narthex, changes: Vec<Change>) -> Result<(), Error> {
    let (mut by_org, mut said) = (BTreeMap::<_, BTreeSet<_>>::new(), Vec::new());
    for Change { org, topic, .. } in changes {
        match topic {
            Topic::Counts(_) | Topic::Word(_) => said.push((org, topic)),
            _ => _ = by_org.entry(org).or_default().insert(topic),
        }
    }
    for (org, topics) in &by_org {
        mirror(narthex, org, topics).await?;
    }
    for (org, topic) in said {
        match topic {
            Topic::Counts(text) => counts::hear(narthex, &text, None),
            Topic::Word(text) => serde_json::from_str(&text).into_iter().for_each(|word| narthex.hear(&org, word)),
            _ => {}
        }
    }
    Ok(())
}

/// Topics are in the order of their kinds, each after those that it refers to. While the vault is sealed, what is
/// in it is left for the next unseal to read.
async fn mirror(narthex: &Narthex, org: &Arc<str>, topics: &BTreeSet<Topic>) -> Result<(), Error> {
    let (mut facts, mut secrets) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
    for topic in topics {
        let unsealed = narthex.unsealed.load_full();
        let handles = unsealed.as_ref().map(|unsealed| &unsealed.vault.handles);
        match topic {
            Topic::Fact { grant, id } => facts.entry(grant).or_default().push(&**id),
            Topic::Secret { namespace, path } => secrets.push((&**namespace, &**path)),
            Topic::Approval(id) => narthex.approvals.mirror(&narthex.directory, handles, org, id).await?,
            Topic::Allowances => narthex.allowlist.mirror(org).await?,
            Topic::Pins(server) => unsealed.iter().for_each(|unsealed| unsealed.backends.repin(org, server)),
            Topic::Capsule(name) => {
                narthex.capsules.mirror(org, name).await?;
                announce_lists(narthex, org, None, &Listing::ANNOUNCED);
            }
            Topic::Slots => follow_slots(narthex).await?,
            Topic::Pass(id) => {
                if let Some(handles) = handles {
                    narthex.mirror_passes(handles, org, Some(id)).await?;
                }
            }
            _ => narthex.directory.mirror(org, topic).await?,
        }
    }
    for (grant, ids) in facts {
        narthex.ledgers.mirror(org, grant, &ids).await?;
    }
    if let Some(unsealed) = narthex.unsealed.load_full().filter(|_| !secrets.is_empty()) {
        unsealed.vault.mirror(org, &secrets).await?;
        unsealed.backends.restart_users_of(org, &secrets);
        let accounts = secrets.iter().filter(|(namespace, _)| *namespace == Shelf::ACCOUNTS);
        accounts.for_each(|(_, path)| unsealed.backends.accounts.outdate(org, path));
    }
    Ok(())
}

async fn follow_slots(narthex: &Narthex) -> Result<(), Error> {
    narthex.slots.reload().await?;
    let Some(unsealed) = narthex.unsealed.load_full() else { return Ok(()) };
    match unsealed.vault.cabinet.follow_rotation().await {
        Err(Error::Refused(why)) => {
            tracing::error!("sealing: {why}");
            narthex.seal().await;
            Ok(())
        }
        followed => followed,
    }
}
