//! `limit`.

use narthex_server::model::{NewRaise, Raise};

use super::connect;
use crate::args::{LimitCommand, Options};
use crate::control::escape;
use crate::failure::Failure;

pub(super) async fn run(options: &Options, command: LimitCommand) -> Result<(), Failure> {
    let control = connect(options).await?;
    match command {
        LimitCommand::Raise { calls_per_hour, user, lasts } => {
            let raise: Raise =
                control.post("limits", &NewRaise { user, calls_per_hour, ttl_seconds: lasts.as_secs() }).await?;
            options.confirm_done(&raise, format_args!("Raised until {}.", raise.until))
        }
        LimitCommand::List => {
            let raises: Vec<Raise> = control.get("limits").await?;
            options.show_list(&raises, "No limit is raised.", ["FOR", "CALLS AN HOUR", "UNTIL"], row)
        }
        LimitCommand::Reset { user } => {
            let query = user.map(|user| format!("?user={}", escape(&user))).unwrap_or_default();
            let left: Vec<Raise> = control.delete(&format!("limits{query}")).await?;
            options.confirm_done(&left, "The role's limit applies again.")
        }
    }
}

fn row(Raise { user, calls_per_hour, until }: &Raise) -> [String; 3] {
    let calls = if *calls_per_hour == 0 { "no limit".into() } else { calls_per_hour.to_string() };
    [user.clone().unwrap_or("the whole org".into()), calls, until.clone()]
}
