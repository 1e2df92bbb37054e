//! Why a server stays in its client's config.

/// Each reason reads as a sentence about the server. It names keys and variables, never values.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Stays {
    #[error("it is Narthex itself")]
    IsNarthex,
    #[error("it is disabled; enable it in the client and import again")]
    Disabled,
    #[error("it needs the variable {0}, which is not set here; set it and import again")]
    UnsetVariable(String),
    #[error("it asks for {0}, one of Narthex's own credentials, which no server is given")]
    OwnCredential(String),
    #[error(
        "it uses ${{{0}:…}}, which only the client can fill in; \
         use ${{env:NAME}} instead, set NAME and import again"
    )]
    ClientVariable(&'static str),
    #[error(
        "{0} depends on the workspace that each window has open; \
         to share one directory, use an absolute path and import again"
    )]
    Workspace(String),
    #[error("its project's directory no longer exists; remove the entry if it is not needed")]
    ProjectGone,
    #[error("its command {0:?} was not found; install it or give its full path, and import again")]
    CommandNotFound(String),
    #[error("the client reads its variables from `envFile`; move them to `env` and import again")]
    EnvFile,
    #[error("it signs in with OAuth (`{0}`), and the client holds that login")]
    OAuth(&'static str),
    #[error("it relies on the client's `{0}` setting, which would be lost")]
    ClientFeature(&'static str),
    #[error("its transport is not one that Narthex speaks: stdio, Streamable HTTP or SSE")]
    UnsupportedTransport,
    #[error("its address is link-local, and Narthex never connects to those")]
    LinkLocal,
    #[error("it is a Zed extension with no command, so only Zed can start it")]
    ZedExtension,
    #[error("its entry is malformed: {0}; correct it and import again")]
    Malformed(String),
}
