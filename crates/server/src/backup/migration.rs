//! Moves a home from SQLite to PostgreSQL. Rows are copied as they are, so it needs no key.

use std::path::PathBuf;

use narthex_store::{Changes, Loading, Location, Store};
use tokio::sync::mpsc;

use crate::{Error, Lock};

/// The lock shows that no server is writing. Returns where the old database is left.
pub async fn migrate(lock: &Lock, url: &str) -> Result<PathBuf, Error> {
    let home = &lock.home;
    if !crate::home::is_postgres_url(url) {
        return Err(Error::Refused("--to must begin with postgres://".into()));
    }
    let Some(from @ Location::Sqlite(file)) = &home.database(None).ok().filter(|_| home.is_initialised()) else {
        return Err(Error::Refused(format!(
            "{} is not a home on SQLite; `backup` and `restore` move any other",
            home.path().display()
        )));
    };
    let (store, to) = (Store::reopen(from).await?, Location::Postgres(url.into()));
    let copied = copy(&store, &to).await;
    store.close().await;
    copied?;

    home.mark_initialised(&to)?;
    // Under its own name, it would pass for the home's database.
    let aside = file.with_extension("db.migrated");
    std::fs::rename(file, &aside).map_err(Error::file(file))?;
    Ok(aside)
}

async fn copy(from: &Store, to: &Location) -> Result<(), narthex_store::Error> {
    let (snapshot, (sender, mut pieces)) = (from.snapshot().await?, mpsc::channel::<String>(2));
    let mut loading = Loading::begin(to, snapshot.format).await?;
    let filling = async {
        while let Some(piece) = pieces.recv().await {
            loading.add(&piece).await?;
        }
        Ok(())
    };
    tokio::try_join!(snapshot.send(sender), filling)?;
    loading.finish(narthex_capsules::text_of, Changes::default()).await
}
