//! `serve`: takes the home, opens it, and runs until it is told to stop.

use std::io::IsTerminal;
use std::time::Duration;

use narthex_config::Config;
use narthex_server::model::Status;
use narthex_server::{Exposure, Home, Lock, Resident, Server};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{Instant, sleep};

use super::setup::{self, Unsealing};
use crate::args::{Options, Serve};
use crate::background::{Keys, Report};
use crate::control::Control;
use crate::failure::Failure;
use crate::output::{print, say};
use crate::{environment, prompt};

const TAKE_OVER_WITHIN: Duration = Duration::from_secs(30);
const PASSPHRASE_ATTEMPTS: usize = 3;

struct Signals {
    interrupt: Signal,
    terminate: Signal,
    hang_up: Signal,
}

pub(super) async fn run(options: &Options, Serve { http, background }: Serve) -> Result<(), Failure> {
    prepare_process()?;
    let home = environment::home()?;
    if background { in_background(&home).await } else { in_foreground(options, &home, http).await }
}

async fn in_foreground(options: &Options, home: &Home, http: Option<String>) -> Result<(), Failure> {
    if let Some((_, status)) = running(options, home).await?.filter(|(_, status)| !status.background) {
        return Err(already_served(home, &status));
    }
    // Whatever can be refused is refused before anything is created, or a background server stopped.
    let (config, mut keys) = (Config::load(home.path())?, Keys::from_environment()?);
    let exposure =
        http.map(|address| Exposure::bind(&address, environment::allow_remote().as_deref(), &config)).transpose()?;
    setup::ensure_home(home, &mut keys, Unsealing::Attended).await?;

    let server =
        Server::open(take_over(options, home).await?, keys.database_url.as_deref(), config, exposure, false).await?;
    let sealed = match keys.passphrase.take() {
        None if server.needs_passphrase() => !(prompt::is_interactive() && unseal_by_prompt(&server).await?),
        passphrase => server.unseal(passphrase).await.map(|()| false)?,
    };
    let (signals, url) = (Signals::catch()?, server.listen()?);
    say(next_steps(home, url.as_deref(), sealed));
    offer_setup_link(home, &server).await?;
    if options.json {
        print(json!({"home": home.path(), "url": url, "sealed": sealed, "pid": std::process::id()}))?;
    }
    serve(server, signals).await;
    Ok(())
}

async fn in_background(home: &Home) -> Result<(), Failure> {
    // Out of the reach of the terminal and the process group of whoever started us.
    let _already_a_leader = rustix::process::setsid();
    let opened = async {
        let keys = Keys::from_stdin()?;
        let Some(lock) = home.try_lock(Resident::Server)? else { return Ok(None) };
        let server = Server::open(lock, keys.database_url.as_deref(), Config::load(home.path())?, None, true).await?;
        if !keys.stay_sealed && (keys.passphrase.is_some() || !server.needs_passphrase()) {
            server.unseal(keys.passphrase).await?;
        }
        let signals = Signals::catch()?;
        server.listen()?;
        Ok::<_, Failure>(Some((server, signals)))
    }
    .await;
    Report::send(&opened)?;
    if let Some((server, signals)) = opened? {
        tracing::info!("started in the background as process {}", std::process::id());
        serve(server, signals).await;
    }
    Ok(())
}

async fn serve(server: Server, mut signals: Signals) {
    let on_signals = async {
        loop {
            tokio::select! {
                _ = signals.interrupt.recv() => return false,
                _ = signals.terminate.recv() => return true,
                _ = signals.hang_up.recv() => match server.reload().await {
                    Ok(()) => tracing::info!("reloaded the config"),
                    Err(why) => tracing::error!("the old config stays in force: {why}"),
                },
            }
        }
    };
    let is_terminated = tokio::select! {
        is_terminated = on_signals => is_terminated,
        () = server.until_done() => false,
    };
    if is_terminated {
        server.drain().await;
    }
    server.shut_down().await;
}

/// A background server gives way. Its bridges find us on the same socket.
pub(super) async fn take_over(options: &Options, home: &Home) -> Result<Lock, Failure> {
    let deadline = Instant::now() + TAKE_OVER_WITHIN;
    while Instant::now() < deadline {
        if let Some(lock) = home.try_lock(Resident::Server)? {
            return Ok(lock);
        }
        match running(options, home).await? {
            Some((control, status)) if status.background => _ = control.post::<Status>("stop", &json!({})).await,
            Some((_, status)) => return Err(already_served(home, &status)),
            None => {}
        }
        sleep(Duration::from_millis(20)).await;
    }
    Err(Failure::new(format!("another process holds {} and does not answer; end it first", home.path().display())))
}

async fn running(options: &Options, home: &Home) -> Result<Option<(Control, Status)>, Failure> {
    let Some(control) = Control::find_in(options, home.clone()).await? else { return Ok(None) };
    Ok(control.get("status").await.ok().map(|status| (control, status)))
}

fn already_served(home: &Home, status: &Status) -> Failure {
    Failure::new(format!("process {} is serving {} already; `narthex stop` ends it", status.pid, home.path().display()))
}

async fn unseal_by_prompt(server: &Server) -> Result<bool, Failure> {
    for _ in 1..PASSPHRASE_ATTEMPTS {
        match server.unseal(prompt::passphrase()?).await {
            Err(narthex_server::Error::WrongPassphrase) => say("That is not the passphrase."),
            unsealed => return Ok(unsealed.map(|()| true)?),
        }
    }
    Ok(server.unseal(prompt::passphrase()?).await.map(|()| true)?)
}

/// The link makes an owner of whoever has it, and stderr that is no terminal ends up in logs.
async fn offer_setup_link(home: &Home, server: &Server) -> Result<(), Failure> {
    let file = home.setup_link();
    let _there_may_be_none = std::fs::remove_file(&file);
    match server.setup_link().await {
        Ok(None) => {}
        Ok(Some(link)) if std::io::stderr().is_terminal() => {
            say(format_args!("\nTo sign in from a browser, choose a password at\n  {link}"))
        }
        Ok(Some(link)) => {
            narthex_files::write_atomically(&file, format!("{link}\n").as_bytes())?;
            say(format_args!("\nTo sign in from a browser, open the one-time link in {}.", file.display()));
        }
        Err(why) => say(format_args!("warning: there is no link for the first owner: {why}")),
    }
    Ok(())
}

fn next_steps(home: &Home, url: Option<&str>, sealed: bool) -> String {
    let mut text = match url {
        Some(url) => format!("Narthex is serving {url}/mcp from {}.\n", home.path().display()),
        None => format!(
            "Narthex is serving stdio clients from {}. No port is open; `--http` opens one.\n",
            home.path().display()
        ),
    };
    text += "\nNext, in another terminal:\n";
    if sealed {
        text += "  narthex unseal           the vault is sealed, and nothing runs until it is open\n";
    }
    text += "  narthex import           move your MCP servers here, and their secrets into the vault\n";
    text += "  narthex install CLIENT   point Claude, Cursor, Codex or another client at Narthex\n";
    if url.is_some() {
        text += "  narthex token create     make a bearer token for an HTTP client\n";
    }
    text
}

/// For a server or a daemon. All but the log is best effort.
pub(crate) fn prepare_process() -> Result<(), Failure> {
    let log = tracing_subscriber::fmt()
        .with_max_level(environment::log_level()?)
        .with_target(false)
        .with_writer(std::io::stderr);
    if environment::logs_json()? {
        log.json().flatten_event(true).init();
        crate::output::say_through_the_log();
    } else {
        log.init();
    }
    // Our children run as the same user, and could otherwise read our memory and environment.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable);
    let _ = setrlimit(Resource::Core, Rlimit { current: Some(0), ..getrlimit(Resource::Core) });
    // Under any limit, allocations would fail once it was reached. The keys are locked by themselves in any case.
    #[cfg(target_os = "linux")]
    if getrlimit(Resource::Memlock).current.is_none() {
        use rustix::mm::{MlockAllFlags, mlockall};
        let _ = mlockall(MlockAllFlags::CURRENT | MlockAllFlags::FUTURE | MlockAllFlags::ONFAULT);
    }
    let files = getrlimit(Resource::Nofile);
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit { current: files.current.max(files.maximum.map(|most| most.min(65_536))), ..files },
    );
    Ok(())
}

impl Signals {
    fn catch() -> std::io::Result<Self> {
        let [interrupt, terminate, hang_up] =
            [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()].map(signal);
        Ok(Self { interrupt: interrupt?, terminate: terminate?, hang_up: hang_up? })
    }
}
