//! Entries in bulk, for `capsule import` and `capsule export`. A person's write needs no review.

use axum::Json;
use axum::extract::{Path, Query};
use base64::prelude::{BASE64_STANDARD, Engine};
use narthex_audit::{Event, Kind, Touch};
use narthex_capsules::layout::Facts;
use narthex_capsules::{Change, Edit, Entry, Error, Notes, Uri};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::{view, within};
use crate::api::model::{self, ENTRY_PAGE, ENTRY_PAGE_BYTES};
use crate::api::{Input, Principal, Reply};
use crate::capsules::{Changed, rules};
use crate::front::Problem;

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Position {
    after: Option<Uri>,
}

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Terms {
    /// Also replace what agents wrote.
    #[serde(default)]
    overwrite: bool,
}

/// One page, in the order of the URIs. An empty one is the end.
pub(crate) async fn export(
    who: Principal,
    Path(name): Path<String>,
    Query(Position { after }): Query<Position>,
) -> Reply<Vec<model::Entry>> {
    let (view, who) = (view(&who, &name)?, within(&who, &name));
    who.require_login_or_person().await?;
    let exporting = async {
        let (mut page, mut bytes) = (Vec::new(), 0);
        for Entry { uri, version, details, .. } in view.list(None, after.as_ref(), ENTRY_PAGE).await? {
            if bytes >= ENTRY_PAGE_BYTES {
                break;
            }
            let (_, body) = view.read(&uri, Some(version)).await?;
            bytes += body.len();
            let notes = Notes {
                mime_type: Some(details.mime_type),
                risk: Some(details.risk),
                commit: details.commit,
                files: details.files,
            };
            page.push(model::Entry {
                facts: Facts { uri, notes },
                imported_as: details.imported_as,
                content: BASE64_STANDARD.encode(body),
            });
        }
        Ok(Json(page))
    };
    who.audited("capsule.export", json!({"after": after}), exporting).await
}

/// Each is written or refused by itself.
pub(crate) async fn import(
    who: Principal,
    Path(name): Path<String>,
    Query(Terms { overwrite }): Query<Terms>,
    Input(entries): Input<Vec<model::Entry>>,
) -> Reply<Vec<model::Imported>> {
    let (view, who) = (view(&who, &name)?, within(&who, &name));
    who.require_person().await?;
    if entries.len() > ENTRY_PAGE {
        return Err(Problem::invalid(format!("send at most {ENTRY_PAGE} entries at a time")));
    }
    let change = |model::Entry { facts: Facts { uri, notes }, imported_as, content }| {
        let body = BASE64_STANDARD.decode(content).map_err(|_| Problem::invalid("an entry's `content` is base64"))?;
        Ok(Change { uri, edit: Edit::Replace(body), if_version: None, notes, imported_as, spares_agents: !overwrite })
    };
    let changes = entries.into_iter().map(change).collect::<Result<Vec<_>, Problem>>()?;
    let (narthex, values) = (&who.narthex, who.unsealed()?.vault.keyring(who.org()).values().clone());
    let uris: Vec<_> = changes.iter().map(|change| values.redactor().line(change.uri.as_str())).collect();
    let importing = async { Ok(view.write_all(changes, rules(narthex, &values.scrubber)).await?) };
    let outcomes = who.audited("capsule.import", json!({"entries": uris.len()}), importing).await?;
    Changed::announce(narthex, view.capsule(), outcomes.iter().flatten());
    let report = |(uri, outcome): (String, Result<narthex_capsules::Written, Error>)| {
        let written = outcome.as_ref().ok();
        let (version, size) = written.map(|written| (written.entry.version, written.entry.size)).unzip();
        let reason = outcome.as_ref().err().map(ToString::to_string);
        let (outcome, kind) = match written {
            Some(written) if written.is_new => ("written", Some(Kind::Success)),
            Some(_) => ("unchanged", None),
            None => ("refused", Some(Kind::Refused)),
        };
        if let Some(kind) = kind {
            let touch = Touch { name: name.clone(), uri: Some(uri.clone()), version, size };
            let error = reason.as_ref().map(|reason| values.redactor().failure("not_allowed", reason));
            narthex.recorder.record(Event {
                capsule: Some(touch.into()),
                error,
                ..who.actor.event("capsule.write", kind)
            });
        }
        model::Imported { uri, outcome: outcome.into(), version, reason }
    };
    Ok(Json(uris.into_iter().zip(outcomes).map(report).collect()))
}
