//! Everything that waits for this person. It starts no server, so it can be asked for every few seconds.

use std::time::SystemTime;

use axum::Json;
use narthex_identity::Admission;

use super::{Principal, Rank, Reply, agents, approvals, clients, model, tools};

pub(super) async fn show(who: Principal) -> Reply<model::Inbox> {
    let (narthex, rank) = (&who.narthex, who.rank());
    let mut inbox = model::Inbox {
        approvals: approvals::open_to(&who).await?,
        clients: Vec::new(),
        changes: Vec::new(),
        devices: Vec::new(),
    };
    if rank >= Rank::Admin {
        let asked_for = narthex.directory.clients_of(who.org())?;
        inbox.clients.extend(
            asked_for
                .iter()
                .map(|client| clients::describe(&who, client))
                .filter(|client| client.state == Admission::Pending.name()),
        );
        inbox.changes = tools::changes_seen(&who).await?;
    }
    if rank == Rank::Operator {
        inbox
            .devices
            .extend(narthex.enrolments.waiting(SystemTime::now()).await?.into_iter().map(agents::describe_applicant));
    }
    Ok(Json(inbox))
}
