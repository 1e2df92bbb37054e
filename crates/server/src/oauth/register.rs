//! Dynamic client registration (RFC 7591). It gives a client a name, and no access.

use std::time::SystemTime;

use axum::Json;
use bytes::Bytes;
use http::StatusCode;
use narthex_identity::{BadMetadata, ClientKind, Metadata, to_millis};
use serde_json::{Value, json};

use super::Fault;
use crate::audit::Intent;
use crate::front::{Attempt, Visitor};

pub(super) async fn register(visitor: Visitor, body: Bytes) -> Result<(StatusCode, Json<Value>), Fault> {
    visitor.attempt(Attempt::Registration)?;
    visitor.unsealed()?;
    let metadata = Metadata::from_registration(&body).map_err(|error| match error {
        BadMetadata::Redirect(why) => Fault::new("invalid_redirect_uri", why),
        BadMetadata::Other(why) => Fault::new("invalid_client_metadata", why),
    })?;
    let (narthex, now) = (&visitor.narthex, SystemTime::now());
    let adding = async { Ok(narthex.directory.add_client(ClientKind::Registered, &metadata, now).await?) };
    let (client, secret) = narthex
        .audited(&visitor.actor, "oauth.register", json!({"client": metadata.name}), Intent::Durable, adding)
        .await?;

    let always = [
        ("client_id", json!(client.id)),
        ("client_id_issued_at", json!(to_millis(now) / 1000)),
        ("client_name", json!(metadata.name)),
        ("redirect_uris", json!(metadata.redirect_uris)),
        ("token_endpoint_auth_method", json!(metadata.auth_methods.first())),
        ("grant_types", json!(metadata.grant_types)),
        ("response_types", json!(["code"])),
    ];
    let secret = secret
        .into_iter()
        .flat_map(|secret| [("client_secret", secret.into()), ("client_secret_expires_at", 0.into())]);
    Ok((StatusCode::CREATED, Json(always.into_iter().chain(secret).collect())))
}
