//! Accounts at upstream servers that want OAuth.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::*;

fn person(gateway: &Gateway, name: &str, role: &str) -> (Agent, Browser) {
    gateway.add_user("default", name, role);
    gateway.ok(&["user", "enable", name]);
    (gateway.agent_with(Era::Modern, &["--user", name]), Browser::signed_in(gateway, "default", name))
}

fn who(agent: &Agent, server: &str) -> String {
    text(&agent.call(&format!("{server}__whoami"), json!({})))
}

/// With the user `ada` linked.
fn linked(quirks: Value) -> (Hub, Gateway, Agent, Browser) {
    let hub = Hub::start();
    hub.set(quirks);
    let gateway = Gateway::new(&hub.config("hub"));
    let (ada, mut browser) = person(&gateway, "ada", "admin");
    link(&mut browser, "hub", "ada");
    (hub, gateway, ada, browser)
}

#[test]
fn two_users_are_two_identities_and_no_token_goes_the_wrong_way() {
    let hub = Hub::start();
    let mut gateway =
        Home::configured(&(hub.config("hub") + &hub.config("work"))).with("NARTHEX_LOG", "debug").gateway();
    let [(ada, mut adas), (bob, _)] = ["ada", "bob"].map(|name| person(&gateway, name, "editor"));
    assert_eq!(ada.tools(), ["hub__login", "work__login"]);
    assert_eq!(gateway.agent_at("/mcp/hub", Era::Legacy, &gateway.token).tools(), ["login"]);
    assert_eq!(gateway.server_status("hub")["state"], "unlinked");
    assert_eq!(refusal(&ada.call("hub__whoami", json!({}))), "login_required");
    assert_eq!(hub.set(json!({}))["authorizations"], json!([]));

    let told = bob.call("hub__login", json!({}));
    run_peer(
        &gateway,
        "browser/link.mjs",
        &[told["result"]["_meta"]["narthex/refusal"]["url"].as_str().unwrap(), "bob"],
    );
    assert_eq!(refusal(&ada.call("hub__whoami", json!({}))), "login_required");
    link(&mut adas, "hub", "ada-at-home");
    link(&mut adas, "work", "ada-at-work");
    assert_eq!(bob.tools(), ["hub__whoami", "hub__manage", "work__login"]);

    gateway.restart();
    for (agent, server, there) in
        [(&ada, "hub", "ada-at-home"), (&bob, "hub", "bob-there"), (&ada, "work", "ada-at-work")]
    {
        assert_eq!(who(agent, server), format!("{there} with read and Bearer [REDACTED]"));
    }
    let (seen, on_disk) = (hub.set(json!({})), gateway.on_disk());
    assert_eq!(seen["registrations"], 2);
    let issued: Vec<_> = seen["issued"].as_array().unwrap().iter().map(|token| token.as_str().unwrap()).collect();
    for sent in seen["authorizations"].as_array().unwrap().iter().filter_map(Value::as_str) {
        assert!(issued.contains(&sent.strip_prefix("Bearer ").unwrap()), "{sent}");
    }
    issued.iter().for_each(|token| assert!(!on_disk.contains(token)));
}

#[test]
fn a_link_is_finished_once_and_only_by_whoever_began_it() {
    let hub = Hub::start();
    let gateway = Gateway::new(&(hub.config("hub") + &hub.config("work")));
    let [(ada, mut adas), (eve, mut eves)] = ["ada", "eve"].map(|name| person(&gateway, name, "editor"));

    let back = sign_in_there(&mut eves, "hub", "ada");
    Browser::new(&gateway).get(&back).says("Sign in");
    adas.get(&back).says("someone else began this link");
    eves.get(&back).says("done already");
    let back = sign_in_there(&mut adas, "hub", "ada");
    adas.get(&back.replace("/hub/", "/work/")).says("done already");
    assert_eq!(hub.set(json!({}))["grants"], json!([]));
    for agent in [ada, eve] {
        assert_eq!(agent.tools(), ["hub__login", "work__login"]);
    }
}

#[test]
fn fifty_calls_on_an_expired_token_cause_one_refresh_and_the_new_one_is_stored() {
    let (hub, mut gateway, ada, _) = linked(json!({"expires_in": null}));
    for round in 1..=2 {
        assert_has(who(&ada, "hub"), "ada with read");
        hub.set(json!({"expire": true}));
        in_parallel(50, |_| assert_eq!(who(&ada, "hub"), "ada with read and Bearer [REDACTED]"));
        assert_eq!(hub.refreshes(), round);
        gateway.restart();
    }
}

#[test]
fn a_token_that_is_due_is_not_sent() {
    let (hub, _gateway, ada, _) = linked(json!({"expires_in": "1"}));
    let first = format!("Bearer {}", hub.set(json!({"expires_in": 3600}))["issued"][1].as_str().unwrap());
    std::thread::sleep(std::time::Duration::from_millis(1100));
    in_parallel(50, |_| assert_has(who(&ada, "hub"), "ada with read"));
    assert_eq!(hub.refreshes(), 1);
    assert_lacks(&hub.set(json!({}))["authorizations"], &first);
}

#[test]
fn providers_that_keep_the_refresh_token_refuse_resource_or_have_metadata_only_at_the_root_work() {
    let (hub, _gateway, ada, _) = linked(json!({"keeps_refresh_token": true, "entra": true, "tenant": "/tenant/v2.0"}));
    for _ in 0..2 {
        hub.set(json!({"expire": true}));
        assert_has(who(&ada, "hub"), "ada with read");
    }
    assert_eq!(hub.refreshes(), 2);
}

#[test]
fn an_outage_keeps_the_account_and_a_dead_grant_asks_for_a_new_link() {
    let (hub, mut gateway, ada, _) = linked(json!({}));
    hub.set(json!({"expire": true, "down": true}));
    assert_eq!(refusal(&ada.call("hub__whoami", json!({}))), "upstream_unavailable");
    hub.set(json!({"down": false}));
    gateway.restart();
    assert_has(who(&ada, "hub"), "ada with read");

    hub.set(json!({"forget": true}));
    assert_eq!(refusal(&ada.call("hub__whoami", json!({}))), "login_required");
    link(&mut Browser::signed_in(&gateway, "default", "ada"), "hub", "ada-again");
    assert_has(who(&ada, "hub"), "ada-again");
}

#[test]
fn a_step_up_asks_a_person_and_keeps_the_earlier_scopes() {
    let (_hub, _gateway, ada, mut browser) = linked(json!({}));
    let told = ada.call("hub__manage", json!({}));
    assert_eq!(refusal(&told), "login_required");
    assert_has(text(&told), "more permissions");
    assert_has(who(&ada, "hub"), "ada with read and");
    link(&mut browser, "hub", "ada");
    assert_has(text(&ada.call("hub__manage", json!({}))), "ada with read manage and");
}

#[test]
fn tokens_end_with_an_unlink_or_their_user_and_do_not_follow_a_new_url() {
    let (hub, gateway, ada, mut browser) = linked(json!({}));
    assert_eq!(gateway.json(&["server", "accounts", "--user", "ada"])[0]["scopes"], json!(["read"]));
    let body = form(&[("csrf", &browser.csrf_token())]);
    browser.navigate("POST", "/account/links/hub/unlink", &body).says("Not linked");
    assert_eq!(refusal(&ada.call("hub__whoami", json!({}))), "login_required");
    assert_eq!(hub.set(json!({}))["revoked"][0], hub.set(json!({}))["issued"][0]);

    link(&mut browser, "hub", "ada");
    let other = Hub::start();
    gateway.configure(&other.config("hub"));
    gateway.ok(&["reload"]);
    assert_eq!(refusal(&ada.call("hub__whoami", json!({}))), "login_required");
    assert_eq!(other.set(json!({}))["authorizations"], json!([]));

    gateway.configure(&hub.config("hub"));
    gateway.ok(&["reload"]);
    assert_has(who(&ada, "hub"), "ada with read");
    gateway.ok(&["user", "remove", "ada"]);
    assert_eq!(person(&gateway, "ada", "editor").0.tools(), ["hub__login"]);
}

#[test]
fn only_an_administrator_links_or_unlinks_a_shared_account() {
    let hub = Hub::start();
    let gateway = Gateway::new(&(hub.config("hub") + "oauth.shared = true"));
    let [(_, mut adas), (bob, mut bobs)] =
        [("ada", "admin"), ("bob", "editor")].map(|(name, role)| person(&gateway, name, role));
    link(&mut adas, "hub", "the-team");
    let body = form(&[("csrf", &bobs.csrf_token())]);
    for path in ["/account/links/hub", "/account/links/hub/unlink"] {
        assert_eq!(bobs.send("POST", path, &body).status, 403);
    }
    assert_has(who(&bob, "hub"), "the-team");

    gateway.ok(&["server", "remove", "hub"]);
    assert_eq!(each(&gateway.json(&["server", "accounts"]), "server"), ["hub"]);
    gateway.ok(&["server", "logout", "hub"]);
    assert_eq!(gateway.json(&["server", "accounts"]), json!([]));
}

#[test]
fn a_service_account_needs_nobody_and_its_secret_stays_with_its_issuer() {
    let hub = Hub::start();
    let oauth = "oauth = { grant = 'client_credentials', client_id = 'bot', client_secret = '${secret:bot}' }";
    let gateway = Gateway::new(&(hub.config("hub") + oauth));
    gateway.set_secret("bot", "the bot's secret");
    let agent = gateway.agent(Era::Legacy);
    assert_has(who(&agent, "hub"), "bot with read and");
    assert_has(text(&agent.call("hub__manage", json!({}))), "bot with read manage and");

    hub.set(json!({"expire": true, "tenant": "/other"}));
    assert_has(who(&agent, "hub"), "another authorization server than before");
    hub.set(json!({"tenant": ""}));
    gateway.feed(&["secret", "set", "bot", "--host", "a.test"], "the bot's secret").ok();
    gateway.ok(&["server", "logout", "hub"]);
    assert_has(who(&agent, "hub"), "bound to other hosts");
    assert_eq!(hub.set(json!({}))["grants"].as_array().unwrap().len(), 2);
}

#[test]
fn server_login_listens_only_for_its_own_flow() {
    let (hub, home) = (Hub::start(), Home::new());
    let added =
        home.run(&["server", "add", "hub", "--url", &hub.0.url, "--private-network", "--oauth", "--effect", "read"]);
    assert_has(added.ok() + &added.stderr, "server login hub");
    home.run(&["call", "hub__whoami"]).fails(1, "run `narthex server login hub`");

    let mut login = Process(
        home.command(&["server", "login", "hub", "--port", "0"])
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    let mut said = BufReader::new(login.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    let there = said.find(|line| line.contains("http")).unwrap();
    let back = send("GET", &format!("{}&login=me", there.trim()), &[], "").header("location");
    assert_eq!(send("GET", &back.replace("state=", "state=x"), &[], "").status, 404);
    assert_has(send("GET", &back, &[], "").text(), "Linked.");
    assert!(login.0.wait().unwrap().success());
    assert_has(home.ok(&["call", "hub__whoami"]), "me with read");
    home.ok(&["server", "logout", "hub"]);
    home.run(&["call", "hub__whoami"]).fails(1, "no account is linked");
}

#[test]
fn what_is_discovered_must_be_https_do_pkce_and_pass_the_egress_guard() {
    let hub = Hub::start();
    let home = Home::configured(&(hub.config("hub") + &hub.config("guarded").replace("private_network = true", "")));
    let login = |server| home.run(&["server", "login", server, "--port", "0"]);
    login("guarded").fails(1, "loopback or private address");
    hub.set(json!({"server": {"authorization_endpoint": "javascript:alert(1)"}}));
    login("hub").fails(1, "needs https");
    hub.set(json!({"server": {"code_challenge_methods_supported": ["plain"]}}));
    login("hub").fails(1, "PKCE");
}
