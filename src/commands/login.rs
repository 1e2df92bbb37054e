//! `login`, `logout` and `daemon`.

use std::time::Duration;

use narthex_identity::SigningKey;
use narthex_server::model::{DEVICE_GRANT, MANAGE_SCOPE};
use narthex_upstream::attended::host_name;
use serde::Deserialize;
use serde_json::json;

use crate::args::{self, DaemonCommand, Options};
use crate::control::Control;
use crate::failure::Failure;
use crate::membership::{self, Issued, Login, TOKEN_ENDPOINT, form_headers, signed_form};
use crate::output::say;
use crate::{daemon, environment, prompt};

const SLOWER_BY: u64 = 5;

#[derive(Deserialize)]
struct Codes {
    device_code: String,
    user_code: String,
    verification_uri: String,
    interval: u64,
}

pub(super) async fn login(options: &Options, args::Login { url, name, admin }: args::Login) -> Result<(), Failure> {
    let (home, control) = (environment::home()?, Control::anonymous(&url)?);
    let (key, scope) = (membership::key_or_new(&home)?, if admin { MANAGE_SCOPE } else { "" });
    let name = name.unwrap_or_else(|| {
        host_name().chars().filter(|c| c.is_ascii_alphanumeric() || *c == '-' || *c == '.').take(64).collect()
    });
    let form = signed_form(
        &key,
        control.origin(),
        &[("public_key", &key.public().to_string()), ("name", &name), ("scope", scope)],
    )?;
    let Issued { agent_id, agent_name, .. } = match control.submit("/device/authorize", form_headers(), form).await {
        Ok(codes) => wait_for_a_person(&control, &key, codes).await?,
        // The server knows the key. Either an administrator has added it, or it was revoked.
        Err(known) if known.is("unauthorized_client") => {
            let form = signed_form(&key, control.origin(), &[("grant_type", "client_credentials"), ("scope", scope)])?;
            let issued = control.submit(TOKEN_ENDPOINT, form_headers(), form).await;
            issued.map_err(|failure| if failure.is("invalid_client") { known } else { failure })?
        }
        Err(failure) => return Err(failure),
    };
    let login = Login { url: control.origin().into(), agent_id, agent_name };
    narthex_files::write_atomically(&home.login(), &serde_json::to_vec(&login)?)?;
    daemon::stop(&home).await;
    options.confirm_done(
        &login,
        format_args!("Logged in as {}. Next: `narthex run --project NAME -- COMMAND`.", login.agent_name),
    )
}

async fn wait_for_a_person(control: &Control, key: &SigningKey, codes: Codes) -> Result<Issued, Failure> {
    let Codes { device_code, user_code, verification_uri, mut interval } = codes;
    say(format_args!("Open {verification_uri} and enter the code {user_code}"));
    say(format_args!("The page must show this key: {}", key.public().fingerprint()));
    let fields = [("grant_type", DEVICE_GRANT), ("device_code", &device_code), ("client_id", &key.public().agent_id())];
    let form = serde_urlencoded::to_string(fields).map_err(Failure::new)?;
    loop {
        tokio::time::sleep(Duration::from_secs(interval.clamp(1, 60))).await;
        match control.submit("/device/token", form_headers(), form.clone()).await {
            Err(failure) if failure.is("authorization_pending") => {}
            Err(failure) if failure.is("slow_down") || failure.is("temporarily_unavailable") => {
                interval = interval.saturating_add(SLOWER_BY)
            }
            decided => return decided,
        }
    }
}

pub(super) async fn logout(options: &Options) -> Result<(), Failure> {
    let home = environment::home()?;
    let files: Vec<_> = [home.agent_key(), home.login()].into_iter().filter(|file| file.exists()).collect();
    if !files.is_empty() && prompt::is_interactive() && !prompt::confirm(options, "Destroy this machine's key?")? {
        return Err(Failure::new("nothing was changed"));
    }
    daemon::stop(&home).await;
    files.iter().try_for_each(std::fs::remove_file)?;
    let remark = if files.is_empty() {
        "This machine is not logged in."
    } else {
        "Logged out. If the key was ever copied, revoke it at the server too."
    };
    options.confirm_done(&json!({"logged_in": false}), remark)
}

pub(super) async fn daemon(
    options: &Options,
    args::Daemon { command, background }: args::Daemon,
) -> Result<(), Failure> {
    match command {
        None => daemon::serve(background).await,
        Some(DaemonCommand::Status) => show_daemon(options),
        Some(DaemonCommand::Stop) => {
            let remark = if daemon::stop(&environment::home()?).await { "Stopped." } else { "No daemon is running." };
            options.confirm_done(&json!({"running": false}), remark)
        }
    }
}

pub(super) fn show_daemon(options: &Options) -> Result<(), Failure> {
    let home = environment::home()?;
    let Some(status) = daemon::status(&home) else {
        let login =
            membership::login(&home)?.map(|login| format!(" This machine is {} at {}.", login.agent_name, login.url));
        let text =
            format!("No daemon is running. `narthex run` starts one when it needs it.{}", login.unwrap_or_default());
        return options.show(&json!({"running": false}), text).and(Err(Failure::Shown));
    };
    let standing = match (&status.agent, &status.error) {
        (Some(agent), _) => {
            format!("It is attested as {agent}, and has {} running.", crate::output::count(status.runs, "command"))
        }
        (None, why) => format!("It is not attested: {}", why.as_deref().unwrap_or("the server has yet to answer")),
    };
    options.show(
        &status,
        format_args!(
            "The daemon {} is running as process {}, for {}.\n{standing}",
            status.version, status.pid, status.server
        ),
    )
}
