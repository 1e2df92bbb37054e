//! What shows that the audit log is whole: verification, checkpoints, exports and proofs.

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, Query};
use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::StreamExt;
use futures_util::stream::{once, try_unfold};
use narthex_audit::export::Proof;
use narthex_audit::{Signer, VerifierKey, csv};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tokio::sync::OwnedRwLockReadGuard;

use super::model::{AuditStatus, Checkpoint, Verdict};
use super::{Download, Principal, Rank, Reply};
use crate::Error;
use crate::audit::export::Export;
use crate::audit::{Verification, sink_states};
use crate::front::Problem;

#[derive(Deserialize, JsonSchema)]
pub(super) struct Options {
    #[serde(default)]
    format: Format,
}

#[derive(Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Format {
    #[default]
    Jsonl,
    Csv,
}

pub(super) async fn verify(who: Principal) -> Reply<Verdict> {
    let (_unpruned, mut verification) = begin(&who).await?;
    while verification.step().await? {}
    Ok(Json(verification.verdict()))
}

/// The same, as lines of `{done, total}` and then the verdict.
pub(super) async fn verify_with_progress(who: Principal) -> Result<Download, Problem> {
    let lines = try_unfold(Some(begin(&who).await?), async |state| {
        let Some((unpruned, mut verification)) = state else { return Ok::<_, Error>(None) };
        if !verification.step().await? {
            return Ok(Some((format!("{}\n", json!(verification.verdict())), None)));
        }
        let (done, total) = verification.progress();
        Ok(Some((format!("{}\n", json!({"done": done, "total": total})), Some((unpruned, verification)))))
    });
    Ok(Download { name: "verification.jsonl".into(), body: Body::from_stream(lines) })
}

pub(super) async fn status(who: Principal) -> Reply<AuditStatus> {
    let (narthex, is_operator) = (&who.narthex, who.rank() == Rank::Operator);
    Ok(Json(AuditStatus {
        key: key(&who)?.to_string(),
        retention_seconds: narthex.config.load().audit.retention.map(|time| time.as_secs()),
        checkpoint: latest(&who).await?,
        sinks: if is_operator { sink_states(narthex).await? } else { Vec::new() },
        pruning_failure: narthex.upkeep.pruning_failure.lock().clone().filter(|_| is_operator),
    }))
}

pub(super) async fn checkpoint(who: Principal) -> Reply<Checkpoint> {
    sign(&who, "audit.checkpoint", json!({})).await?;
    latest(&who).await?.map(Json).ok_or_else(|| Problem::conflict("the checkpoint that was stored does not verify"))
}

pub(super) async fn export(who: Principal, Query(Options { format }): Query<Options>) -> Result<Download, Problem> {
    let (as_csv, ending) = (format == Format::Csv, if format == Format::Csv { "csv" } else { "jsonl" });
    let state = open(&who, "audit.export", json!({"format": ending})).await?;
    let beginning = if as_csv { csv::HEADER.into() } else { state.1.beginning() };
    let rest = try_unfold(state, move |(unpruned, mut export)| async move {
        Ok::<_, Error>(export.next(as_csv).await?.map(|lines| (lines, (unpruned, export))))
    });
    Ok(Download {
        name: format!("audit-{}.{ending}", who.org()),
        body: Body::from_stream(once(async { Ok(beginning) }).chain(rest)),
    })
}

pub(super) async fn prove(who: Principal, Path(seq): Path<u64>) -> Reply<Proof> {
    let (_unpruned, export) = open(&who, "audit.prove", json!({"seq": seq})).await?;
    export
        .prove(seq)
        .await?
        .map(Json)
        .ok_or_else(|| Problem::not_found("this org has no such record; it may have been pruned"))
}

async fn begin(who: &Principal) -> Result<(OwnedRwLockReadGuard<()>, Verification), Problem> {
    let unpruned = who.narthex.upkeep.reading.clone().read_owned().await;
    Ok((unpruned, Verification::begin(&who.narthex, &*who.unsealed()?, None).await?))
}

async fn open(
    who: &Principal,
    action: &str,
    arguments: serde_json::Value,
) -> Result<(OwnedRwLockReadGuard<()>, Export), Problem> {
    let unpruned = who.narthex.upkeep.reading.clone().read_owned().await;
    let end = sign(who, action, arguments).await?;
    Ok((unpruned, Export::new(&who.narthex.store, who.org(), key(who)?, end).await?))
}

/// Records the request, and then signs the log with that in it.
async fn sign(who: &Principal, action: &str, arguments: serde_json::Value) -> Result<u64, Problem> {
    who.unsealed()?;
    who.audited(action, arguments, async { Ok(()) }).await?;
    Ok(who.narthex.recorder.checkpoint().await?)
}

async fn latest(who: &Principal) -> Result<Option<Checkpoint>, Problem> {
    let (key, row) = (key(who)?, who.narthex.store.checkpoint_at(who.org(), u64::MAX).await?);
    Ok(row.and_then(|row| {
        let signed = key.open(&row.note)?;
        Some(Checkpoint {
            origin: key.origin().into(),
            size: signed.size,
            root: BASE64_STANDARD.encode(signed.root),
            note: row.note,
            key: key.to_string(),
        })
    }))
}

fn key(who: &Principal) -> Result<VerifierKey, Problem> {
    Ok(Signer::new(&who.unsealed()?.vault.audit_key).map_err(Error::from)?.key(who.org()))
}
