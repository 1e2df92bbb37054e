//! A page as an HTTP response, and the plain one that only says something.

use askama::Template;
use axum::response::{Html, IntoResponse, Response};
use http::header::{CONTENT_SECURITY_POLICY, LOCATION, REFERRER_POLICY, RETRY_AFTER, SET_COOKIE, X_FRAME_OPTIONS};
use http::{HeaderValue, StatusCode};

use super::Session;
use crate::front::Problem;

pub(super) const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; base-uri 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

pub(crate) struct Page {
    response: Response,
    leads_elsewhere: bool,
}

#[derive(Template)]
#[template(path = "notice.html")]
pub(crate) struct Notice<'a> {
    status: StatusCode,
    title: &'a str,
    text: &'a str,
    session: Option<Session>,
}

/// A problem, for a person.
pub(crate) struct Sorry(pub(crate) Problem);

impl Page {
    pub(crate) fn new(template: &impl Template) -> Self {
        let response = template.render().map(Html).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR).into_response();
        Self { response, leads_elsewhere: false }
    }

    /// Chrome holds every redirect after a form to `form-action`, and a client's callback may redirect anywhere.
    pub(crate) fn leading_elsewhere(self) -> Self {
        Self { leads_elsewhere: true, ..self }
    }

    /// For a form that is shown again, with what was wrong.
    pub(crate) fn failing(mut self, problem: Option<&Problem>) -> Self {
        if let Some(problem) = problem {
            *self.response.status_mut() = problem.status;
            self.response.headers_mut().extend(problem.retry_after.map(|seconds| (RETRY_AFTER, seconds.into())));
        }
        self
    }

    pub(crate) fn with_cookie(mut self, cookie: HeaderValue) -> Self {
        self.response.headers_mut().append(SET_COOKIE, cookie);
        self
    }
}

impl IntoResponse for Page {
    fn into_response(self) -> Response {
        let policy = if self.leads_elsewhere { POLICY.into() } else { format!("{POLICY}; form-action 'self'") };
        let others = [(REFERRER_POLICY, "same-origin"), (X_FRAME_OPTIONS, "DENY")];
        ([(CONTENT_SECURITY_POLICY, policy)], others, self.response).into_response()
    }
}

impl<'a> Notice<'a> {
    pub(crate) fn done(title: &'a str, text: &'a str) -> Self {
        Self { status: StatusCode::OK, title, text, session: None }
    }

    pub(crate) fn blocked(title: &'a str, text: &'a str) -> Self {
        Self { status: StatusCode::FORBIDDEN, title, text, session: None }
    }

    pub(crate) fn sorry(problem: &'a Problem) -> Self {
        let title = if problem.status.is_server_error() { "Something went wrong" } else { "That did not work" };
        Self { status: problem.status, title, text: &problem.detail, session: None }
    }

    pub(crate) fn signed_in(self, session: Session) -> Self {
        Self { session: Some(session), ..self }
    }
}

impl IntoResponse for Notice<'_> {
    fn into_response(self) -> Response {
        (self.status, Page::new(&self)).into_response()
    }
}

impl IntoResponse for Sorry {
    fn into_response(self) -> Response {
        let problem = self.0.for_strangers();
        Page::new(&Notice::sorry(&problem)).failing(Some(&problem)).into_response()
    }
}

impl<E: Into<Problem>> From<E> for Sorry {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

/// With 303, so that no form is ever sent on.
pub(crate) fn redirect(location: &str) -> Response {
    (StatusCode::SEE_OTHER, [(LOCATION, location), (REFERRER_POLICY, "same-origin")]).into_response()
}

/// A message of the command line's, as a sentence.
pub(super) fn sentence(text: &str) -> String {
    let mut letters = text.trim_end_matches('.').chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}

pub(super) fn as_sentence(problem: Problem) -> Problem {
    Problem { detail: sentence(&problem.detail), ..problem }
}
