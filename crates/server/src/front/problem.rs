//! Errors become HTTP responses here, once, as RFC 9457 problems with a `code`.

use axum::response::{IntoResponse, Response};
use http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode};
use narthex_identity::Rejection;
use serde_json::json;

use crate::Error;
use crate::audit::Unrecorded;

#[derive(Debug)]
pub(crate) struct Problem {
    pub(crate) status: StatusCode,
    pub(crate) code: &'static str,
    pub(crate) detail: String,
    /// In seconds.
    pub(crate) retry_after: Option<u64>,
}

impl Problem {
    pub(super) const NO_TOKEN: &str = "token_required";

    pub(crate) fn new(status: StatusCode, code: &'static str, detail: impl ToString) -> Self {
        Self { status, code, detail: detail.to_string(), retry_after: None }
    }

    pub(crate) fn invalid(detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid_request", detail)
    }

    pub(crate) fn forbidden(detail: impl ToString) -> Self {
        Self::new(StatusCode::FORBIDDEN, "forbidden", detail)
    }

    pub(crate) fn not_found(detail: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", detail)
    }

    pub(crate) fn conflict(detail: impl ToString) -> Self {
        Self::new(StatusCode::CONFLICT, "conflict", detail)
    }

    pub(crate) fn no_such_server() -> Self {
        Self::not_found("there is no server of that name; `narthex server list` shows them")
    }

    pub(crate) fn passphrase_required() -> Self {
        let detail = "that needs the passphrase; run it on a terminal, or set NARTHEX_PASSPHRASE";
        Self::new(StatusCode::FORBIDDEN, "passphrase_required", detail)
    }

    pub(crate) fn sealed() -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "sealed", "Narthex is sealed; run `narthex unseal`")
    }
}

impl Problem {
    /// A failure of ours may name a database or a file, which is for the operator's eyes.
    pub(crate) fn for_strangers(self) -> Self {
        if !self.status.is_server_error() || matches!(self.code, "sealed" | "provider_failed") {
            return self;
        }
        tracing::error!("{}", self.detail);
        Self { detail: "Narthex cannot do that right now. Its log says why.".into(), ..self }
    }

    /// A 401 from an MCP endpoint says where to find out how to sign in.
    pub(crate) fn challenging(self, resource_metadata: Option<String>) -> Response {
        let Self { status, code, detail, retry_after } = self;
        let body =
            json!({"title": status.canonical_reason(), "status": status.as_u16(), "code": code, "detail": detail});
        let mut response = (status, [(CONTENT_TYPE, "application/problem+json")], body.to_string()).into_response();
        response.headers_mut().extend(retry_after.map(|seconds| (RETRY_AFTER, seconds.into())));
        if status == StatusCode::UNAUTHORIZED {
            // RFC 6750: a request that had no token is not told that its token is invalid.
            let error = if code == Self::NO_TOKEN { "" } else { r#", error="invalid_token""# };
            let metadata = resource_metadata.map(|url| format!(r#", resource_metadata="{url}""#)).unwrap_or_default();
            let challenge = HeaderValue::try_from(format!(r#"Bearer realm="narthex"{error}{metadata}"#));
            response.headers_mut().extend(challenge.map(|challenge| (WWW_AUTHENTICATE, challenge)));
        }
        response
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        self.challenging(None)
    }
}

impl From<Rejection> for Problem {
    fn from(rejection: Rejection) -> Self {
        let code = match rejection {
            Rejection::Paused => return Self::new(StatusCode::FORBIDDEN, "connection_paused", rejection),
            Rejection::Revoked => "token_revoked",
            Rejection::Expired => "token_expired",
            Rejection::GrantRevoked => "grant_revoked",
            _ => "invalid_token",
        };
        Self::new(StatusCode::UNAUTHORIZED, code, rejection)
    }
}

impl From<Unrecorded> for Problem {
    fn from(error: Unrecorded) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "audit_unavailable", error)
    }
}

impl From<narthex_identity::Error> for Problem {
    fn from(error: narthex_identity::Error) -> Self {
        use narthex_identity::Error::{Conflict, Crypto, Exists, Invalid, NotFound, Store, Unreadable};
        match error {
            NotFound(_) => Self::not_found(error),
            Exists(_) | Conflict(_) => Self::conflict(error),
            Invalid(_) => Self::invalid(error),
            Unreadable(_) | Crypto(_) => Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal_error", error),
            Store(error) => error.into(),
        }
    }
}

impl From<narthex_capsules::Error> for Problem {
    fn from(error: narthex_capsules::Error) -> Self {
        use narthex_capsules::Error::{
            Conflict, Forbidden, Full, Invalid, NoCapsule, NoEntry, Secret, Store, Unreadable,
        };
        match error {
            NoCapsule | NoEntry => Self::not_found(error),
            Invalid(_) => Self::invalid(error),
            Forbidden(_) | Secret => Self::forbidden(error),
            Conflict { .. } | Full(_) => Self::conflict(error),
            Unreadable(_) => Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal_error", error),
            Store(error) => error.into(),
        }
    }
}

impl From<narthex_store::Error> for Problem {
    fn from(error: narthex_store::Error) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "store_unavailable", error)
    }
}

impl From<narthex_config::Error> for Problem {
    fn from(error: narthex_config::Error) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, "invalid_config", error)
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::WrongPassphrase => Self::new(StatusCode::FORBIDDEN, "wrong_passphrase", error),
            Error::Refused(_) => Self::new(StatusCode::UNPROCESSABLE_ENTITY, "refused", error),
            Error::Config(error) => error.into(),
            Error::Identity(error) => error.into(),
            Error::Capsules(error) => error.into(),
            Error::Store(error) => error.into(),
            Error::File { .. } | Error::Vault(_) | Error::Write(_) => {
                Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal_error", error)
            }
        }
    }
}
