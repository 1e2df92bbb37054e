//! A backup of every org, encrypted so that whatever unseals the vault today opens it.

use axum::body::Body;
use serde_json::json;

use super::Download;
use crate::backup;
use crate::front::{Principal, Problem};

pub(super) async fn make(who: Principal) -> Result<Download, Problem> {
    who.require_person().await?;
    let beginning = async { Ok(backup::make(&who.narthex, &who.unsealed()?.vault).await?) };
    let stream = who.change("backup", json!({}), beginning).await?;
    Ok(Download { name: "narthex.backup".into(), body: Body::from_stream(stream) })
}
