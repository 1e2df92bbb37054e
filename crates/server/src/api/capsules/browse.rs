//! One entry at a time, for a person who reads or edits a capsule.

use axum::Json;
use axum::extract::{Path, Query};
use narthex_audit::timestamp;
use narthex_capsules::{Change, Details, Edit, Entry, Notes, Prefix, Uri, View, text_of};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::{view, within};
use crate::api::model::{EntryVersion, NewEntry};
use crate::api::{Input, Principal, Reply};
use crate::capsules::{Changed, rules};
use crate::front::Problem;

const PAGE: usize = 50;

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Selection {
    prefix: Option<String>,
    after: Option<String>,
    /// Words to search for. Then it is one page, best first.
    query: Option<String>,
    limit: Option<u8>,
}

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Which {
    uri: Uri,
    version: Option<u64>,
    /// For a history.
    before: Option<u64>,
    /// For a deletion.
    if_version: Option<u64>,
}

pub(crate) async fn index(
    who: Principal,
    Path(name): Path<String>,
    Query(selection): Query<Selection>,
) -> Reply<Vec<EntryVersion>> {
    let (view, limit) = (view(&who, &name)?, selection.limit.map_or(PAGE, usize::from));
    let [prefix, after, query] =
        [selection.prefix, selection.after, selection.query].map(|text| text.filter(|text| !text.is_empty()));
    let (prefix, after) =
        (prefix.as_deref().map(Prefix::parse).transpose()?, after.as_deref().map(Uri::parse).transpose()?);
    let Some(query) = query else {
        return Ok(Json(view.list(prefix.as_ref(), after.as_ref(), limit).await?.into_iter().map(describe).collect()));
    };
    let who = reading(&who, &name, None).await?;
    let found = who
        .audited("capsule.search", json!({"query": query}), async {
            Ok(view.search(&query, prefix.as_ref(), limit.min(PAGE)).await?)
        })
        .await?;
    Ok(Json(
        found.into_iter().map(|(entry, snippet)| EntryVersion { snippet: Some(snippet), ..describe(entry) }).collect(),
    ))
}

pub(crate) async fn history(
    who: Principal,
    Path(name): Path<String>,
    Query(which): Query<Which>,
) -> Reply<Vec<EntryVersion>> {
    Ok(Json(view(&who, &name)?.history(&which.uri, which.before, PAGE).await?.into_iter().map(describe).collect()))
}

pub(crate) async fn read(
    who: Principal,
    Path(name): Path<String>,
    Query(Which { uri, version, .. }): Query<Which>,
) -> Reply<EntryVersion> {
    let (view, who) = (view(&who, &name)?, reading(&who, &name, Some(&uri)).await?);
    let (entry, body) =
        who.audited("capsule.read", json!({"version": version}), async { Ok(view.read(&uri, version).await?) }).await?;
    Ok(Json(EntryVersion { content: text_of(&body), ..describe(entry) }))
}

/// What was said of the entry stays with it.
pub(crate) async fn write(
    who: Principal,
    Path(name): Path<String>,
    Input(NewEntry { uri, content, if_version }): Input<NewEntry>,
) -> Reply<EntryVersion> {
    let view = view(&who, &name)?;
    let old = view
        .history(&uri, None, 1)
        .await
        .unwrap_or_default()
        .pop()
        .filter(|old| old.sha256.is_some())
        .map(|old| old.details);
    let mime_type = old
        .as_ref()
        .map(|old| old.mime_type.clone())
        .filter(|kind| kind.starts_with("text/") || kind.ends_with("json"));
    let notes =
        old.map(|old| Notes { mime_type, risk: None, commit: old.commit, files: old.files }).unwrap_or_default();
    change(
        &who,
        &view,
        Change { uri, edit: Edit::Replace(content.into()), if_version, notes, imported_as: None, spares_agents: false },
    )
    .await
}

pub(crate) async fn delete(
    who: Principal,
    Path(name): Path<String>,
    Query(Which { uri, if_version, .. }): Query<Which>,
) -> Reply<EntryVersion> {
    let deletion = Change {
        uri,
        edit: Edit::Delete,
        if_version,
        notes: Notes::default(),
        imported_as: None,
        spares_agents: false,
    };
    change(&who, &view(&who, &name)?, deletion).await
}

async fn change(who: &Principal, view: &View, change: Change) -> Reply<EntryVersion> {
    if who.login().is_some() && change.uri.steers() {
        who.require_person().await?;
    }
    let (mut who, values) = (
        reading(who, &view.capsule().name, Some(&change.uri)).await?,
        who.unsealed()?.vault.keyring(who.org()).values().clone(),
    );
    let (action, size) = if let Edit::Replace(body) = &change.edit {
        ("capsule.write", Some(body.len() as u64))
    } else {
        ("capsule.delete", None)
    };
    who.actor.capsule.iter_mut().for_each(|touch| touch.size = size);
    let written = who
        .audited(action, json!({}), async { Ok(view.write(change, rules(&who.narthex, &values.scrubber)).await?) })
        .await?;
    Changed::announce(&who.narthex, view.capsule(), [&written]);
    Ok(Json(describe(written.entry)))
}

/// For content, a browser that is signed in is person enough.
async fn reading(who: &Principal, capsule: &str, uri: Option<&Uri>) -> Result<Principal, Problem> {
    who.require_login_or_person().await?;
    let (mut who, values) = (within(who, capsule), who.unsealed()?.vault.keyring(who.org()).values());
    who.actor.capsule.iter_mut().for_each(|touch| touch.uri = uri.map(|uri| values.redactor().line(uri.as_str())));
    Ok(who)
}

fn describe(Entry { uri, version, size, sha256, written_at, details, .. }: Entry) -> EntryVersion {
    let Details { author, reviewed_by, mime_type, risk, risk_reasons, commit, files, .. } = details;
    EntryVersion {
        uri: uri.to_string(),
        version,
        size,
        deleted: sha256.is_none(),
        mime_type,
        risk,
        risk_reasons,
        writer: author.writer.to_string(),
        client: author.client.to_string(),
        by_agent: author.grant.is_some(),
        reviewed_by: reviewed_by.as_deref().map(Into::into),
        commit,
        files,
        time: timestamp(written_at),
        snippet: None,
        content: None,
    }
}
