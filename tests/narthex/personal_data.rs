//! Tools that hold personal data, and masking it.

use crate::support::*;

#[test]
fn a_pii_tool_needs_its_scope_and_its_user_enabled_and_each_change_asks() {
    let labels =
        "flow = 'off'\ntools.find = { effect = 'read', pii = true }\ntools.edit = { effect = 'write', pii = true }";
    let gateway = Gateway::scripted(json!({"tools": {"find": {}, "edit": {}}}), labels);
    let (agent, shown) =
        (gateway.agent(Era::Modern), |scopes| gateway.agent_with(Era::Modern, &["--scope", scopes]).tools().join(" "));
    assert_eq!((agent.tools().len(), refusal(&agent.call("s__find", json!({})))), (0, "not_allowed"));
    gateway.ok(&["user", "enable", "owner", "--pii"]);
    assert_eq!(["content:read,content:write", "users:read", "users:write"].map(shown), ["", "s__find", "s__edit"]);
    assert_eq!(text(&agent.call("s__find", json!({}))), "ran");

    let id = held(&agent.call("s__edit", json!({})));
    gateway.run(&["approvals", "approve", &id, "--remember", "1h"]).fails(1, "cannot be remembered");
    gateway.ok(&["approvals", "approve", &id]);
    assert_eq!(text(&agent.call("s__edit", json!({}))), "ran");
    held(&agent.call("s__edit", json!({})));
    gateway.ok(&["user", "disable", "owner", "--pii"]);
    assert_eq!(refusal(&agent.call("s__find", json!({}))), "not_allowed");
}

#[test]
fn a_role_can_have_personal_data_masked_in_results_errors_and_notifications() {
    let roles = "roles.editor.mask = ['email', 'phone', 'card', 'iban']\nroles.manager.mask = ['card']";
    let gateway = Gateway::new(&(String::from(roles) + &child("f", Era::Modern, &[]) + "effect = 'read'"));
    let data = "ada@example.com +44 20 7946 0958; 4111 1111 1111 1111; DE89370400440532013000";
    let [editor, manager] = ["editor", "manager"].map(|role| {
        gateway.ok(&["user", "add", role, "--role", role]);
        gateway.agent_with(Era::Modern, &["--user", role])
    });
    assert_eq!(
        [&gateway.agent(Era::Modern), &manager, &editor]
            .map(|agent| text(&agent.call("f__echo", json!({"text": data})))),
        [data, &data.replace("4111 1111 1111 1111", "[REDACTED]"), "[REDACTED] [REDACTED]; [REDACTED]; [REDACTED]"]
    );
    let structured =
        json!({"content": [], "structuredContent": {"ada@example.com": 4_111_111_111_111_111_u64}}).to_string();
    for said in [
        editor.begin_call("f__sleep", json!({"ms": 1, "text": data})).collect(),
        editor.call("f__fail", json!({"code": 1, "message": data})),
        editor.call("f__raw", json!({"result": structured})),
    ] {
        assert_has(&said, "[REDACTED]");
        ["ada@", "4111111", "4111 1"].into_iter().for_each(|part| assert_lacks(&said, part));
    }
}
