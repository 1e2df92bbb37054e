//! The moderation webhook, which sees each result before the model does.

use http::header::CONTENT_TYPE;
use narthex_config::{Config, Template};
use narthex_identity::DEFAULT_ORG;
use narthex_json::{Json, Object};
use narthex_mcp::translate::text_block;
use narthex_upstream::http::{Client, read_body};

use crate::fetch::to_webhook;
use crate::vault::Vault;

pub(crate) enum Ruling {
    Pass,
    Replace(Object),
    /// With the webhook's reason, which is for the log.
    Block(String),
}

/// Whatever goes wrong blocks. The webhook's secrets are those of the org `default`, since the operator set it up.
pub(crate) async fn moderate(
    url: &Template,
    config: &Config,
    vault: &Vault,
    client: &Client,
    report: Object,
) -> Ruling {
    let values = vault.keyring(DEFAULT_ORG).values().clone();
    let asking = async {
        let request = to_webhook(&values, url, &config.moderation.headers)?.header(CONTENT_TYPE, "application/json");
        let request = request.body(report.to_json().into_bytes()).map_err(|_| "its URL or a header is not valid")?;
        let (head, body) = client.send_once(request).await.map_err(|error| error.to_string())?.into_parts();
        if !head.status.is_success() {
            return Err(format!("it answered with HTTP status {}", head.status));
        }
        let body = read_body(body, config.limits.message_size).await.map_err(|error| error.to_string())?;
        let answer = Json::parse(body, config.limits.json_depth).ok().and_then(|answer| answer.as_object());
        answer
            .and_then(|answer| read(&answer, &report))
            .ok_or_else(|| "its answer is not pass, replace or block".to_owned())
    };
    let ruling = tokio::time::timeout(config.moderation.timeout, asking)
        .await
        .unwrap_or_else(|_| Err("it did not answer in time".into()));
    match ruling.unwrap_or_else(|why| Ruling::Block(format!("the webhook failed: {why}"))) {
        Ruling::Block(why) => Ruling::Block(values.sanitise(&why)),
        ruling => ruling,
    }
}

fn read(answer: &Object, report: &Object) -> Option<Ruling> {
    match &*answer.str("action")? {
        "pass" => Some(Ruling::Pass),
        "block" => Some(Ruling::Block(answer.str("reason").map_or("it gave no reason".into(), Into::into))),
        "replace" => {
            let as_text =
                || Some(Object::new().with("content", Json::array([text_block(&answer.str("text")?).into()])));
            answer
                .object("result")
                .or_else(|| as_text().filter(|_| report.str("method").as_deref() == Some("tools/call")))
                .map(Ruling::Replace)
        }
        _ => None,
    }
}
