//! Discovery, grants and fetching, on the wire.

use std::time::{Duration, SystemTime};

use crate::support::*;

const SECRETS: &str = "/project/secrets/shop";

/// The project `shop` is the agent `ci`'s, and has `A` and `B`.
fn world(home: Home) -> (Gateway, Keyholder) {
    let gateway = home.gateway();
    let holder = Keyholder::new(&gateway, "ci", &[]);
    gateway.ok(&["project", "add", "shop", "--agent", "ci"]);
    ["A", "B"].into_iter().for_each(|variable| grant(&gateway, variable, &format!("value of {variable}")));
    (gateway, holder)
}

fn names(reply: Reply) -> Vec<String> {
    let fetched = reply.json();
    fetched["secrets"].as_object().unwrap_or_else(|| panic!("{fetched}")).keys().cloned().collect()
}

#[test]
fn a_proof_is_good_once_for_five_minutes_also_across_a_restart() {
    let (mut gateway, holder) = world(Home::new());
    let (discovery, mut forged) = (holder.discovery(&["A", "PORT"], 280), holder.discovery(&["A"], 0));
    let found = holder.post("/agent/discover", &discovery.to_string()).json();
    assert_eq!((&found["matched"], &found["unmatched"]), (&json!(["A"]), &json!(["PORT"])));
    gateway.restart();

    forged["nonce"] = "another".into();
    for refused in
        [discovery, forged, holder.discovery(&["A"], 320), Keyholder::stranger(&gateway).discovery(&["A"], 0)]
    {
        holder.post("/agent/discover", &refused.to_string()).assert_problem(401, "invalid_proof");
    }
    assert_lacks(holder.discover(&["A=a value"]).text() + &gateway.ok(&["audit", "list", "--json"]), "a value");
}

#[test]
fn first_access_asks_once_and_a_yes_to_a_part_lasts_thirty_days() {
    for home in [Home::new(), Home::new().with("NARTHEX_DATABASE_URL", new_postgres())] {
        let mut gateway = home.gateway();
        let holder = Keyholder::new(&gateway, "ci", &[]);
        ["shop/A", "B", "other/c", "better/b"].into_iter().for_each(|path| gateway.set_secret(path, path));
        let first = holder.discover(&["A", "B"]).json();
        assert_eq!((&first["pending"], &first["project_token"]), (&json!(["A", "B"]), &Value::Null));
        assert_eq!(holder.discover(&["A"]).json()["approval_id"], first["approval_id"]);

        let wider = holder.discover(&["OTHER_C"]).json()["approval_id"].take();
        gateway.restart();
        gateway.run(&["approvals", "approve", first["approval_id"].as_str().unwrap()]).fails(1, "asked for more");
        let open = gateway.json(&["approvals", "list"]);
        assert_eq!(
            (each(&open, "id"), each(&open[0]["arguments"]["variables"], "path")),
            (vec![wider.as_str().unwrap().into()], ["other/c", "shop/A", "B"].map(String::from).into())
        );
        gateway.ok(&["approvals", "approve", wider.as_str().unwrap(), "--only", "A,B", "--map", "B=better/b"]);

        let token = holder.token(&["A", "B", "OTHER_C"]);
        assert_eq!(holder.fetch(&token).json()["secrets"]["B"]["value"], "better/b");
        assert_eq!(
            (names(holder.fetch(&token)), gateway.json(&["approvals", "list"])),
            (vec!["A".into(), "B".into()], json!([]))
        );
        let until = humantime::parse_rfc3339(
            gateway.json(&["project", "list"])[0]["grants"][0]["expires_at"].as_str().unwrap(),
        )
        .unwrap();
        assert_eq!(until.duration_since(SystemTime::now()).unwrap().as_secs().div_ceil(3600), 30 * 24);

        execute(&gateway, "UPDATE project_grants SET expires_at = 1");
        holder.fetch(&token).assert_problem(403, "project_changed");
        assert_eq!(holder.discover(&["A"]).json()["pending"], json!(["A"]));
    }
}

#[test]
fn a_tokens_scope_is_frozen_and_it_is_useless_without_its_own_daemons_proof() {
    let (gateway, holder) = world(Home::new());
    let (token, other) = (holder.token(&["A"]), Keyholder::new(&gateway, "other", &[]));
    let proof = holder.proof(SECRETS, &token, "{}");
    assert_eq!(names(holder.present(SECRETS, &token, &proof, "{}")), ["A"]);

    let old = narthex_identity::dpop::Request {
        method: "POST",
        url: &format!("{}{SECRETS}", holder.url),
        token: Some(&token),
        body: b"{}",
    };
    let wrong_method = narthex_identity::dpop::Request { method: "GET", ..old };
    for proof in [
        proof,
        String::new(),
        holder.proof(SECRETS, &token, "{ }"),
        holder.proof(SECRETS, "another token", "{}"),
        holder.proof("/project/secrets/other", &token, "{}"),
        wrong_method.prove(&holder.daemon, SystemTime::now()).unwrap(),
        old.prove(&holder.daemon, SystemTime::now() - Duration::from_secs(320)).unwrap(),
        other.proof(SECRETS, &token, "{}"),
        Keyholder::stranger(&gateway).proof(SECRETS, &token, "{}"),
    ] {
        holder.present(SECRETS, &token, &proof, "{}").assert_problem(401, "invalid_proof");
    }
    holder.fetch_at("/project/secrets/other", &token).assert_problem(401, "invalid_proof");
    assert_eq!(other.discover(&["A"]).json()["project_token"], Value::Null);

    gateway.ok(&["project", "set", "shop", "--agent", "other"]);
    holder.fetch(&token).assert_problem(403, "project_changed");
}

#[test]
fn a_stock_library_speaks_it_all_and_verifies_a_signed_token_after_its_key_has_retired() {
    let (gateway, holder) = world(Home::new());
    let key = gateway.write("key.pem", holder.key.to_pem().expose());
    let done: Value = serde_json::from_str(&run_peer(
        &gateway,
        "agent.mjs",
        &[&gateway.url, key.to_str().unwrap(), "ci", "shop", "A"],
    ))
    .unwrap();
    assert_eq!(done["value"], "value of A");

    gateway.ok(&["key", "rotate", "--signing"]);
    let (token, jwks) = (done["token"].as_str().unwrap(), format!("{}/.well-known/jwks.json", gateway.url));
    let claims: Value = serde_json::from_str(&run_peer(
        &gateway,
        "jwt.mjs",
        &["verify", token, &jwks, &gateway.url, &format!("{}/project", gateway.url)],
    ))
    .unwrap();
    assert_eq!(
        (&claims["scope"], send("GET", &jwks, &[], "").json()["keys"].as_array().unwrap().len()),
        (&json!("A"), 2)
    );
    assert_eq!(names(holder.fetch(token)), ["A"]);
    gateway.ok(&["token", "revoke", claims["jti"].as_str().unwrap()]);
    holder.fetch(token).assert_problem(401, "invalid_proof");
}

#[test]
fn an_agent_sees_no_other_namespace_or_org() {
    let (gateway, _) = world(Home::new());
    gateway.feed(&["secret", "set", "A", "--namespace", "prod"], "production's").ok();
    gateway.ok(&["org", "add", "acme"]);
    let (outsider, tenant) = (
        Keyholder::new(&gateway, "prod-ci", &["--namespace", "prod"]),
        Keyholder::new(&gateway, "ci", &["--org", "acme"]),
    );
    outsider.discover(&["A"]).assert_problem(403, "project_refused");
    gateway.run(&["project", "set", "shop", "--agent", "prod-ci"]).fails(1, "sees no other");
    assert_eq!(tenant.discover(&["A"]).json()["unmatched"], json!(["A"]));

    let mut own = outsider.discovery(&["A", "B"], 0);
    own["project"] = "live".into();
    let found = outsider.post("/agent/discover", &own.to_string()).json();
    assert_eq!((&found["pending"], &found["unmatched"]), (&json!(["A"]), &json!(["B"])));
    gateway
        .run(&["approvals", "approve", found["approval_id"].as_str().unwrap(), "--map", "A=shop/A"])
        .fails(1, "no secret at that path");
}

#[test]
fn path_policies_hold_at_discovery_and_at_each_fetch_templates_included() {
    let (gateway, holder) = world(Home::new());
    gateway.feed(&["secret", "set", "shop/app", "--type", "template"], "b={{B}}").ok();
    gateway.ok(&["project", "grant", "shop", "shop/app"]);
    let (token, config) = (holder.token(&["A", "B", "APP"]), "/project/config/shop/shop/app");
    assert_eq!(holder.fetch_at(config, &token).text(), "b=value of B");

    for (policies, matched) in [
        (
            "{ agents = ['other'], deny = ['*'] }, { agents = ['*'], orgs = ['acme'], allow = [] }",
            json!(["A", "APP", "B"]),
        ),
        ("{ agents = ['c*'], allow = ['shop/A'] }, { agents = ['*'], allow = ['shop/app'] }", json!(["A", "APP"])),
        ("{ agents = ['c*'], allow = ['shop/*'] }, { agents = ['*'], deny = ['*/B'] }", json!(["A", "APP"])),
    ] {
        gateway.configure(&format!("delivery.policies = [{policies}]"));
        gateway.ok(&["reload"]);
        assert_eq!(holder.discover(&["A", "B", "APP"]).json()["matched"], matched);
    }
    [SECRETS, config].into_iter().for_each(|path| holder.fetch_at(path, &token).assert_problem(403, "policy_denied"));
    holder.fetch_at(config, &holder.token(&["A", "B", "APP"])).assert_problem(422, "template_failed");
}

#[test]
fn the_gate_decides_a_delivery_too() {
    let (gateway, holder) = world(Home::new());
    let token = holder.token(&["A"]);
    gateway.write(
        ".narthex/policies/p.cedar",
        r#"forbid (principal, action, resource == Content::"narthex:projects__shop");"#,
    );
    gateway.ok(&["reload"]);
    holder.fetch(&token).assert_problem(403, "policy_denied");
    Keyholder::new(&gateway, "writer", &["--scope", "content:write"])
        .discover(&["A"])
        .assert_problem(403, "missing_scope");
}

#[test]
fn only_daemons_with_a_listed_hash_are_served() {
    let (gateway, holder) = world(Home::new());
    let token = holder.token(&["A"]);
    gateway.configure(&format!("delivery.daemon_hashes = [{:?}]", "B".repeat(64)));
    gateway.ok(&["reload"]);
    holder.fetch(&token).assert_problem(403, "daemon_not_allowed");
    holder.attest(&"a".repeat(64)).assert_problem(403, "daemon_not_allowed");
    assert_eq!((holder.attest(&"b".repeat(64)).status, holder.fetch(&token).status), (200, 200));
}

#[test]
fn a_revocation_ends_the_tokens_and_no_discovery_undoes_it() {
    let (mut gateway, holder) = world(Home::new());
    let (both, only_b) = (holder.token(&["A", "B"]), holder.token(&["B"]));
    gateway.ok(&["project", "revoke", "shop", "A"]);
    gateway.restart();
    let found = holder.discover(&["A", "SHOP_A", "B"]).json();
    assert_eq!((&found["unmatched"], &found["approval_id"]), (&json!(["A", "SHOP_A"]), &Value::Null));
    gateway.ok(&["project", "grant", "shop", "shop/A"]);
    assert_eq!((holder.fetch(&both).status, holder.fetch(&only_b).status), (401, 200));

    gateway.ok(&["project", "revoke", "shop"]);
    holder.discover(&["A"]).assert_problem(403, "project_refused");
    gateway.ok(&["project", "add", "shop", "--agent", "ci"]);
    assert_eq!((holder.fetch(&only_b).status, holder.discover(&["B"]).status), (401, 202));

    gateway.ok(&["project", "grant", "shop", "shop/A"]);
    let token = holder.token(&["A"]);
    gateway.ok(&["grant", "revoke", gateway.json(&["agent", "list"])[0]["grant_id"].as_str().unwrap()]);
    assert_eq!([holder.fetch(&token).status, holder.discover(&["A"]).status, holder.attest("a").status], [401; 3]);
    assert_eq!(gateway.json(&["approvals", "list"]), json!([]));
}

#[test]
fn where_only_a_passphrase_opens_the_vault_the_socket_runs_a_project_and_cannot_widen_it() {
    let home = Home::new();
    let person = |args: &[&str]| home.run_with(&[("NARTHEX_PASSPHRASE", PASSPHRASE)], args).ok();
    person(&["project", "add", "shop"]);
    ["A", "B"].into_iter().for_each(|path| home.set_secret(path, path));
    person(&["project", "grant", "shop", "A"]);
    assert_eq!(show(&home, "A").ok(), "A");

    home.write("project/.env.example", "B=");
    show(&home, "B").fails(1, "waits for a person");
    let id = each(&home.json(&["approvals", "list"]), "id").remove(0);
    for args in [
        &["approvals", "approve", &id][..],
        &["project", "grant", "shop", "B"],
        &["project", "set", "shop", "--any-command"],
        &["agent", "add", "a", &"ab".repeat(32)],
    ] {
        home.run(args).fails(1, "needs the passphrase");
    }
    home.ok(&["approvals", "deny", &id]);
    show(&home, "B").fails(1, "cannot have B");
}
