//! `secret`.

use std::collections::HashMap;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http::Method;
use narthex_config::check_secret_path;
use narthex_files::dotenv::Entry;
use narthex_server::model::{MAX_SECRET, NewSecret, Secret, SecretOptions};
use narthex_vault::Bound;
use serde_json::json;

use super::connect;
use crate::args::{Binding, Options, SecretCommand, Secrets};
use crate::failure::Failure;
use crate::output::{count, print_bytes, say};
use crate::prompt;

/// Of JSON. A file that is larger is stored in several parts.
const IMPORT_AT_ONCE: usize = 1 << 20;
/// Masking these would spoil ordinary output, and hide nothing.
const COMMON_SETTINGS: [&str; 4] = ["development", "production", "localhost", "127.0.0.1"];

pub(super) async fn run(options: &Options, Secrets { namespace, command }: Secrets) -> Result<(), Failure> {
    let here = SecretOptions { namespace, ..SecretOptions::default() };
    match command {
        SecretCommand::Set { path, kind, honey, plain, binding } => {
            let (route, control) = (
                route("secrets", &path, &SecretOptions { kind, honey, plain, bound: bound(binding), ..here })?,
                connect(options).await?,
            );
            let value = prompt::secret_value(&path)?;
            let stored: Secret = control.json(Method::PUT, &route, Bytes::copy_from_slice(value.expose())).await?;
            if !plain && value.expose_line().len() < narthex_vault::Scrubber::SHORTEST {
                say("warning: a value this short is not scrubbed from what servers send back");
            }
            options.confirm_done(&stored, format_args!("Stored {path} as version {}.", stored.version))
        }
        SecretCommand::Get { path, version } => {
            let route = route("secrets", &path, &SecretOptions { version, ..here })?;
            let value = connect(options).await?.bytes(Method::GET, &route, Bytes::new()).await?;
            match str::from_utf8(&value) {
                _ if !options.json => print_bytes(&value),
                Ok(text) => options.show(&json!({"path": path, "value": text}), ""),
                Err(_) => options.show(&json!({"path": path, "base64": BASE64_STANDARD.encode(&value)}), ""),
            }
        }
        SecretCommand::List => {
            let secrets: Vec<Secret> = connect(options).await?.get(&format!("secrets?{}", query(&here)?)).await?;
            let row = |it: &Secret| {
                [it.path.clone(), it.namespace.clone(), traits(it), it.updated_at.clone(), it.used_by.join(", ")]
            };
            let none = "There are no secrets. `narthex secret set PATH` stores one.";
            options.show_list(&secrets, none, ["PATH", "NAMESPACE", "TYPE", "UPDATED", "USED BY"], row)
        }
        SecretCommand::History { path } => {
            let route = route("secret-versions", &path, &here)?;
            let versions: Vec<Secret> = connect(options).await?.get(&route).await?;
            let row = |it: &Secret| [it.version.to_string(), traits(it), it.updated_at.clone()];
            options.show_list(&versions, "None of its versions decrypts.", ["VERSION", "TYPE", "STORED"], row)
        }
        SecretCommand::Rollback { path, version, to } => {
            let route = route("secret-versions", &path, &SecretOptions { version: version.or(to), ..here })?;
            let stored: Secret = connect(options).await?.act(&route).await?;
            options.confirm_done(
                &stored,
                format_args!("{path} has its earlier value again, as version {}.", stored.version),
            )
        }
        SecretCommand::Import { file, prefix, plain } => import(options, &here, &file, &prefix, &plain).await,
        SecretCommand::Remove { path } => {
            let route = route("secrets", &path, &here)?;
            if prompt::is_interactive()
                && !prompt::confirm(options, &format!("Remove {path} and its history for good?"))?
            {
                return Err(Failure::new("nothing was removed"));
            }
            let removed: Secret = connect(options).await?.delete(&route).await?;
            removed
                .used_by
                .iter()
                .for_each(|server| say(format_args!("warning: `{server}` needs it, and will now fail")));
            options.confirm_done(&removed, format_args!("Removed {path}."))
        }
    }
}

async fn import(
    options: &Options,
    here: &SecretOptions,
    file: &Path,
    prefix: &str,
    plain: &[String],
) -> Result<(), Failure> {
    let refuse = |why: String| Failure::new(format!("{}: {why}; nothing was stored", file.display()));
    let entries =
        crate::run::parse_env_file(file).map_err(|failure| Failure::new(format!("{failure}; nothing was stored")))?;
    if let Some(stranger) = plain.iter().find(|name| entries.iter().all(|entry| entry.name != **name)) {
        return Err(refuse(format!("it has no {stranger}")));
    }
    let (mut seen, mut secrets, mut empty) = (HashMap::new(), Vec::new(), Vec::new());
    for entry @ Entry { name, value, line, .. } in &entries {
        let path = format!("{prefix}{name}");
        check_secret_path(&path).map_err(|rule| refuse(format!("{name}, on line {line}: {rule}")))?;
        match seen.insert(name, entry) {
            Some(first) if first.value != *value => {
                return Err(refuse(format!("{name} has two values, on lines {} and {line}", first.line)));
            }
            Some(_) => {}
            None if value.trim_end_matches(['\r', '\n']).is_empty() => empty.push(&**name),
            None if value.len() > MAX_SECRET => {
                return Err(refuse(format!("{name}, on line {line}, is longer than {MAX_SECRET} bytes")));
            }
            None => secrets.push(NewSecret {
                path,
                value: value.clone(),
                plain: plain.contains(name) || COMMON_SETTINGS.contains(&&**value),
            }),
        }
    }

    let (control, mut stored, mut left) = (connect(options).await?, Vec::<Secret>::new(), &*secrets);
    while !left.is_empty() {
        let mut size = 0;
        let fitting = left.iter().take_while(|secret| {
            size += json!(secret).to_string().len();
            size < IMPORT_AT_ONCE
        });
        let part = left.split_off(..fitting.count().max(1));
        stored.extend(control.post::<Vec<Secret>>(&format!("secrets?{}", query(here)?), &part).await?);
    }
    if !empty.is_empty() {
        say(format_args!("Left out, since they are empty: {}.", empty.join(", ")));
    }
    let remark = format!("Stored {}. Their plain text remains in {}.", count(stored.len(), "secret"), file.display());
    options.confirm_done(&stored, remark)
}

fn bound(
    Binding { host, method, below, position, effect, private, private_network, unbind }: Binding,
) -> Option<String> {
    let bound = Bound {
        hosts: host,
        methods: method,
        paths: below,
        positions: position,
        effects: effect,
        private,
        private_network,
    };
    (unbind || !bound.hosts.is_empty()).then(|| json!((!unbind).then_some(bound)).to_string())
}

fn traits(Secret { traits, .. }: &Secret) -> String {
    let hosts = traits.bound.as_ref().map(|bound| format!("for {}", bound.hosts.join(" ")));
    let marks =
        [Some(traits.kind.name()), traits.honey.then_some("honey"), traits.plain.then_some("plain"), hosts.as_deref()];
    marks.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn route(collection: &str, path: &str, options: &SecretOptions) -> Result<String, Failure> {
    check_secret_path(path).map_err(Failure::Misuse)?;
    Ok(format!("{collection}/{path}?{}", query(options)?))
}

fn query(options: &SecretOptions) -> Result<String, Failure> {
    serde_urlencoded::to_string(options).map_err(Failure::new)
}
