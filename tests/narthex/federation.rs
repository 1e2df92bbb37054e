//! Signing in at an identity provider: npm's `oidc-provider`.

use crate::support::*;

struct World {
    gateway: Gateway,
    _provider: Remote,
}

impl World {
    fn new() -> Self {
        let gateway = Gateway::new("");
        let mut command = gateway.program(node());
        command
            .arg(peers("oidc_provider.mjs"))
            .arg(format!("{}/login/oidc/corp/callback", gateway.url))
            .arg(gateway.path("people.json"));
        let provider = Remote::announced_by(&mut command);
        gateway.set_secret("oidc/corp", "the provider's secret: 100%");
        gateway.configure(&format!(
            "oauth.auto_approve_clients = true
            limits.failed_sign_ins_per_minute = 100
            [oidc.corp]
            issuer = '{}'
            client_id = 'narthex'
            client_secret = '${{secret:oidc/corp}}'
            label = 'Corp'
            private_network = true
            roles = [{{ group = 'leads', role = 'admin' }}, {{ group = 'writers', role = 'editor' }}]
            {}effect = 'read'
            tools.echo.elevate = true",
            provider.url,
            child("f", Era::Modern, &[])
        ));
        gateway.ok(&["reload"]);
        let world = Self { gateway, _provider: provider };
        world.set(&["writers"], Value::Null);
        world
    }

    /// Ada's groups, and the claims that the provider is to get wrong.
    fn set(&self, groups: &[&str], forge: Value) {
        let people = json!({
            "1": {"email": "ada@corp.example", "email_verified": true, "groups": groups},
            "2": {"email": "ada@corp.example", "preferred_username": "bob", "groups": ["writers"]},
            "3": {"preferred_username": "Owner", "groups": ["writers"]},
            "4": {"preferred_username": "eve", "groups": ["others"]},
        });
        self.gateway.write("people.json", json!({"people": people, "forge": forge}).to_string());
    }

    fn sign_in(&self, subject: &str) -> (Browser, Page) {
        let mut browser = Browser::new(&self.gateway);
        let form = browser.get("/login/oidc/corp");
        let page = browser.submit(&form, &[("login", subject)]);
        (browser, page)
    }

    fn users(&self) -> Vec<String> {
        let users = self.gateway.json(&["user", "list"]);
        each(&users, "name")
            .into_iter()
            .zip(each(&users, "role"))
            .map(|(name, role)| format!("{name}={role}"))
            .collect()
    }
}

#[test]
fn chromium_gets_from_a_client_through_the_provider_and_back() {
    let world = World::new();
    let landing = Remote::start(Era::Modern, "http", &[]);
    let (app, callback) =
        (App::new(&world.gateway), landing.url.replace("127.0.0.1", "localhost").replace("/mcp", "/callback"));
    let back =
        run_peer(&world.gateway, "browser/federated.mjs", &[&app.authorization(&[("redirect_uri", &callback)]), "1"]);
    let tokens = app.redeem(&query(&back, "code"), &[("redirect_uri", &callback)]).json();
    assert_eq!(text(&app.agent(&tokens).call("f__sleep", json!({"ms": 1}))), "slept");
    assert_eq!(world.gateway.audit("tools/call")[0]["user"], "ada@corp.example");
}

#[test]
fn groups_decide_the_role_at_each_sign_in_and_a_name_never_leads_into_another_account() {
    let world = World::new();
    let app = App::new(&world.gateway);
    let agent = app.agent(&app.connect(&mut world.sign_in("1").0, &[]));
    world.sign_in("2").1.says("Connections");
    world.sign_in("3").1.says("Another account here is named");
    world.sign_in("4").1.says("None of your groups");
    assert_eq!(world.users(), ["ada@corp.example=editor", "bob=editor", "owner=owner"]);
    world.gateway.feed(&["user", "password", "bob"], PASSWORD).fails(1, "identity provider");
    world.gateway.run(&["user", "role", "bob", "guest"]).fails(1, "identity provider");

    world.set(&["writers", "leads"], json!({"auth_time": 1}));
    let (mut browser, page) = world.sign_in("1");
    page.says("<b>admin</b>");
    let token = browser.csrf_token();
    browser.headers.push(("x-csrf-token", token));
    browser.send("POST", "/v1/tokens", "{}").assert_problem(403, "reauthentication_required");
    world.set(&[], Value::Null);
    world.sign_in("1").1.says("None of your groups");
    assert_eq!(refusal(&agent.call("f__sleep", json!({"ms": 1}))), "not_allowed");
}

#[test]
fn an_id_token_or_an_answer_that_is_not_for_this_sign_in_is_refused() {
    let world = World::new();
    for forgery in [
        json!({"key": "other"}),
        json!({"aud": "x"}),
        json!({"azp": "x"}),
        json!({"iss": "x"}),
        json!({"nonce": "x"}),
        json!({"exp": 1}),
        json!({"sub": "2"}),
    ] {
        world.set(&["writers"], forgery.clone());
        assert_eq!(world.sign_in("1").1.status, 502, "{forgery}");
    }
    world.set(&["writers"], json!({}));
    let (mut browser, _) = world.sign_in("1");
    browser.cookies.remove("narthex_login");
    let at_provider = browser.send("GET", "/login/oidc/corp", "").header("location");
    let answer = browser.send("GET", &at_provider, "").header("location");
    Browser::new(&world.gateway).get(&answer).says("another browser");
    for changed in [answer.replace("state=", "state=x"), answer.replace("iss=", "iss=x")] {
        browser.clone().get(&changed).says("another sign-in");
    }
    browser.get(&answer).says("Connections");
}

#[test]
fn elevation_needs_the_same_person_to_sign_in_afresh_at_the_provider() {
    let world = World::new();
    let (app, (mut browser, _)) = (App::new(&world.gateway), world.sign_in("1"));
    let agent = app.agent(&app.connect(&mut browser, &[]));
    let call = || agent.call("f__echo", json!({"text": "done"}));
    let page = browser.get(call()["result"]["_meta"]["narthex/refusal"]["url"].as_str().unwrap());
    let confirm = |browser: &mut Browser, subject| {
        let form = browser.get(page.between("class=\"button primary\" href=\"", "\""));
        browser.submit(form.says("Provider"), &[("login", subject)])
    };
    confirm(&mut Browser::new(&world.gateway), "2").says("someone else");
    world.set(&["writers"], json!({"auth_time": 1}));
    confirm(&mut browser, "1").says("did not ask you");
    assert_eq!(refusal(&call()), "elevation_required");
    world.set(&["writers"], Value::Null);
    confirm(&mut browser, "1").says("Confirmed");
    assert_eq!(text(&call()), "done");
}
