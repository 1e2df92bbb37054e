//! An error as OAuth has them (RFC 6749, section 5.2).

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode};
use serde_json::json;

use crate::front::Problem;

/// The problem's `code` is OAuth's `error`.
pub(crate) struct Fault(pub(super) Problem);

impl Fault {
    pub(super) fn new(error: &'static str, description: impl ToString) -> Self {
        let status = if error == "invalid_client" { StatusCode::UNAUTHORIZED } else { StatusCode::BAD_REQUEST };
        Self(Problem::new(status, error, description))
    }

    /// In the few characters that the RFC allows there.
    pub(super) fn description(&self) -> String {
        self.0.detail.replace(|c: char| !matches!(c, ' '..='~') || matches!(c, '"' | '\\'), "'")
    }
}

impl IntoResponse for Fault {
    fn into_response(self) -> Response {
        let Problem { status, code, retry_after, .. } = self.0;
        let mut response =
            (status, Json(json!({"error": code, "error_description": self.description()}))).into_response();
        response.headers_mut().extend(retry_after.map(|seconds| (RETRY_AFTER, seconds.into())));
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(r#"Basic realm="narthex""#));
        }
        response
    }
}

/// A client throws its tokens away over most errors, so a passing one must not look like those.
impl From<Problem> for Fault {
    fn from(problem: Problem) -> Self {
        match problem.status {
            StatusCode::TOO_MANY_REQUESTS => Self(Problem { code: "temporarily_unavailable", ..problem }),
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN | StatusCode::NOT_FOUND => {
                Self::new("invalid_client", problem.detail)
            }
            status if status.is_server_error() => {
                Self(Problem { code: "temporarily_unavailable", ..problem.for_strangers() })
            }
            _ => Self::new("invalid_request", problem.detail),
        }
    }
}

impl From<narthex_identity::Error> for Fault {
    fn from(error: narthex_identity::Error) -> Self {
        Problem::from(error).into()
    }
}
