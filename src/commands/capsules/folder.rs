//! `capsule import` and `capsule export`. Files go in and come out byte for byte, and nothing outside the folder is
//! read or written, whatever a link, a manifest or the server says.

use std::io;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use narthex_capsules::SCHEMES;
use narthex_capsules::layout::{Facts, Item, MANIFEST, Manifest};
use narthex_files::Folder;
use narthex_server::model::{Capsule, CapsuleSettings, ENTRY_PAGE, ENTRY_PAGE_BYTES, Entry, Imported};
use serde::Serialize;

use super::route;
use crate::args::Options;
use crate::control::{Control, escape};
use crate::failure::Failure;
use crate::output::{count, say};
use crate::prompt;

const MAX_MANIFEST: u64 = 256 << 20;

#[derive(Serialize)]
struct Line {
    file: String,
    #[serde(flatten)]
    fate: Imported,
}

pub(super) async fn import(options: &Options, control: &Control, name: &str, path: &Path) -> Result<(), Failure> {
    let (capsule, folder): (Capsule, _) = (control.get(&route(name, "")).await?, Folder::open(path).map_err(at(path))?);
    let (listing, manifest) = (folder.list().map_err(at(path))?, manifest(control, &capsule, &folder, path).await?);
    for (file, why) in listing.passed_over.iter().filter(|(file, _)| file != MANIFEST && !options.json) {
        say(format_args!("Passed over {}: {why}.", narthex_audit::printable(file)));
    }
    let (mut lines, mut batch) = (Vec::new(), Vec::<Entry>::new());
    for (file, facts) in listing.files.iter().zip(manifest.entries(&listing.files)) {
        match facts
            .map_err(|error| error.to_string())
            .and_then(|facts| read(&folder, file, facts, capsule.max_entry_size))
        {
            Ok(entry) => batch.push(entry),
            Err(why) => {
                let fate = Imported { uri: String::new(), outcome: "refused".into(), version: None, reason: Some(why) };
                lines.push(Line { file: file.clone(), fate });
            }
        }
        let is_full = batch.len() == ENTRY_PAGE
            || batch.iter().map(|entry| entry.content.len()).sum::<usize>() >= ENTRY_PAGE_BYTES;
        if !batch.is_empty() && (is_full || Some(file) == listing.files.last()) {
            let fates: Vec<Imported> =
                control.post(&route(name, &format!("/entries?overwrite={}", options.yes)), &batch).await?;
            lines.extend(
                batch
                    .drain(..)
                    .zip(fates)
                    .map(|(entry, fate)| Line { file: entry.imported_as.unwrap_or_default(), fate }),
            );
        }
    }
    let total = |outcome: &str| lines.iter().filter(|line| line.fate.outcome == outcome).count();
    let refusal = |line: &Line| {
        Some(format!("Refused {}: {}.\n", narthex_audit::printable(&line.file), line.fate.reason.as_ref()?))
    };
    let (refusals, written) = (lines.iter().filter_map(refusal).collect::<String>(), count(total("written"), "file"));
    options.confirm_done(
        &lines,
        format_args!(
            "{refusals}Wrote {written} to {name}; {} unchanged, {} refused.",
            total("unchanged"),
            total("refused")
        ),
    )?;
    if total("refused") > 0 { Err(Failure::Shown) } else { Ok(()) }
}

/// The capsule gains the schemes that it was exported with.
async fn manifest(control: &Control, capsule: &Capsule, folder: &Folder, path: &Path) -> Result<Manifest, Failure> {
    let path = path.join(MANIFEST);
    let parse = |bytes: Vec<u8>| {
        let text = narthex_files::decode(&bytes).map_err(io::Error::other)?;
        Manifest::parse(&text).map_err(io::Error::other)
    };
    let found =
        folder.read(MANIFEST, MAX_MANIFEST).and_then(|bytes| bytes.map(parse).transpose()).map_err(at(&path))?;
    let (mut manifest, own) = (found.unwrap_or(Manifest::new(Vec::new())), own_schemes(capsule));
    manifest.schemes.retain(|scheme| !own.contains(scheme));
    let lacks_some = !manifest.schemes.is_empty();
    manifest.schemes.extend(own);
    if lacks_some {
        let settings = CapsuleSettings { schemes: Some(manifest.schemes.clone()), ..CapsuleSettings::default() };
        let added = control.put::<Capsule>(&route(&capsule.name, ""), &settings).await;
        added.map_err(|why| Failure::new(format!("{}: its schemes cannot be added: {why}", path.display())))?;
    }
    Ok(manifest)
}

fn read(folder: &Folder, file: &str, facts: Facts, max_size: usize) -> Result<Entry, String> {
    let body = folder.read(file, max_size as u64 + 1).map_err(|error| error.to_string())?.ok_or("it is gone")?;
    match body.len() <= max_size {
        true => Ok(Entry { facts, imported_as: Some(file.into()), content: BASE64_STANDARD.encode(body) }),
        false => Err(format!("an entry holds at most {max_size} bytes (capsules.max_entry_size)")),
    }
}

pub(super) async fn export(options: &Options, control: &Control, name: &str, path: &Path) -> Result<(), Failure> {
    let (capsule, mut entries): (Capsule, Vec<(Entry, Vec<u8>)>) = (control.get(&route(name, "")).await?, Vec::new());
    loop {
        let after =
            entries.last().map(|(last, _)| format!("?after={}", escape(last.facts.uri.as_str()))).unwrap_or_default();
        let page: Vec<Entry> = control.get(&route(name, &format!("/entries{after}"))).await?;
        if page.is_empty() {
            break;
        }
        for mut entry in page {
            let body = BASE64_STANDARD.decode(std::mem::take(&mut entry.content)).map_err(Failure::new)?;
            entries.push((entry, body));
        }
    }
    let items: Vec<_> = entries
        .iter()
        .map(|(entry, body)| Item { facts: &entry.facts, imported_as: entry.imported_as.as_deref(), body })
        .collect();
    // An entry may have outlasted its scheme.
    let used =
        items.iter().map(|item| item.facts.uri.scheme()).filter(|scheme| !SCHEMES.contains(scheme)).map(String::from);
    let schemes: std::collections::BTreeSet<_> = used.chain(own_schemes(&capsule)).collect();
    let mut manifest = Manifest::new(schemes.into_iter().collect());
    let (files, noted) = (manifest.arrange(&items), serde_json::to_string_pretty(&manifest)? + "\n");
    let folder = std::fs::create_dir_all(path).and_then(|()| Folder::open(path)).map_err(at(path))?;
    // An old manifest would otherwise speak for the new files.
    let has_manifest = !manifest.is_needless() || folder.read(MANIFEST, 0).map_err(at(path))?.is_some();
    let contents = files.iter().map(String::as_str).zip(items.iter().map(|item| item.body));
    write(
        options,
        &folder,
        path,
        &contents.chain(has_manifest.then_some((MANIFEST, noted.as_bytes()))).collect::<Vec<_>>(),
    )?;
    let lines: Vec<_> =
        files.iter().zip(&items).map(|(file, item)| serde_json::json!({"file": file, "uri": item.facts.uri})).collect();
    options.confirm_done(&lines, format_args!("Exported {} to {}.", count(lines.len(), "file"), path.display()))
}

/// All is looked at before anything is written.
fn write(options: &Options, folder: &Folder, path: &Path, contents: &[(&str, &[u8])]) -> Result<(), Failure> {
    let (mut due, mut differing) = (Vec::new(), Vec::<&str>::new());
    for (file, body) in contents {
        let old = folder.read(file, body.len() as u64 + 1).map_err(at(&path.join(file)))?;
        if old.as_deref() != Some(body) {
            due.push((file, body));
            differing.extend(old.map(|_| *file));
        }
    }
    if let Some(first) = differing.first() {
        let clash = format!("{} in the folder would be replaced, such as {first}", count(differing.len(), "file"));
        if !prompt::confirm(options, &format!("{clash}. Go on?"))? {
            return Err(Failure::new(format!("{clash}; nothing was written. Choose an empty folder, or add --yes")));
        }
    }
    due.into_iter().try_for_each(|(file, body)| folder.write(file, body).map_err(at(&path.join(file))))
}

fn own_schemes(capsule: &Capsule) -> Vec<String> {
    capsule.schemes.iter().filter(|scheme| !SCHEMES.contains(&scheme.as_str())).cloned().collect()
}

fn at(path: &Path) -> impl FnOnce(io::Error) -> Failure {
    move |error| Failure::new(format!("{}: {error}", path.display()))
}
