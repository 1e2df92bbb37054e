//! `/v1`: everything that manages Narthex. The command line is a client of it like any other.

pub(crate) mod agents;
mod allowances;
pub(crate) mod approvals;
mod audit;
mod backups;
mod capsules;
mod channels;
mod client_files;
mod clients;
mod evidence;
mod explain;
pub(crate) mod grants;
mod inbox;
mod keys;
mod lifecycle;
mod limits;
pub(crate) mod links;
mod me;
pub mod model;
mod orgs;
mod projects;
mod routes;
mod secrets;
mod servers;
mod settings;
mod status;
mod tokens;
mod tools;
pub(crate) mod users;

use axum::extract::FromRequest;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use serde::de::DeserializeOwned;

pub(crate) use lifecycle::reload_on_signal;
pub(crate) use routes::routes;

use crate::front::{Principal, Problem, Rank};

type Reply<T> = Result<axum::Json<T>, Problem>;

/// A JSON body, whatever its content type says. No body at all is `{}`.
pub(crate) struct Input<T>(pub(crate) T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for Input<T> {
    type Rejection = Response;

    async fn from_request(request: axum::extract::Request, state: &S) -> Result<Self, Response> {
        let bytes = Bytes::from_request(request, state).await.map_err(IntoResponse::into_response)?;
        let parsed = serde_json::from_slice(if bytes.is_empty() { b"{}" } else { &bytes });
        parsed.map(Self).map_err(|error| {
            Problem::invalid(format!("The body is not what this route takes: {error}")).into_response()
        })
    }
}

/// JSON Lines, CSV or bytes, as its name says.
pub(crate) struct Download {
    /// Of characters that need no quoting.
    name: String,
    body: axum::body::Body,
}

impl IntoResponse for Download {
    fn into_response(self) -> Response {
        let kind = match self.name.rsplit('.').next() {
            Some("csv") => "text/csv; charset=utf-8",
            Some("jsonl") => "application/x-ndjson",
            _ => "application/octet-stream",
        };
        (
            [(CONTENT_TYPE, kind.into()), (CONTENT_DISPOSITION, format!("attachment; filename=\"{}\"", self.name))],
            self.body,
        )
            .into_response()
    }
}
