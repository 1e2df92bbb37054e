//! `channel`.

use narthex_server::model::{self, Channel, Target};

use super::connect;
use crate::args::{ChannelCommand, ChannelType, NewChannel, Options};
use crate::control::escape;
use crate::failure::Failure;
use crate::output::say;
use crate::prompt;

pub(super) async fn run(options: &Options, command: ChannelCommand) -> Result<(), Failure> {
    let control = connect(options).await?;
    match command {
        ChannelCommand::Add(new) => {
            let added: Channel = control.post("channels", &read(new)?).await?;
            let remark = format!("Added. `narthex channel test {}` tries it.", added.name);
            let Some(secret) = &added.secret else { return options.confirm_done(&added, remark) };
            say(format_args!("{remark} Its messages are signed with this secret, which is not shown again:"));
            options.show(&added, secret)
        }
        ChannelCommand::List => {
            let channels: Vec<Channel> = control.get("channels").await?;
            let row = |it: &Channel| {
                let gets = if it.alarms_only { "alarms" } else { "all" };
                [
                    it.name.clone(),
                    it.kind.clone(),
                    gets.into(),
                    it.waiting.to_string(),
                    it.last_error.clone().unwrap_or_default(),
                ]
            };
            let none = "Nobody is notified. `narthex channel add` changes that.";
            options.show_list(&channels, none, ["NAME", "TYPE", "GETS", "WAITING", "LAST ERROR"], row)
        }
        ChannelCommand::Test { name } => options.confirm_done(
            &control.act::<Channel>(&format!("channels/{}/test", escape(&name))).await?,
            "The message was taken.",
        ),
        ChannelCommand::Remove { name } => options.confirm_done(
            &control.delete::<Channel>(&format!("channels/{}", escape(&name))).await?,
            format_args!("Removed {name}."),
        ),
    }
}

fn read(new: NewChannel) -> Result<model::NewChannel, Failure> {
    let NewChannel { name, kind, chat, api_url, from, to, private_network, alarms_only, command } = new;
    let secret =
        |what| prompt::secret_value(what).map(|value| String::from_utf8_lossy(value.expose()).trim().to_owned());
    let (url, from) = (|| secret("its URL"), from.unwrap_or_default());
    let target = match kind {
        ChannelType::Slack => Target::Slack { url: url()? },
        ChannelType::Discord => Target::Discord { url: url()? },
        ChannelType::Telegram => {
            Target::Telegram { token: secret("the bot's token")?, chat: chat.unwrap_or_default(), api_url }
        }
        ChannelType::Email => Target::Email { url: url()?, from, to },
        ChannelType::Program => Target::Program { command, from, to },
        ChannelType::Webhook => Target::Webhook { url: url()?, secret: String::new() },
    };
    Ok(model::NewChannel { name, target, private_network, alarms_only })
}
