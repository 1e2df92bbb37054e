//! The clients that an org admits.

use std::time::SystemTime;

use axum::Json;
use axum::extract::Path;
use narthex_audit::timestamp;
use narthex_identity::{Admission, AuthMethod, Client, ClientKind, Metadata};
use serde_json::json;

use super::{Input, Principal, Rank, Reply, model};
use crate::front::{Problem, Visitor};
use crate::oauth;

/// An operator also sees those that have registered and that nobody has signed in with yet.
pub(super) async fn list(who: Principal) -> Reply<Vec<model::Client>> {
    let mut clients = who.narthex.directory.clients_of(who.org())?;
    if who.rank() == Rank::Operator {
        clients.extend(who.narthex.directory.unclaimed_clients());
    }
    clients.sort_by_key(|client| client.created_at());
    Ok(Json(clients.iter().map(|client| describe(&who, client)).collect()))
}

pub(super) async fn add(who: Principal, Input(new): Input<model::NewClient>) -> Reply<model::Client> {
    who.require_person().await?;
    let metadata = match &new.document {
        Some(_) if !Metadata::is_document_url(&new.name) => {
            return Err(Problem::invalid("with a document, the name is the https:// URL that it is published at"));
        }
        // Every org sees the same document.
        Some(document) => {
            who.require(Rank::Operator).map(|()| Metadata::from_document(&new.name, document.as_bytes()))?
        }
        None => {
            let method = if new.confidential { AuthMethod::ClientSecretBasic } else { AuthMethod::None };
            let claimed = json!({"client_name": new.name, "redirect_uris": new.redirect_uris, "token_endpoint_auth_method": method});
            Metadata::from_registration(claimed.to_string().as_bytes())
        }
    };
    let (metadata, directory, now) = (metadata.map_err(Problem::invalid)?, &who.narthex.directory, SystemTime::now());
    let adding = async {
        let (client, client_secret) = match new.document {
            Some(_) => (directory.keep_document(&new.name, &metadata, None, now).await?, None),
            None => directory.add_client(ClientKind::Added, &metadata, now).await?,
        };
        directory.approve_client(who.org(), &client, &who.name(), now).await?;
        Ok(Json(model::Client { client_secret, ..describe(&who, &client) }))
    };
    who.change("client.add", json!({"client": new.name, "redirect_uris": metadata.redirect_uris}), adding).await
}

pub(super) async fn approve(who: Principal, visitor: Visitor, Path(id): Path<String>) -> Reply<model::Client> {
    who.require_person().await?;
    let client = oauth::find_client(&visitor, &id).await?;
    oauth::approve_client(&who, &client).await?;
    Ok(Json(describe(&who, &client)))
}

pub(super) async fn revoke(who: Principal, Path(id): Path<String>) -> Reply<model::Client> {
    let (directory, now) = (&who.narthex.directory, SystemTime::now());
    let client = directory.client(&id)?;
    let revoking = async { Ok(directory.revoke_client(who.org(), &client, &who.name(), now).await?) };
    who.curb("client.revoke", json!({"id": id}), revoking).await?;
    Ok(Json(describe(&who, &client)))
}

pub(super) async fn register_stdio(who: Principal, Input(client): Input<model::Named>) -> Reply<model::Named> {
    who.require_person().await?;
    let registering =
        async { Ok(who.narthex.directory.register_stdio(who.org(), &client.name, SystemTime::now()).await?) };
    who.change("client.register", json!(client), registering).await?;
    Ok(Json(client))
}

pub(super) fn describe(who: &Principal, client: &Client) -> model::Client {
    let (state, by) = who.narthex.directory.admission(who.org(), client).unzip();
    model::Client {
        id: client.id.to_string(),
        client_id: client.id.to_string(),
        client_secret: None,
        name: client.metadata.name.clone(),
        kind: client.kind.name().into(),
        state: state.unwrap_or(Admission::Pending).name().into(),
        by: by.as_deref().map(Into::into),
        redirect_uris: client.metadata.redirect_uris.clone(),
        created_at: timestamp(client.created_at()),
    }
}
