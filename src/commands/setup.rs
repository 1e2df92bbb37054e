//! Making a home, for `init` and for any command that finds none.

use std::path::PathBuf;

use narthex_server::{Home, Protection, Setup};
use serde_json::json;

use crate::args::Options;
use crate::background::Keys;
use crate::failure::Failure;
use crate::output::say;
use crate::{environment, prompt};

/// Whether someone will be there to give a passphrase when the home is next opened.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unsealing {
    Attended,
    /// A desktop client starts us with no terminal.
    Unattended,
}

pub(super) async fn init(options: &Options) -> Result<(), Failure> {
    let home = environment::home()?;
    let setup = ensure_home(&home, &mut Keys::from_environment()?, Unsealing::Attended).await?;
    let (created, key_file, remark): (_, Option<PathBuf>, _) = match setup {
        Setup::Created { key_file } => (true, key_file, "Next: `narthex import` moves your MCP servers here.".into()),
        Setup::AlreadyThere => {
            (false, None, format!("{} is set up already; nothing was changed.", home.path().display()))
        }
    };
    options.confirm_done(&json!({"home": home.path(), "created": created, "key_file": key_file}), remark)
}

/// A passphrase that the person chooses here is left in `keys`.
pub(crate) async fn ensure_home(home: &Home, keys: &mut Keys, unsealing: Unsealing) -> Result<Setup, Failure> {
    if home.is_initialised() {
        return Ok(Setup::AlreadyThere);
    }
    if keys.passphrase.is_none() && unsealing == Unsealing::Attended && prompt::is_interactive() {
        keys.passphrase = prompt::new_passphrase()?;
    }
    let protection = match (keys.passphrase.clone(), unsealing) {
        (None, _) => Protection::KeyFile,
        (Some(passphrase), Unsealing::Attended) => Protection::Passphrase(passphrase),
        (Some(passphrase), Unsealing::Unattended) => Protection::Both(passphrase),
    };
    let setup = narthex_server::initialise(home, keys.database_url.as_deref(), protection).await?;
    if let Setup::Created { key_file } = &setup {
        say(format_args!("Created a Narthex home in {}.", home.path().display()));
        if let Some(path) = key_file {
            say(format_args!(
                "Generated the key file {}, which opens the vault without a passphrase.\n\
                 Keep a copy of it, apart from your backups of the home.",
                path.display()
            ));
        }
    }
    Ok(setup)
}
