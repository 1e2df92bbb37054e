//! `token create`, `list` and `revoke`.

use narthex_server::model::{self, ProjectToken, Token};

use super::connect;
use crate::args::{NewToken, Options, TokenCommand};
use crate::control::escape;
use crate::failure::Failure;
use crate::output::say;

pub(super) async fn run(options: &Options, command: TokenCommand) -> Result<(), Failure> {
    let control = connect(options).await?;
    match command {
        TokenCommand::Create(NewToken {
            user,
            name,
            scope,
            ceiling,
            ttl,
            capsule,
            allow_uri,
            deny_uri,
            admin,
            metrics,
        }) => {
            let (scopes, ttl_seconds) = ((!scope.is_empty()).then_some(scope), ttl.map(|ttl| ttl.as_secs()));
            let capsules = (!capsule.is_empty()).then_some(capsule);
            let token: Token = control
                .post(
                    "tokens",
                    &model::NewToken {
                        user,
                        name,
                        scopes,
                        ceiling,
                        ttl_seconds,
                        admin,
                        metrics,
                        capsules,
                        allow_uris: allow_uri,
                        deny_uris: deny_uri,
                    },
                )
                .await?;
            if !options.json {
                let route = if admin {
                    "/v1"
                } else if metrics {
                    "/metrics"
                } else {
                    "/mcp"
                };
                say(format_args!(
                    "Created {}. Send it to {route} as `Authorization: Bearer`. It is shown only this once.",
                    token.id
                ));
            }
            options.show(&token, token.token.as_deref().unwrap_or_default())
        }
        TokenCommand::List => {
            let tokens: Vec<Token> = control.get("tokens").await?;
            let headings = ["ID", "NAME", "USER", "STATE", "EXPIRES", "MAY"];
            options.show_list(&tokens, "There are no tokens. `narthex token create` makes one.", headings, row)
        }
        TokenCommand::Revoke { id } => {
            if id.starts_with("ptk_") {
                let token: ProjectToken = control.delete(&format!("project-tokens/{}", escape(&id))).await?;
                return options.confirm_done(&token, format_args!("Revoked {id}."));
            }
            // It would otherwise travel in a URL.
            if !id.starts_with("tok_") {
                return Err(Failure::new("that is not a token's id; `narthex token list` shows them"));
            }
            let token: Token = control.delete(&format!("tokens/{}", escape(&id))).await?;
            options.confirm_done(&token, format_args!("Revoked {id}."))
        }
    }
}

fn row(token: &Token) -> [String; 6] {
    let may = if token.admin {
        "manage".into()
    } else if token.metrics {
        "read metrics".into()
    } else {
        super::grants::may_call(token.ceiling, &token.scopes, &token.capsules)
    };
    [
        token.id.clone(),
        token.name.clone(),
        token.user.clone(),
        token.state.clone(),
        token.expires_at.clone().unwrap_or("never".into()),
        may,
    ]
}
