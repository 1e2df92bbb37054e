//! How a command fails, and what its user is told.

use std::io;
use std::process::ExitCode;

use narthex_server::model::Problem;

use crate::output::say;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    /// The command line itself is wrong.
    #[error("{0}")]
    Misuse(String),
    #[error("{0}")]
    Failed(String),
    #[error("{}", .0.detail)]
    Problem(Problem),
    /// The command's own output has said why.
    #[error("it failed")]
    Shown,
    /// A child of `run` has ended, and we pass its exit code on.
    #[error("it ended with {0}")]
    Exit(u8),
    /// Whoever read our output has had enough of it, as `head` does.
    #[error("stdout is closed")]
    OutputClosed,
}

impl Failure {
    pub(crate) fn new(message: impl ToString) -> Self {
        Self::Failed(message.to_string())
    }

    pub(crate) fn problem(code: &str, detail: impl ToString) -> Self {
        Self::Problem(Problem { code: code.into(), detail: detail.to_string() })
    }

    pub(crate) fn is(&self, code: &str) -> bool {
        matches!(self, Self::Problem(problem) if problem.code == code)
    }

    /// Whether the server said no for good, as opposed to not being there, or not for now.
    pub(crate) fn is_final(&self) -> bool {
        matches!(self, Self::Problem(_)) && !self.is("connection_paused")
    }

    pub(crate) fn report(self, json: bool) -> ExitCode {
        let (code, exit) = match &self {
            Self::OutputClosed => return ExitCode::SUCCESS,
            Self::Shown => return ExitCode::FAILURE,
            Self::Exit(code) => return (*code).into(),
            Self::Misuse(_) => ("misuse", ExitCode::from(2)),
            Self::Failed(_) => ("failed", ExitCode::FAILURE),
            Self::Problem(problem) if problem.code == "invalid_request" => (&*problem.code, ExitCode::from(2)),
            Self::Problem(problem) => (&*problem.code, ExitCode::FAILURE),
        };
        match json {
            true => say(serde_json::json!({"code": code, "detail": self.to_string()})),
            false => say(format_args!("error: {self}")),
        }
        exit
    }
}

/// These all say what went wrong and what to do.
macro_rules! explains_itself {
    ($($error:ty),+) => {$(
        impl From<$error> for Failure {
            fn from(error: $error) -> Self {
                Self::new(error)
            }
        }
    )+};
}

explains_itself!(
    io::Error,
    serde_json::Error,
    narthex_clients::FileError,
    narthex_config::Error,
    narthex_files::WriteError,
    narthex_server::Error,
    narthex_vault::Error
);
