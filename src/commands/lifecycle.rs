//! `status`, `check`, `reload`, `seal`, `unseal` and `stop`.

use std::time::Duration;

use narthex_config::Config;
use narthex_server::Resident;
use narthex_server::model::Status;
use serde::Serialize;
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::{connect, login, servers};
use crate::args::Options;
use crate::control::Control;
use crate::failure::Failure;
use crate::output::count;
use crate::{daemon, environment, membership};

const STOP_WITHIN: Duration = Duration::from_secs(30);
const NOT_RUNNING: &str = "Narthex is not running. It starts when a client or a command needs it.";

#[derive(Serialize)]
struct Running {
    running: bool,
    #[serde(flatten)]
    status: Option<Status>,
}

pub(super) async fn status(options: &Options) -> Result<(), Failure> {
    let Some(control) = Control::find(options).await? else {
        if membership::only_server(&environment::home()?)?.is_some() {
            return login::show_daemon(options);
        }
        options.show(&Running::from(None), NOT_RUNNING)?;
        return Err(Failure::Shown);
    };
    let status: Status = control.get("status").await?;
    let place = if status.background { "in the background" } else { "in the foreground" };
    let mut text = format!("Narthex {} is running {place}, as process {}.\n", status.version, status.pid);
    text += &status.url.as_ref().map_or("HTTP:  off\n".into(), |url| format!("HTTP:  {url}/mcp\n"));
    text += if status.sealed { "Vault: sealed; run `narthex unseal`\n" } else { "Vault: unsealed\n" };
    if status.frozen {
        text += "Org:   frozen; an owner can run `narthex unfreeze`\n";
    }
    text.extend(status.audit_failure.iter().map(|failure| format!("Audit: {failure}\n")));
    text += &format!("\n{}", servers::describe(&status.servers));
    options.show(&Running::from(Some(status)), text)
}

pub(super) fn check(options: &Options) -> Result<(), Failure> {
    let home = environment::home()?;
    let file = home.path().join(narthex_config::FILE);
    if !file.exists() && !home.path().join(narthex_config::LOCAL_FILE).exists() {
        return Err(Failure::new(format!("there is no {}; `narthex init` writes one", file.display())));
    }
    let servers: Vec<_> = Config::load(home.path())?.servers.into_keys().collect();
    let text = format!("{} is valid, with {}.", file.display(), count(servers.len(), "server"));
    options.show(&json!({"ok": true, "servers": servers}), text)
}

pub(super) async fn reload(options: &Options) -> Result<(), Failure> {
    let status: Status = connect(options).await?.post("reload", &json!({})).await.map_err(|mut failure| {
        if let Failure::Problem(problem) = &mut failure {
            problem.detail += "\nThe old config stays in force.";
        }
        failure
    })?;
    let remark = format!("Reloaded, with {}.", count(status.servers.len(), "server"));
    options.confirm_done(&Running::from(Some(status)), remark)
}

pub(super) async fn seal(options: &Options) -> Result<(), Failure> {
    let status = connect(options).await?.post("seal", &json!({})).await?;
    options.confirm_done(&Running::from(Some(status)), "Sealed. Nothing runs until `narthex unseal`.")
}

pub(super) async fn unseal(options: &Options) -> Result<(), Failure> {
    let status = connect(options).await?.post("unseal", &json!({})).await?;
    options.confirm_done(&Running::from(Some(status)), "Unsealed.")
}

pub(super) async fn stop(options: &Options) -> Result<(), Failure> {
    let had_daemon = daemon::stop(&environment::home()?).await;
    let Some(control) = Control::find(options).await? else {
        return options
            .confirm_done(&Running::from(None), if had_daemon { "Stopped the daemon." } else { NOT_RUNNING });
    };
    let Status { pid, .. } = control.post("stop", &json!({})).await?;
    let deadline = Instant::now() + STOP_WITHIN;
    // The lock is free once its children have ended and its log is written. A bridge may have
    // started another server by then.
    while let Some(home) = control.home()
        && home.try_lock(Resident::Server)?.is_none()
        && !control.get::<Status>("status").await.is_ok_and(|status| status.pid != pid)
    {
        if Instant::now() > deadline {
            return Err(Failure::new(format!(
                "process {pid} has not stopped; see {}",
                home.log(Resident::Server).display()
            )));
        }
        sleep(Duration::from_millis(20)).await;
    }
    options.confirm_done(&Running::from(None), "Stopped.")
}

impl From<Option<Status>> for Running {
    fn from(status: Option<Status>) -> Self {
        Self { running: status.is_some(), status }
    }
}
