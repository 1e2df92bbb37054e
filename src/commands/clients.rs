//! `client`.

use narthex_server::model::{Client, NewClient};

use super::connect;
use crate::args::{ClientCommand, Options};
use crate::control::escape;
use crate::failure::Failure;
use crate::output::{brief, say};

pub(super) async fn run(options: &Options, command: ClientCommand) -> Result<(), Failure> {
    let control = connect(options).await?;
    match command {
        ClientCommand::List => {
            let clients: Vec<Client> = control.get("clients").await?;
            let if_empty = "There are no clients. One appears here when someone first signs in with it.";
            options.show_list(&clients, if_empty, ["ID", "NAME", "STATE", "BY", "RETURNS TO"], row)
        }
        ClientCommand::Add { name, redirect_uri, confidential, metadata } => {
            let document = metadata.map(|path| {
                let text = std::fs::read(&path)
                    .map_err(Failure::from)
                    .and_then(|bytes| narthex_files::decode(&bytes).map_err(Failure::new));
                text.map_err(|why| Failure::new(format!("{}: {why}", path.display())))
            });
            let new = NewClient { name, redirect_uris: redirect_uri, confidential, document: document.transpose()? };
            let client: Client = control.post("clients", &new).await?;
            if client.client_secret.is_some() && !options.json {
                say("The secret is shown only this once.");
            }
            let secret =
                client.client_secret.as_ref().map(|secret| format!("\nclient_secret: {secret}")).unwrap_or_default();
            options.show(&client, format_args!("client_id:     {}{secret}", client.id))
        }
        ClientCommand::Approve { id } => {
            let client: Client = control.act(&format!("clients/{}/approve", escape(&id))).await?;
            options.confirm_done(
                &client,
                format_args!("Approved {}, which returns to {}.", client.name, client.redirect_uris.join(", ")),
            )
        }
        ClientCommand::Revoke { id } => {
            let client: Client = control.act(&format!("clients/{}/revoke", escape(&id))).await?;
            options.confirm_done(
                &client,
                format_args!("Revoked {}, and every grant that it had in this org.", client.name),
            )
        }
    }
}

fn row(client: &Client) -> [String; 5] {
    let by = client.by.clone().unwrap_or("-".into());
    [client.id.clone(), brief(&client.name, 32), client.state.clone(), by, client.redirect_uris.join(" ")]
}
