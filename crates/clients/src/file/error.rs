//! Why a file cannot be read or edited. Lines are numbered but never quoted.

use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
#[error("{path}: {problem}")]
pub struct FileError {
    path: PathBuf,
    problem: Problem,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Problem {
    #[error(transparent)]
    Encoding(#[from] narthex_files::EncodingError),
    #[error("line {line} is not valid {format} ({cause}); correct it and try again")]
    Syntax { format: &'static str, line: usize, cause: String },
    #[error("{key:?} is defined on line {first} and again on line {line}; rename or remove one")]
    Duplicate { key: String, first: usize, line: usize },
    #[error("the file is not a JSON object; check that it is an MCP client's config file")]
    NotAnObject,
    #[error("`{0}` must map each server's name to its settings; correct it and try again")]
    NotATable(String),
    #[error("another server is already called `narthex`; rename it and try again")]
    NameTaken,
    #[error("the file's layout cannot be edited safely; change its `narthex` entry by hand")]
    Uneditable,
}

impl Problem {
    pub(crate) fn of(self, path: &Path) -> FileError {
        FileError { path: path.to_owned(), problem: self }
    }
}

/// The number of the line that holds a byte.
pub(super) fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}
