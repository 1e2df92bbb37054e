//! Things break, and nothing is lost.

mod crashes;
mod outages;
mod peers;
mod stopping;

use std::collections::BTreeSet;

use crate::support::*;

/// One call of `f__echo`, as a client with no session makes it. `None` unless it has succeeded.
fn echo(url: &str, token: &str, text: &str) -> Option<()> {
    let params = json!({"name": "f__echo", "arguments": {"text": text}});
    let body = json!({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}).to_string();
    let reply =
        try_send("POST", &format!("{url}/mcp"), &[("authorization", &format!("Bearer {token}"))], &body).ok()?;
    let response: Value = serde_json::from_str(&reply.try_text().ok()?).ok()?;
    (response["result"]["isError"] != true && response["result"]["content"][0]["text"].as_str()?.contains(text))
        .then_some(())
}

/// Each call that the server `f` has journalled has its intent in a log that verifies.
#[track_caller]
fn assert_all_recorded(home: &Home, journal: &[Value]) {
    let intents = home.audit("tools/call").into_iter().filter(|record| record["kind"] == "intent");
    let recorded: BTreeSet<_> = intents.map(|record| record["arguments"].to_string()).collect();
    let seen: Vec<_> =
        journal.iter().map(|entry| &entry["message"]).filter(|it| it["method"] == "tools/call").collect();
    assert!(!seen.is_empty());
    seen.iter().for_each(|call| assert!(recorded.contains(&call["params"]["arguments"].to_string()), "{call}"));
    assert_has(home.ok(&["audit", "verify"]), "is intact");
}

const UNLIMITED: &str = "roles.owner = { calls_per_hour = 0, org_calls_per_hour = 0 }\n";
