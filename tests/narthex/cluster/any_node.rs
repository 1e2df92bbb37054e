//! Each step of an exchange may come to another node.

use crate::support::*;

#[test]
fn each_step_of_oauth_and_of_elevation_may_be_at_another_node() {
    let mut nodes = two_nodes(&(child("f", Era::Modern, &[]) + "effect = 'read'\ntools.whoami.elevate = true"));
    let (_balancer, front) = (Balancer::before(&mut nodes), &nodes[0]);
    front.add_user("default", "ada", "admin");
    // Twice, with a request between, so that each step has been at both.
    for _ in 0..2 {
        let (app, mut browser) = (App::approved(front), Browser::signed_in(front, "", "ada"));
        let tokens = app.refresh(&app.connect(&mut browser, &[]), &[]).json();
        let agent = app.agent(&tokens);
        let refused = agent.call("f__whoami", json!({}));
        let page = browser.get(refused["result"]["_meta"]["narthex/refusal"]["url"].as_str().unwrap());
        browser.submit(&page, &[("password", PASSWORD)]).says("Confirmed");
        (0..2).for_each(|_| assert_eq!(agent.call_json("f__whoami", json!({}))["name"], "f"));

        assert_eq!(app.post("revoke", &[("token", tokens["refresh_token"].as_str().unwrap())], &[]).status, 200);
        (0..2).for_each(|_| assert_eq!(agent.knock().status, 401));
        let (csrf, mut copy) = (browser.csrf_token(), browser.clone());
        browser.send("POST", "/logout", &form(&[("csrf", &csrf)]));
        (0..3).for_each(|_| assert_eq!(copy.send("GET", "/v1/me", "").status, 401));
    }
}

#[test]
fn a_machine_enrols_at_one_node_is_approved_at_another_and_is_told_once() {
    let nodes = two_nodes("");
    let machine = Keyholder::stranger(&nodes[0]);
    let codes =
        machine.post("/device/authorize", &machine.signed(&[("public_key", &machine.key.public().to_string())])).json();
    nodes[1].ok(&["device", "approve", codes["user_code"].as_str().unwrap(), "--yes"]);
    let poll = form(&[
        ("grant_type", narthex_server::model::DEVICE_GRANT),
        ("device_code", codes["device_code"].as_str().unwrap()),
        ("client_id", &machine.key.public().agent_id()),
    ]);
    assert_eq!(
        successes(6, |n| send("POST", &format!("{}/device/token", nodes[n % 2].url), &[], &poll).status == 200),
        1
    );
}

#[test]
fn a_legacy_clients_answer_finds_the_node_that_asked() {
    let mut nodes = two_nodes(&(child("f", Era::Legacy, &[]) + "effect = 'read'"));
    let _balancer = Balancer::before(&mut nodes);
    let (agent, answer) = (nodes[0].agent(Era::Legacy), json!({"action": "accept", "content": {"name": "Ada"}}));
    for _ in 0..2 {
        let (questions, response) = agent.converse("f__ask", json!({"kind": "elicitation"}), &answer);
        assert_eq!((questions.len(), serde_json::from_str::<Value>(&text(&response)).unwrap()), (1, answer.clone()));
        agent.knock();
    }
}

#[test]
fn a_legacy_session_cancels_subscribes_and_ends_at_any_node() {
    let remote = Remote::start(Era::Legacy, "http", &[]);
    let [one, other] = two_nodes(&(remote.config("f") + "effect = 'read'"));
    let here = one.agent(Era::Legacy);
    let there = here.at(&other);

    let mut messages = here.begin_call("f__sleep", json!({"ms": 600_000}));
    messages.until("notifications/message");
    there.post(&json!({"jsonrpc": "2.0", "method": "notifications/cancelled", "params": {"requestId": 1}}));
    assert_eq!(messages.next(), None);

    there.result("logging/setLevel", json!({"level": "error"}));
    let log = |level| here.begin_call("f__log", json!({"level": level, "text": "x"})).count();
    assert_eq!((log("info"), log("error")), (1, 2));

    let (mut stream, uri) = (here.listen(&[]), "test://watched-resource");
    there.result("resources/subscribe", json!({"uri": uri}));
    eventually("both had subscribed", || one.audit("resources/subscribe").len() == 2);
    here.call("f__touch", json!({"uri": uri}));
    stream.until("notifications/resources/updated");

    there.http("DELETE", "");
    assert_eq!((here.knock().status, stream.last()), (404, None));
}

#[test]
fn what_a_client_can_have_passed_between_nodes_is_limited() {
    let [one, _] = two_nodes("");
    let (agent, answer) =
        (one.agent(Era::Legacy), json!({"jsonrpc": "2.0", "id": "x", "result": {"a": "x".repeat(6 << 20)}}));
    assert_eq!([(); 4].map(|()| agent.post(&answer).status), [202, 202, 202, 503]);
}

#[test]
fn what_waits_on_one_nodes_connection_says_so_at_another_and_goes_on_at_its_own() {
    let [one, other] = two_nodes(&(child("f", Era::Legacy, &[]) + "effect = 'read'"));
    let (agent, mut params) = (one.agent(Era::Modern), json!({"name": "f__ask", "arguments": {"kind": "elicitation"}}));
    params["requestState"] = agent.result("tools/call", params.clone())["requestState"].take();
    params["inputResponses"] = json!({"question": {"action": "decline"}});
    assert_has(agent.at(&other).request("tools/call", params.clone()), "began at another Narthex node");
    assert_has(text(&agent.request("tools/call", params)), "decline");

    let agent = one.agent(Era::Legacy);
    let created =
        agent.result("tools/call", json!({"name": "f__slow_task", "arguments": {"text": "done"}, "task": {}}));
    let task = json!({"taskId": created["task"]["taskId"]});
    assert_has(agent.at(&other).request("tasks/result", task.clone()), "began at another Narthex node");
    assert_eq!(text(&agent.request("tasks/result", task)), "done");
}

#[test]
fn a_runs_placeholder_works_at_every_node_and_at_none_after_the_run() {
    let api = Api::start();
    let mut nodes = api.home("").with(DATABASE, new_postgres()).gateway().and_another();
    let (urls, _balancer) = (nodes.each_ref().map(|node| node.url.clone()), Balancer::before(&mut nodes));
    api.bind(&nodes[0], &[]);
    let machine = enrolled(&nodes[0], "ci", &[]);
    nodes[1].ok(&["project", "add", "shop", "--agent", "ci"]);
    nodes[1].ok(&["project", "grant", "shop", "api/key", "--as", "KEY"]);

    let script = format!(
        "echo $KEY >key; for n in 1 2 3 4; do curl -sSf -H \"Authorization: Bearer $KEY\" https://{}/; done",
        api.host
    );
    machine.ok(&["run", "--project", "shop", "--", "sh", "-c", &script]);
    assert_eq!((api.seen().len(), &api.last()["headers"]["authorization"]), (4, &json!(format!("Bearer {API_KEY}"))));
    eventually("the run was over", || count(&nodes[0], "tickets") == 0);
    let bearer = format!("Bearer {}", machine.read("project/key").trim());
    for url in urls {
        send("GET", &format!("{url}/proxy/api/"), &[("authorization", &bearer)], "")
            .assert_problem(401, "invalid_placeholder");
    }
}
