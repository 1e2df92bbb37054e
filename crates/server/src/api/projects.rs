//! Projects, what they have been granted, and their tokens.

use std::time::{Duration, SystemTime};

use axum::Json;
use axum::extract::Path;
use narthex_audit::timestamp;
use narthex_gate::{ArgumentPattern, SitePattern};
use narthex_identity::{Error, LOCAL_AGENT, check_name};
use narthex_store::{AccessRequestRow, Changes, ProjectGrantRow, ProjectRow, ProjectTokenRow};
use narthex_vault::Kind;
use serde_json::json;

use super::model::{self, Binding, DEFAULT_NAMESPACE};
use super::{Input, Principal, Reply, secrets};
use crate::delivery::{EVERY_AGENT, MAX_VARIABLES, Project, bindings, naming};
use crate::front::Problem;

const MAX_FOR_AN_ORG: usize = 10_000;
const MAX_LISTED: usize = 256;
const MAX_TTL_SECONDS: u64 = 10 * 365 * 24 * 3600;

pub(super) async fn list(who: Principal) -> Reply<Vec<model::Project>> {
    let (mut rows, grants) =
        (who.narthex.store.rows::<ProjectRow>(who.org()).await?, who.narthex.store.rows(who.org()).await?);
    rows.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(Json(rows.iter().map(|row| describe(&who, row, &grants)).collect()))
}

/// One that was revoked starts anew, with nothing.
pub(super) async fn add(who: Principal, Input(new): Input<model::NewProject>) -> Reply<model::Project> {
    let namespace = new.namespace.as_deref().unwrap_or(DEFAULT_NAMESPACE);
    [&new.name, namespace].into_iter().try_for_each(check_name)?;
    who.require_person().await?;
    let adding = async {
        let _turn = who.narthex.granting.turn().await?;
        let others = who.narthex.store.rows::<ProjectRow>(who.org()).await?;
        if others.iter().any(|other| other.name == new.name && other.revoked_at.is_none()) {
            return Err(Error::Exists("project").into());
        }
        if others.len() >= MAX_FOR_AN_ORG {
            return Err(Problem::conflict(format!("an org has up to {MAX_FOR_AN_ORG} projects")));
        }
        let row = edited(
            &who,
            Project::new_row(&new.name, namespace, LOCAL_AGENT),
            [&new.agents, &new.commands, &new.hosts],
        )?;
        who.narthex.store.commit(ending_access(&who, &new.name, |_| true).await?.put(who.org(), &row)).await?;
        Ok(Json(describe(&who, &row, &[])))
    };
    who.change("project.add", json!(new), adding).await
}

pub(super) async fn change(
    who: Principal,
    Path(name): Path<String>,
    Input(change): Input<model::ProjectChange>,
) -> Reply<model::Project> {
    who.require_person().await?;
    let changing = async {
        let _turn = who.narthex.granting.turn().await?;
        let (row, grants) = find(&who, &name).await?;
        let row = edited(&who, row, [&change.agents, &change.commands, &change.hosts])?;
        // An agent that is left out also loses what was approved for it.
        let stays = |id: &str| {
            change.agents.is_none() || id == EVERY_AGENT || row.agents.split_whitespace().any(|listed| listed == id)
        };
        let (grants, dropped): (Vec<_>, Vec<_>) =
            grants.into_iter().partition(|grant| stays(&grant.agent_id) || !grant.is_granted);
        let changes = dropped.iter().fold(Changes::default(), |changes, grant| changes.delete(who.org(), grant));
        who.narthex.store.commit(changes.put(who.org(), &row)).await?;
        Ok(Json(describe(&who, &row, &grants)))
    };
    who.change(
        "project.set",
        json!({"project": name, "agents": change.agents, "commands": change.commands, "hosts": change.hosts}),
        changing,
    )
    .await
}

pub(super) async fn revoke(who: Principal, Path(name): Path<String>) -> Reply<model::Project> {
    let revoking = async {
        let _turn = who.narthex.granting.turn().await?;
        let row = ProjectRow { revoked_at: Some(SystemTime::now()), ..find(&who, &name).await?.0 };
        who.narthex.store.commit(ending_access(&who, &name, |_| true).await?.put(who.org(), &row)).await?;
        Ok(Json(describe(&who, &row, &[])))
    };
    who.curb("project.revoke", json!({"project": name}), revoking).await
}

/// For all of the project's agents, in the place of whatever was decided about that variable.
pub(super) async fn grant(
    who: Principal,
    Path(name): Path<String>,
    Input(new): Input<model::NewProjectGrant>,
) -> Reply<model::ProjectGrant> {
    let variable = new.variable.clone().unwrap_or_else(|| naming::variable_for(&name, &new.path));
    naming::check_variable(&variable)?;
    if new.ttl_seconds.is_some_and(|ttl| !(1..=MAX_TTL_SECONDS).contains(&ttl)) {
        return Err(Problem::invalid("a grant lasts from one second to ten years"));
    }
    who.require_person().await?;
    let granting = async {
        let (_turn, now) = (who.narthex.granting.turn().await?, SystemTime::now());
        let ((row, grants), values) =
            (find(&who, &name).await?, who.unsealed()?.vault.keyring(who.org()).values().clone());
        let kind = values.get(&row.namespace, &new.path).ok_or_else(secrets::no_such_secret)?.traits.kind;
        if grants
            .iter()
            .filter(|grant| grant.agent_id.is_empty() && grant.is_granted && grant.variable != variable)
            .count()
            >= MAX_VARIABLES
        {
            return Err(Problem::conflict(format!("a project has up to {MAX_VARIABLES} variables")));
        }
        let grant = ProjectGrantRow {
            project: name.clone(),
            agent_id: EVERY_AGENT.into(),
            variable: variable.clone(),
            path: new.path.clone(),
            as_file: new.file || (kind == Kind::Template && naming::names_a_file(&variable)),
            is_granted: true,
            decided_by: who.name(),
            expires_at: new.ttl_seconds.map(|ttl| now + Duration::from_secs(ttl)),
        };
        let replaced =
            grants.iter().filter(|old| old.variable == variable || (!old.is_granted && old.path == new.path));
        let changes = replaced.fold(Changes::default(), |changes, old| changes.delete(who.org(), old));
        who.narthex
            .store
            .commit(changes.put(who.org(), &grant).put(who.org(), &ProjectRow { changed_at: now, ..row }))
            .await?;
        Ok(Json(describe_grant(&who, &grant)))
    };
    who.change("project.grant", json!({"project": name, "variable": variable, "path": new.path}), granting).await
}

/// By a variable, or a path. A mark is left in its place, so that no discovery proposes it again.
pub(super) async fn revoke_grant(who: Principal, Path((name, what)): Path<(String, String)>) -> Reply<model::Project> {
    let revoking = async {
        let _turn = who.narthex.granting.turn().await?;
        let (row, mut marks) = find(&who, &name).await?;
        marks.retain(|grant| grant.is_granted && (grant.variable == what || grant.path == what));
        if marks.is_empty() {
            return Err(Problem::not_found(
                "the project has no such variable or path; `narthex project list` shows them",
            ));
        }
        let mut changes =
            ending_access(&who, &name, |variable| marks.iter().any(|mark| mark.variable == variable)).await?;
        for old in marks {
            let mark = ProjectGrantRow {
                agent_id: EVERY_AGENT.into(),
                is_granted: false,
                decided_by: who.name(),
                expires_at: None,
                ..old
            };
            changes = changes.put(who.org(), &mark);
        }
        who.narthex.store.commit(changes.put(who.org(), &ProjectRow { changed_at: SystemTime::now(), ..row })).await?;
        find(&who, &name).await.map(|(row, grants)| Json(describe(&who, &row, &grants)))
    };
    who.curb("project.revoke", json!({"project": name, "grant": what}), revoking).await
}

pub(super) async fn list_tokens(who: Principal) -> Reply<Vec<model::ProjectToken>> {
    let tokens = who.narthex.store.rows::<ProjectTokenRow>(who.org()).await?;
    Ok(Json(
        tokens
            .iter()
            .filter(|token| SystemTime::now() < token.expires_at)
            .map(|token| describe_token(&who, token))
            .collect(),
    ))
}

pub(super) async fn revoke_token(who: Principal, Path(id): Path<String>) -> Reply<model::ProjectToken> {
    let token = who.narthex.store.rows::<ProjectTokenRow>(who.org()).await?.into_iter().find(|token| token.id == id);
    let token =
        token.ok_or_else(|| Problem::not_found("there is no such token; `narthex project tokens` shows them"))?;
    let revoking = async { Ok(who.narthex.store.commit(Changes::default().delete(who.org(), &token)).await?) };
    who.curb("token.revoke", json!({"id": id}), revoking).await?;
    Ok(Json(describe_token(&who, &token)))
}

/// Removes the project's open requests, and each grant and token that has a variable that is `affected`.
async fn ending_access(who: &Principal, project: &str, affected: impl Fn(&str) -> bool) -> Result<Changes, Problem> {
    let (store, org, mut changes) = (&who.narthex.store, who.org(), Changes::default());
    for grant in
        store.rows_under::<ProjectGrantRow>(org, &[project]).await?.iter().filter(|grant| affected(&grant.variable))
    {
        changes = changes.delete(org, grant);
    }
    for token in store.rows::<ProjectTokenRow>(org).await?.iter().filter(|token| token.project == project) {
        let scope = bindings(&token.bindings);
        if scope.is_empty() || scope.iter().any(|binding| affected(&binding.variable)) {
            changes = changes.delete(org, token);
        }
    }
    let requests = store.rows::<AccessRequestRow>(org).await?;
    Ok(requests
        .iter()
        .filter(|request| request.project == project)
        .fold(changes, |changes, request| changes.delete(org, request)))
}

fn edited(
    who: &Principal,
    mut row: ProjectRow,
    [agents, commands, hosts]: [&Option<Vec<String>>; 3],
) -> Result<ProjectRow, Problem> {
    if agents.iter().chain(commands).chain(hosts).any(|list| list.len() > MAX_LISTED) {
        return Err(Problem::invalid(format!(
            "a project lists up to {MAX_LISTED} agents, and as many commands and hosts"
        )));
    }
    let id = |name: &String| match who.narthex.directory.agent(who.org(), name) {
        _ if name == LOCAL_AGENT => Ok(name.clone()),
        Ok(agent) if *agent.namespace == row.namespace => Ok(agent.id.to_string()),
        Ok(agent) => {
            Err(Problem::conflict(format!("{name} belongs to the namespace {}, and sees no other", agent.namespace)))
        }
        Err(error) => Err(error.into()),
    };
    let pattern = |text: &String| match text.trim().is_empty() || text.len() > 1024 || text.contains(char::is_control) {
        true => Err(Problem::invalid("a command is one line of 1 to 1024 bytes")),
        false => ArgumentPattern::try_from(text.clone()).map(|pattern| pattern.to_string()).map_err(Problem::invalid),
    };
    let ids = agents.as_ref().map(|names| names.iter().map(id).collect::<Result<Vec<_>, _>>()).transpose()?;
    let patterns =
        commands.as_ref().map(|lines| lines.iter().map(pattern).collect::<Result<Vec<_>, _>>()).transpose()?;
    hosts
        .iter()
        .flatten()
        .try_for_each(|host| SitePattern::try_from(host.clone()).map(drop))
        .map_err(Problem::invalid)?;
    row.hosts = hosts.as_ref().map_or(row.hosts, |hosts| hosts.join(" "));
    row.agents = ids.map_or(row.agents, |ids| ids.join(" "));
    row.commands = patterns.map_or(row.commands, |patterns| patterns.join("\n"));
    Ok(ProjectRow { changed_at: SystemTime::now(), ..row })
}

async fn find(who: &Principal, name: &str) -> Result<(ProjectRow, Vec<ProjectGrantRow>), Problem> {
    let Project { row, grants } = Project::load(&who.narthex.store, who.org(), name).await?;
    match row.ok_or(Error::NotFound("project"))? {
        ProjectRow { revoked_at: Some(_), .. } => {
            Err(Problem::conflict("that project is revoked; `narthex project add` starts it anew"))
        }
        row => Ok((row, grants)),
    }
}

fn describe(who: &Principal, row: &ProjectRow, grants: &[ProjectGrantRow]) -> model::Project {
    let mut grants: Vec<_> =
        grants.iter().filter(|grant| grant.project == row.name).map(|grant| describe_grant(who, grant)).collect();
    grants.sort_by(|a, b| (&a.binding.variable, &a.agent).cmp(&(&b.binding.variable, &b.agent)));
    model::Project {
        name: row.name.clone(),
        namespace: row.namespace.clone(),
        agents: row.agents.split_whitespace().map(|id| agent_name(who, id)).collect(),
        commands: row.commands.lines().map(Into::into).collect(),
        hosts: row.hosts.split_whitespace().map(Into::into).collect(),
        state: if row.revoked_at.is_some() { "revoked" } else { "active" }.into(),
        grants,
    }
}

fn describe_grant(who: &Principal, grant: &ProjectGrantRow) -> model::ProjectGrant {
    let agent = (*grant.agent_id != *EVERY_AGENT).then(|| agent_name(who, &grant.agent_id));
    let state = match (grant.is_granted, &agent) {
        _ if grant.expires_at.is_some_and(|expiry| SystemTime::now() >= expiry) => "expired",
        (true, _) => "granted",
        (false, Some(_)) => "denied",
        (false, None) => "revoked",
    };
    model::ProjectGrant {
        binding: Binding::from(grant),
        agent,
        state: state.into(),
        decided_by: grant.decided_by.to_string(),
        expires_at: grant.expires_at.map(timestamp),
    }
}

fn describe_token(who: &Principal, token: &ProjectTokenRow) -> model::ProjectToken {
    let (agent, expires_at) = (agent_name(who, &token.agent_id), timestamp(token.expires_at));
    model::ProjectToken { id: token.id.clone(), project: token.project.clone(), agent, expires_at }
}

fn agent_name(who: &Principal, id: &str) -> String {
    who.narthex.directory.agent(who.org(), id).map_or(id.into(), |agent| agent.name.to_string())
}
