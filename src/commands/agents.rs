//! `agent` and `device`.

use narthex_server::model::{Agent, AgentTerms, Applicant, Named, NewAgent};
use serde_json::json;

use super::connect;
use crate::args::{AgentCommand, DeviceCommand, Options, Terms};
use crate::control::escape;
use crate::failure::Failure;
use crate::output::say;
use crate::{environment, membership, prompt};

pub(super) async fn run(options: &Options, command: AgentCommand) -> Result<(), Failure> {
    match command {
        AgentCommand::Keygen => {
            let home = environment::home()?;
            let (key, path) = (membership::key_or_new(&home)?.public(), home.agent_key());
            say(format_args!(
                "The private key is in {}. An administrator enrols this with `narthex agent add NAME KEY`:",
                path.display()
            ));
            let described = json!({"public_key": key.to_string(), "fingerprint": key.fingerprint(), "agent_id": key.agent_id(), "path": path});
            options.show(&described, key)
        }
        AgentCommand::Add { name, key, public_key, user, terms } => {
            let typed =
                || prompt::secret_value("the public key").map(|key| String::from_utf8_lossy(key.expose()).into());
            let new =
                NewAgent { name, public_key: key.or(public_key).map_or_else(typed, Ok)?, user, terms: terms.into() };
            let added: Agent = connect(options).await?.post("agents", &new).await?;
            options.confirm_done(
                &added,
                format_args!("Added {} as {}, with the key {}.", added.name, added.id, added.fingerprint),
            )
        }
        AgentCommand::List => list(options, false).await,
        AgentCommand::Revoke { name } => revoke(options, &name).await,
    }
}

pub(super) async fn device(options: &Options, command: DeviceCommand) -> Result<(), Failure> {
    match command {
        DeviceCommand::Approve { code, terms } => {
            let (control, route) = (connect(options).await?, format!("devices/{}", escape(&code)));
            let Applicant { name, fingerprint, manages, source } = control.get(&route).await?;
            let more = if manages { " It also asks to manage Narthex as you." } else { "" };
            say(format_args!("{name}, at {}, has the key {fingerprint}.{more}", source.unwrap_or_default()));
            if (prompt::is_interactive() || manages)
                && !prompt::confirm(options, "Is that the key that `narthex login` shows?")?
            {
                return Err(Failure::new("it was not enrolled"));
            }
            let added: Agent = control.post(&format!("{route}/approve"), &AgentTerms::from(terms)).await?;
            options.confirm_done(&added, format_args!("Enrolled {}.", added.name))
        }
        DeviceCommand::Deny { code } => {
            let denied: Named = connect(options).await?.act(&format!("devices/{}/deny", escape(&code))).await?;
            options.confirm_done(&denied, format_args!("Denied {}.", denied.name))
        }
        DeviceCommand::List => list(options, true).await,
        DeviceCommand::Revoke { name } => revoke(options, &name).await,
    }
}

async fn list(options: &Options, only_devices: bool) -> Result<(), Failure> {
    let mut agents: Vec<Agent> = connect(options).await?.get("agents").await?;
    agents.retain(|agent| agent.device || !only_devices);
    let row = |it: &Agent| {
        let daemons: Vec<_> =
            it.daemons.iter().map(|daemon| format!("{} on {}", daemon.version, daemon.host)).collect();
        let state = if it.manages { format!("{}, manages", it.state) } else { it.state.clone() };
        [it.name.clone(), it.user.clone(), it.namespace.clone(), state, it.fingerprint.clone(), daemons.join(", ")]
    };
    let none = "There are none. `narthex login URL` enrols a machine.";
    options.show_list(&agents, none, ["NAME", "USER", "NAMESPACE", "STATE", "KEY", "DAEMONS"], row)
}

async fn revoke(options: &Options, name: &str) -> Result<(), Failure> {
    let revoked: Agent = connect(options).await?.delete(&format!("agents/{}", escape(name))).await?;
    options.confirm_done(&revoked, format_args!("Revoked {}. Its key will never work here again.", revoked.name))
}

impl From<Terms> for AgentTerms {
    fn from(Terms { namespace, scope, ceiling }: Terms) -> Self {
        Self { namespace, scopes: scope, ceiling }
    }
}
