//! An administrator's answer to a project that asks for secrets.

use std::time::{Duration, SystemTime};

use narthex_audit::timestamp;
use narthex_store::{AccessRequestRow, Changes, ProjectGrantRow, ProjectRow};
use serde_json::json;
use serde_json::value::to_raw_value;

use crate::api::model::{self, Binding, Yes};
use crate::api::{Principal, Rank, secrets};
use crate::delivery::{Project, Recipient, bindings};
use crate::front::Problem;

pub(crate) struct AccessRequest {
    pub(crate) row: AccessRequestRow,
    pub(crate) agent: Recipient,
    pub(crate) bindings: Vec<Binding>,
}

/// Oldest first.
pub(crate) async fn open_to(who: &Principal) -> Result<Vec<AccessRequest>, Problem> {
    let mut rows = if who.rank() >= Rank::Admin {
        who.narthex.store.rows::<AccessRequestRow>(who.org()).await?
    } else {
        Vec::new()
    };
    rows.sort_by_key(|row| row.created_at);
    let live = |row: AccessRequestRow| {
        let agent =
            Recipient::find(&who.narthex, who.org(), &row.agent_id).filter(|agent| !agent.grant.is_revoked())?;
        (SystemTime::now() < row.expires_at).then(|| AccessRequest { bindings: bindings(&row.bindings), row, agent })
    };
    Ok(rows.into_iter().filter_map(live).collect())
}

pub(crate) async fn find(who: &Principal, id: &str) -> Result<AccessRequest, Problem> {
    let missing = || {
        Problem::not_found("No request waits under that id. It was decided, or the project has since asked for more.")
    };
    open_to(who).await?.into_iter().find(|request| request.row.id == id).ok_or_else(missing)
}

/// With no `Yes`, all of it is denied.
pub(super) async fn decide(who: &Principal, id: &str, yes: Option<Yes>) -> Result<model::Approval, Problem> {
    let (mut request, is_yes) = (find(who, id).await?, yes.is_some());
    let Yes { remember_seconds, label, only, map } = yes.unwrap_or(Yes { only: Some(Vec::new()), ..Yes::default() });
    let is_asked = |name: &&String| request.bindings.iter().any(|binding| binding.variable == **name);
    if let Some(stranger) = only.iter().flatten().chain(map.keys()).find(|name| !is_asked(name)) {
        return Err(Problem::invalid(format!("it does not ask for {stranger}; `narthex project grant` gives more")));
    }
    let usual = who.narthex.config.load().delivery.grant_ttl;
    let lasts = remember_seconds.map_or(usual, Duration::from_secs);
    if label.is_some() || lasts.is_zero() || lasts > usual {
        return Err(Problem::invalid("a project's request takes no label, and is granted for `grant_ttl` or less"));
    }
    if is_yes {
        super::require_second_person(who, &request.agent.grant.user)?;
        who.require_person().await?;
    }

    let values = who.unsealed()?.vault.keyring(who.org()).values().clone();
    for (binding, path) in
        request.bindings.iter_mut().filter_map(|binding| map.get(&binding.variable).map(|path| (binding, path)))
    {
        binding.path = values.get(&request.row.namespace, path).ok_or_else(secrets::no_such_secret)?.path.clone();
    }
    let is_granted = |binding: &Binding| only.as_ref().is_none_or(|only| only.contains(&binding.variable));
    let granted: Vec<_> = request.bindings.iter().filter(|binding| is_granted(binding)).cloned().collect();
    let record = json!({"id": id, "project": request.row.project, "agent": request.agent.name, "granted": granted});
    let deciding = async {
        let (_turn, now, org) = (who.narthex.granting.turn().await?, SystemTime::now(), who.org());
        let AccessRequestRow { agent_id, project, namespace, .. } = &find(who, id).await?.row;
        let mut changes = Changes::default().delete(org, &request.row);
        for binding in &request.bindings {
            let Binding { variable, path, file } = binding.clone();
            let (project, agent_id, decided_by, expires_at) =
                (project.clone(), agent_id.clone(), who.name(), Some(now + lasts));
            let row = ProjectGrantRow {
                project,
                agent_id,
                variable,
                path,
                as_file: file,
                is_granted: is_granted(binding),
                decided_by,
                expires_at,
            };
            changes = changes.put(org, &row);
        }
        if !granted.is_empty() {
            let row = Project::load(&who.narthex.store, org, project)
                .await?
                .row
                .unwrap_or_else(|| Project::new_row(project, namespace, agent_id));
            if row.namespace != *namespace {
                return Err(Problem::conflict(
                    "a project of that name has since been made in another namespace; deny this",
                ));
            }
            changes = changes.put(org, &ProjectRow { changed_at: now, ..row });
        }
        Ok(who.narthex.store.commit(changes).await?)
    };
    who.audited(if is_yes { "approval.approve" } else { "approval.deny" }, record, deciding).await?;
    let state = if granted.is_empty() { "denied" } else { "approved" };
    let expires_at = timestamp(SystemTime::now() + lasts);
    Ok(model::Approval {
        state: state.into(),
        expires_at,
        ..describe(&AccessRequest { bindings: granted, ..request })?
    })
}

pub(super) fn describe(AccessRequest { row, agent, bindings }: &AccessRequest) -> Result<model::Approval, Problem> {
    let reason = format!("the project {} has not been granted these secrets for {}", row.project, agent.name);
    Ok(model::Approval {
        id: row.id.clone(),
        kind: "project".into(),
        tool: "project.access".into(),
        arguments: to_raw_value(&json!({"project": row.project, "namespace": row.namespace, "variables": bindings}))
            .map_err(Problem::invalid)?,
        reasons: vec![reason.clone()],
        reason,
        user: agent.grant.user.name.to_string(),
        client: agent.name.to_string(),
        grant_id: agent.grant.id.to_string(),
        state: "open".into(),
        needs_elevation: false,
        unlabelled: false,
        remembers: Vec::new(),
        created_at: timestamp(row.created_at),
        expires_at: timestamp(row.expires_at),
    })
}
