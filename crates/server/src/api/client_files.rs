//! What `import` and `install` keep in the vault about clients' config files. It holds secrets, and
//! the files are this machine's, so it is served over the socket only.

use axum::extract::Path;
use bytes::Bytes;

use narthex_vault::Secret;
use serde_json::json;

use super::Principal;

use crate::front::Problem;
use crate::vault::{Item, Shelf};

pub(super) async fn get(who: Principal, Path(name): Path<String>) -> Result<Vec<u8>, Problem> {
    admit(&who, &name).await?;
    let reading = async { Ok(who.unsealed()?.vault.cabinet.get(Shelf::client_files(who.org()), &name).await?) };
    let kept = who.audited("client_files.get", json!({"file": name}), reading).await?;
    kept.map(|kept| kept.expose().to_vec()).ok_or_else(|| Problem::not_found("nothing is kept under that name"))
}

pub(super) async fn put(who: Principal, Path(name): Path<String>, body: Bytes) -> Result<(), Problem> {
    admit(&who, &name).await?;
    let value = vec![Item::new(&name, Secret::new(body))];
    let writing =
        async { Ok(who.unsealed()?.vault.cabinet.put(Shelf::client_files(who.org()), value).await.map(drop)?) };
    who.change("client_files.set", json!({"file": name}), writing).await
}

pub(super) async fn remove(who: Principal, Path(name): Path<String>) -> Result<(), Problem> {
    admit(&who, &name).await?;
    let removing = async { Ok(who.unsealed()?.vault.cabinet.remove(Shelf::client_files(who.org()), &name).await?) };
    who.change("client_files.remove", json!({"file": name}), removing).await
}

async fn admit(who: &Principal, name: &str) -> Result<(), Problem> {
    narthex_config::check_secret_path(name).map_err(Problem::invalid)?;
    who.require_person().await
}
