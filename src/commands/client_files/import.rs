//! `import`: tries each of a client's servers out here, and keeps those that work.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use narthex_clients::{Client, ConfigFile, Entry, Machine, Server, ServerName};
use narthex_config::Config;
use narthex_server::model::{AddedServer, NewServer};

use super::report::{self, Fate, FileReport, Line, Moved};
use super::{IMPORTS, Imported, canonical, connect, connect_if_set_up, keep, read, recall};
use crate::args::Options;
use crate::control::Control;
use crate::failure::Failure;
use crate::output::say;
use crate::{environment, prompt};

/// How many numbered names are tried before we give up on an entry.
const MAX_NAMES: usize = 100;

struct Source {
    path: PathBuf,
    client: Option<Client>,
    /// A repository's file, which nobody asked for by name. Probing it runs its commands.
    needs_consent: bool,
}

struct Importer {
    machine: Machine,
    /// `None` in a dry run.
    control: Option<Control>,
    imported: Vec<Imported>,
    /// The servers that are here, or would be.
    names: BTreeSet<String>,
    /// Those that were just imported, and have tools with no label.
    to_review: Vec<String>,
}

pub(crate) async fn import(options: &Options, file: Option<PathBuf>, dry_run: bool) -> Result<(), Failure> {
    let machine = Machine::from_process()?;
    let sources = sources(file, &machine)?;
    let files: Vec<_> = sources.iter().map(|source| parse(&source.path)).collect();
    let names = Config::load(environment::home()?.path())?.servers.into_keys().map(|name| name.to_string()).collect();
    let has_work = files.iter().flatten().any(|file| !file.entries().is_empty());
    let control = if has_work && !dry_run { Some(connect(options).await?) } else { connect_if_set_up(options).await? };
    let imported = recall(control.as_ref(), IMPORTS).await?;
    let mut importer =
        Importer { imported, machine, control: control.filter(|_| !dry_run), names, to_review: Vec::new() };

    let (mut reports, mut unreadable) = (Vec::new(), Vec::new());
    for (source, file) in sources.into_iter().zip(files) {
        match file {
            Ok(file) => reports.push(importer.import_file(options, source, &file).await?),
            Err(failure) => unreadable.push(failure.to_string()),
        }
    }
    if !reports.is_empty() {
        options.show(&reports, report::describe(&reports, dry_run))?;
    }
    if let Some(control) = &importer.control {
        crate::commands::review::offer(options, control, &importer.to_review).await?;
    }
    if unreadable.is_empty() { Ok(()) } else { Err(Failure::Failed(unreadable.join("\n"))) }
}

fn sources(file: Option<PathBuf>, machine: &Machine) -> Result<Vec<Source>, Failure> {
    if let Some(file) = file {
        let client = narthex_clients::identify(&file, machine).map(|location| location.client);
        return Ok(vec![Source { path: machine.cwd.join(file), client, needs_consent: false }]);
    }
    let source = |found: narthex_clients::Location| Source {
        path: found.path,
        client: Some(found.client),
        needs_consent: found.project.is_some(),
    };
    let found: Vec<_> = narthex_clients::find(machine).into_iter().map(source).collect();
    match found.is_empty() {
        true => Err(Failure::new(
            "no client's config file was found; name one with `narthex import FILE`, or use `narthex server add`",
        )),
        false => Ok(found),
    }
}

fn parse(path: &Path) -> Result<ConfigFile, Failure> {
    let bytes = read(path)?.ok_or_else(|| Failure::new(format!("there is no file {}", path.display())))?;
    Ok(ConfigFile::parse(path, bytes.expose())?)
}

impl Importer {
    async fn import_file(
        &mut self,
        options: &Options,
        source: Source,
        file: &ConfigFile,
    ) -> Result<FileReport, Failure> {
        let Source { path, client, needs_consent } = source;
        let entries: Vec<_> = file.entries().iter().filter(|entry| !entry.is_narthex()).collect();
        let question = format!("{} belongs to this project. Run its servers and import them?", path.display());
        let allowed =
            !needs_consent || self.control.is_none() || entries.is_empty() || prompt::confirm(options, &question)?;
        let mut servers = Vec::new();
        for entry in entries {
            let fate = match allowed {
                true => self.import_entry(&path, entry).await?,
                false => {
                    Fate::stays("importing a project's file runs its commands; to agree, name the file or use --yes")
                }
            };
            servers.push(Line { entry: entry.display_name(), fate });
        }
        Ok(FileReport { file: path, client, servers })
    }

    async fn import_entry(&mut self, file: &Path, entry: &Entry) -> Result<Fate, Failure> {
        let before = self
            .imported
            .iter()
            .find(|before| before.came_from(file, entry) && self.names.contains(&before.server))
            .cloned();
        let wanted = entry.server_name();
        let candidates = before.iter().map(|before| ServerName::new(&before.server)).chain(wanted.candidates());
        for name in candidates.take(MAX_NAMES) {
            let server = match entry.translate(&self.machine, &name) {
                Ok(server) => server,
                Err(reason) => return Ok(Fate::stays(reason)),
            };
            let was_this_entry = before.as_ref().filter(|before| before.server == name.as_str());
            // Whoever has since changed the server or its secrets here knows better than an old file.
            if was_this_entry.is_some_and(|before| before.fingerprint == entry.fingerprint()) {
                return Ok(Fate::Unchanged(Moved::new(&name, server, None)));
            }
            let Some(control) = &self.control else {
                match self.names.insert(name.to_string()) || was_this_entry.is_some() {
                    true => return Ok(Fate::WouldImport(Moved::new(&name, server, None))),
                    false => continue,
                }
            };
            say(format_args!("Trying {}…", entry.display_name()));
            // A server that two clients' entries led to is not this entry's to change.
            let is_its_own = was_this_entry.is_some()
                && self.imported.iter().filter(|other| other.server == name.as_str()).count() == 1;
            let added = match add(control, &name, &server, is_its_own).await {
                Ok(added) => added,
                // Under a second name it would be free of the rules that were set for it here.
                Err(failure) if failure.is("conflict") && is_its_own => {
                    return Ok(Fate::stays(format!(
                        "it has changed since it was imported as `{name}`; change that in narthex.toml, or `narthex server remove {name}` and import again"
                    )));
                }
                Err(failure) if failure.is("conflict") => continue,
                Err(failure)
                    if ["probe_failed", "invalid_config", "invalid_request"].iter().any(|code| failure.is(code)) =>
                {
                    return Ok(Fate::stays(failure));
                }
                Err(failure) => return Err(failure),
            };
            self.imported.retain(|before| !before.came_from(file, entry));
            let (id, fingerprint) = (entry.id().clone(), entry.fingerprint());
            self.imported.push(Imported { file: canonical(file), id, fingerprint, server: added.name.clone() });
            keep(control, IMPORTS, &self.imported).await?;
            self.to_review.extend((added.unlabelled > Some(0)).then(|| added.name.clone()));
            self.names.insert(added.name);
            return Ok(Fate::Imported(Moved::new(&name, server, added.tools)));
        }
        Ok(Fate::stays("too many servers here have its name; rename it and import again"))
    }
}

async fn add(
    control: &Control,
    name: &ServerName,
    server: &Server,
    replace_secrets: bool,
) -> Result<AddedServer, Failure> {
    let definition = toml::Table::try_from(&server.definition).map_err(Failure::new)?;
    let secrets = server.secrets.iter().map(|secret| (secret.path.clone(), secret.value.expose().into())).collect();
    control
        .post("servers", &NewServer { name: name.to_string(), definition, secrets, probe: true, replace_secrets })
        .await
}
