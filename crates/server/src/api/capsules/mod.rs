//! Capsules, as people manage them. Administrators make them, and count as owners of all.

pub(super) mod activity;
pub(super) mod browse;
pub(super) mod entries;

use std::net::IpAddr;
use std::time::SystemTime;

use axum::Json;
use axum::extract::Path;
use narthex_audit::timestamp;
use narthex_capsules::{
    Author, AutoApproval, Confines, Member, Policy, Prefixes, Rights, Role, View, Visitor, check_name,
};
use narthex_mcp::Listing;
use serde_json::json;

use super::{Input, Principal, Rank, Reply, model};
use crate::capsules::announce_lists;
use crate::front::Problem;

const CONTENT: [Listing; 2] = [Listing::Resources, Listing::Prompts];

pub(super) async fn list(who: Principal) -> Reply<Vec<model::Capsule>> {
    let mut described = Vec::new();
    for view in who.narthex.capsules.views(&visitor(&who)) {
        described.push(describe(&who, &view).await?);
    }
    Ok(Json(described))
}

pub(super) async fn show(who: Principal, Path(name): Path<String>) -> Reply<model::Capsule> {
    describe(&who, &view(&who, &name)?).await.map(Json)
}

pub(super) async fn add(who: Principal, Input(new): Input<model::NewCapsule>) -> Reply<model::Capsule> {
    check_name(&new.name)?;
    who.require_person().await?;
    let (who, owner) = (within(&who, &new.name), who.acting_for(new.owner.as_deref())?);
    let (capsules, mut policy) = (&who.narthex.capsules, Policy::default());
    settings(&new.settings, &owner.name)?(&mut policy);
    let adding = async { Ok(capsules.add(who.org(), &new.name, policy, &owner.name, SystemTime::now()).await?) };
    who.change("capsule.add", json!(new), adding).await?;
    if capsules.of_org(who.org()).len() == 1 {
        announce_lists(&who.narthex, who.org(), None, &[Listing::Tools]);
    }
    show(who, Path(new.name)).await
}

pub(super) async fn set(
    who: Principal,
    Path(name): Path<String>,
    Input(wanted): Input<model::CapsuleSettings>,
) -> Reply<model::Capsule> {
    let (who, view) = owned(&who, &name)?;
    who.require_person().await?;
    let is_owner = |member: &Member| member.user == who.name() && member.role == Role::Owner;
    if wanted.auto_approve.as_ref().is_some_and(|auto| auto.role.is_some())
        && !view.capsule().members.iter().any(is_owner)
    {
        return Err(Problem::conflict(
            "agents that are approved automatically act for you, so grant yourself the role owner first",
        ));
    }
    let change = settings(&wanted, &who.name())?;
    who.change("capsule.set", json!(wanted), async {
        Ok(who.narthex.capsules.change_policy(view.capsule(), change).await?)
    })
    .await?;
    announce_to_members(&who, &view);
    show(who, Path(name)).await
}

pub(super) async fn remove(who: Principal, Path(name): Path<String>) -> Reply<model::Capsule> {
    let (who, view) = owned(&who, &name)?;
    who.require_person().await?;
    let described = describe(&who, &view).await?;
    who.change("capsule.remove", json!({}), async { Ok(who.narthex.capsules.remove(view.capsule()).await?) }).await?;
    announce_to_members(&who, &view);
    if who.narthex.capsules.of_org(who.org()).is_empty() {
        announce_lists(&who.narthex, who.org(), None, &[Listing::Tools]);
    }
    Ok(Json(described))
}

pub(super) async fn prune(who: Principal, Path(name): Path<String>) -> Reply<model::Capsule> {
    let (who, view) = owned(&who, &name)?;
    who.require_person().await?;
    who.change("capsule.prune", json!({}), async { Ok(who.narthex.capsules.prune(view.capsule()).await?) }).await?;
    show(who, Path(name)).await
}

pub(super) async fn grant(
    who: Principal,
    Path(name): Path<String>,
    Input(new): Input<model::NewMember>,
) -> Reply<model::Member> {
    let (who, view) = owned(&who, &name)?;
    who.require_person().await?;
    let (directory, record) = (&who.narthex.directory, json!(new));
    // Looked up in the turn, so that a user who is being removed leaves no membership behind.
    let granting = async {
        let (user, grant) = match (&new.user, &new.grant_id) {
            (Some(user), None) => (directory.user(who.org(), user)?, None),
            (None, Some(id)) => {
                directory.grant(who.org(), id).map(|grant| (grant.user.clone(), Some(grant.id.clone())))?
            }
            _ => return Err(Problem::invalid("name a user or an agent's grant, and not both")),
        };
        let member = Member {
            user: user.name.clone(),
            grant,
            role: new.role,
            prefixes: Prefixes { allow: new.allow, deny: new.deny },
        };
        who.narthex.capsules.admit(view.capsule(), member.clone()).await?;
        Ok(member)
    };
    let member = who.change("capsule.grant", record, granting).await?;
    announce_lists(&who.narthex, who.org(), Some(&member.user), &CONTENT);
    Ok(Json(describe_member(&who, &member)))
}

/// `member` is a grant's id or a user's name. A user goes with all the agents that act for them.
pub(super) async fn revoke(who: Principal, Path((name, member)): Path<(String, String)>) -> Reply<Vec<model::Member>> {
    let (who, view) = owned(&who, &name)?;
    let goes = |it: &Member| *it.user == *member || it.grant.as_deref() == Some(&member);
    let gone: Vec<_> = view.capsule().members.iter().filter(|it| goes(it)).collect();
    let user =
        &gone.first().ok_or_else(|| Problem::not_found("that is no member; `narthex capsule show` lists them"))?.user;
    // Without a membership of its own, an agent has its user's.
    let of_user = view.capsule().members.iter().find(|it| it.user == *user && !goes(it) && it.grant.is_none());
    let is_enrolled = who.narthex.directory.grant(who.org(), &member).is_ok_and(|grant| grant.confines.enrolled);
    let is_held_back = |it: &&Member| {
        of_user.is_some_and(|own| it.role < own.role.min(Role::Writer) || it.prefixes != Prefixes::default())
    };
    if !is_enrolled && gone.iter().any(is_held_back) {
        return Err(Problem::conflict(
            "it would then have its user's wider access; grant it that instead, or end it with `narthex grant revoke`",
        ));
    }
    let revoking = async { Ok(who.narthex.capsules.dismiss(view.capsule(), goes).await?) };
    who.curb("capsule.revoke", json!({"member": member}), revoking).await?;
    announce_lists(&who.narthex, who.org(), Some(user), &CONTENT);
    Ok(Json(gone.iter().map(|it| describe_member(&who, it)).collect()))
}

pub(super) fn visitor(who: &Principal) -> Visitor {
    let client = if who.login().is_some() { "browser" } else { "management API" };
    Visitor {
        org: who.org().clone(),
        user: who.name(),
        author: Author { writer: who.name(), client: client.into(), grant: None },
        confines: Confines::default(),
        rights: Rights::ALL,
        manages: who.rank() >= Rank::Admin,
    }
}

fn view(who: &Principal, name: &str) -> Result<View, Problem> {
    Ok(who.narthex.capsules.view(&visitor(who), name)?)
}

/// So that what they do shows in the capsule's activity.
pub(super) fn within(who: &Principal, name: &str) -> Principal {
    let mut who = who.clone();
    who.actor = who.actor.in_capsule(name);
    who
}

fn owned(who: &Principal, name: &str) -> Result<(Principal, View), Problem> {
    match view(who, name)? {
        view if view.role() == Role::Owner => Ok((within(who, name), view)),
        _ => Err(Problem::forbidden("Only an owner of the capsule can do that.")),
    }
}

fn settings(
    wanted: &model::CapsuleSettings,
    sponsor: &std::sync::Arc<str>,
) -> Result<impl FnOnce(&mut Policy) + use<>, Problem> {
    let model::CapsuleSettings { description, schemes, quota, agents, hidden, requests, auto_approve } = wanted.clone();
    let network = |text: &String| {
        let parsed = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(Into::into));
        parsed.ok_or_else(|| Problem::invalid("a network is an address, or a range such as 10.0.0.0/8"))
    };
    let auto_approval = auto_approve.map(|model::AutoApprove { role, networks }| {
        let networks = networks.iter().map(network).collect::<Result<_, _>>()?;
        Ok::<_, Problem>(role.map(|role| AutoApproval { role, networks, sponsor: sponsor.clone() }))
    });
    let auto_approval = auto_approval.transpose()?;
    Ok(move |policy: &mut Policy| {
        let old = policy.clone();
        *policy = Policy {
            description: description.unwrap_or(old.description),
            schemes: schemes.unwrap_or(old.schemes),
            quota: quota.or(old.quota).filter(|bytes| *bytes > 0),
            agents: agents.unwrap_or(old.agents),
            hidden: hidden.unwrap_or(old.hidden),
            requests: requests.unwrap_or(old.requests),
            auto_approval: auto_approval.unwrap_or(old.auto_approval),
        };
    })
}

fn announce_to_members(who: &Principal, view: &View) {
    let users: std::collections::BTreeSet<_> = view.capsule().members.iter().map(|member| &member.user).collect();
    users.into_iter().for_each(|user| announce_lists(&who.narthex, who.org(), Some(user), &CONTENT));
}

async fn describe(who: &Principal, view: &View) -> Result<model::Capsule, Problem> {
    let (capsule, limits) = (view.capsule(), who.narthex.config.load().capsules);
    let management = match view.role() {
        Role::Owner => Some(model::CapsuleManagement {
            used: who.narthex.capsules.quota_used(capsule).await?,
            quota: view.quota(limits.quota as u64),
            policy: capsule.policy.clone(),
            members: capsule.members.iter().map(|member| describe_member(who, member)).collect(),
        }),
        _ => None,
    };
    Ok(model::Capsule {
        name: capsule.name.to_string(),
        description: capsule.policy.description.clone(),
        role: view.role(),
        schemes: capsule.policy.all_schemes().map(Into::into).collect(),
        entries: view.count().await?,
        max_entry_size: limits.max_entry_size,
        created_at: timestamp(capsule.created_at),
        management,
    })
}

fn describe_member(who: &Principal, Member { user, grant, role, prefixes }: &Member) -> model::Member {
    let client =
        grant.as_ref().and_then(|id| Some(who.narthex.directory.grant(who.org(), id).ok()?.client.to_string()));
    let Prefixes { allow, deny } = prefixes.clone();
    model::Member {
        user: user.to_string(),
        grant_id: grant.as_deref().map(Into::into),
        client,
        role: *role,
        allow,
        deny,
    }
}
