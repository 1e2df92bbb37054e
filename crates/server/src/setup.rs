//! Makes a new home. Each step can be repeated, so one that was interrupted is simply run again.

use std::path::PathBuf;
use std::time::SystemTime;

use narthex_config::Config;
use narthex_identity::{DEFAULT_ORG, Directory};
use narthex_store::{INSTALLATION, Lock, SlotRow, Store};
use narthex_vault::Secret;

use crate::{Error, Home, vault};

/// The ways in which a new home can be unsealed. An `unseal_command` takes the place of a key file.
pub enum Protection {
    Passphrase(Secret),
    KeyFile,
    Both(Secret),
}

pub enum Setup {
    Created { key_file: Option<PathBuf> },
    AlreadyThere,
}

pub async fn initialise(home: &Home, database_url: Option<&str>, protection: Protection) -> Result<Setup, Error> {
    let _turn = home.lock_setup().await?;
    if home.is_initialised() {
        return Ok(Setup::AlreadyThere);
    }
    let location = home.database(database_url)?;
    let store = Store::open(&location).await?;
    let setup = fill(home, &store, protection).await;
    store.close().await;
    let setup = setup?;
    home.mark_initialised(&location)?;
    Ok(setup)
}

async fn fill(home: &Home, store: &Store, protection: Protection) -> Result<Setup, Error> {
    let config = home.path().join(narthex_config::FILE);
    if !config.exists() {
        narthex_files::write_atomically(&config, narthex_config::STARTER.as_bytes())?;
    }
    // Several nodes may be starting on an empty database.
    let lock = Lock::new(store, "setup");
    let (_turn, directory) = (lock.bare_turn().await?, Directory::load(store.clone()).await?);
    if directory.org(DEFAULT_ORG).is_err() {
        directory.add_org(DEFAULT_ORG, None, SystemTime::now()).await?;
    }
    if !store.rows::<SlotRow>(INSTALLATION).await?.is_empty() {
        return Ok(Setup::AlreadyThere);
    }
    Ok(Setup::Created { key_file: vault::create(home, store, &Config::load(home.path())?, protection).await? })
}
