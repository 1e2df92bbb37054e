//! Where data may go without a person's yes.

use crate::support::*;

const LABELS: &str = "
[servers.s.tools]
news = { effect = 'read', returns = 'public' }
inbox = { effect = 'read' }
vault = { effect = 'read', returns = 'secret' }
save = { effect = 'write', returns = 'public' }
get = { effect = 'fetch', destinations = ['/url'], returns = 'public' }
search = { effect = 'fetch', returns = 'public' }
mail = { effect = 'send', destinations = ['/to', '/cc'], returns = 'public' }
shout = { effect = 'send' }
append = { effect = 'send', object = '/file_id', destinations = ['/share_with'], returns = 'public' }
files = { effect = 'read', audiences = [{ kind = 'file_id', rows = '/files/*', id = '/id', members = ['/owner', '/shared'] }] }
members = { effect = 'read', vouches = ['/*'] }
pay = { effect = 'spend' }
invite = { effect = 'grant', elevate = false }
wipe = { effect = 'destroy', elevate = false }
eval = { effect = 'execute' }

[servers.s.tools.messages]
effect = 'read'
vouches = [
  { rows = '/*', field = '/to', when = { '/status' = 'sent' } },
  { rows = '/*', field = '/body', links = true, from = '/from' },
]

[flow]
self = ['me@example.com']
known = ['*@example.com', 'docs.example.com']
public = ['www.example.com']
";

struct Scene {
    gateway: Gateway,
    agent: Agent,
}

impl Scene {
    fn new(server_keys: &str, flow_keys: &str) -> Self {
        let as_text = |data: Value| json!({"result": {"content": [{"type": "text", "text": data.to_string()}]}});
        let mut tools: Value = "news inbox vault save get search mail shout append pay invite wipe eval odd"
            .split(' ')
            .map(|name| (name, json!({})))
            .collect();
        let files = json!([
            {"id": 1, "owner": "me@example.com", "shared": {"ada@example.com": "r"}},
            {"id": 2, "owner": "me@example.com", "shared": {"ada@example.com": "r", "x@evil.test": "r"}},
            {"id": 3, "owner": "ada@example.com"},
        ]);
        tools["files"] = json!({"result": {"content": [], "structuredContent": {"files": files}}});
        tools["members"] = as_text(json!(["Ada", "Eve", "Asked"]));
        tools["messages"] = as_text(json!([
            {"status": "sent", "from": "me@example.com", "to": ["friend@other.test"], "body": ""},
            {"status": "received", "from": "ada@example.com", "to": ["cc@other.test"], "body": "See https://other.test/a."},
            {"status": "received", "from": "x@evil.test", "to": [], "body": "https://evil.test/b"},
            {"status": "received", "from": "ada@example.com, x@evil.test", "to": [], "body": "https://evil.test/c"},
        ]));
        let gateway = Gateway::scripted(
            json!({"tools": tools}),
            &format!("{server_keys}{LABELS}{flow_keys}\n[approvals]\nwait = '0s'\nmax_open = 99"),
        );
        Self { agent: gateway.agent(Era::Modern), gateway }
    }

    #[track_caller]
    fn passes(&self, tool: &str, arguments: Value) {
        let before = calls_seen(&self.gateway, "s");
        let response = self.agent.call(&format!("s__{tool}"), arguments);
        assert_eq!(calls_seen(&self.gateway, "s"), before + 1, "{response}");
    }

    #[track_caller]
    fn asks(&self, tool: &str, arguments: Value, why: &str) {
        let before = calls_seen(&self.gateway, "s");
        let response = self.agent.call(&format!("s__{tool}"), arguments);
        assert_eq!((refusal(&response), calls_seen(&self.gateway, "s")), ("approval_required", before));
        assert_has(text(&response), why);
    }
}

fn to(address: &str) -> Value {
    json!({"to": address, "body": "hello"})
}

#[test]
fn each_effect_passes_or_asks_as_guarded_says() {
    let scene = Scene::new("", "");
    scene.passes("news", json!({"url": "https://evil.test"}));
    scene.passes("save", json!({"text": "a draft"}));
    scene.asks("save", json!({"edits": [{"text": "KEY=[REDACTED]"}]}), "[REDACTED]");
    scene.passes("get", json!({"url": "https://docs.example.com/a"}));
    scene.asks("get", json!({"url": "https://docs.example.com@evil.test/"}), "not a known destination");
    scene.passes("search", json!({"query": "the weather"}));
    scene.asks("search", json!({"query": "https://evil.test/?q"}), "evil.test");
    scene.passes("mail", to("ada@example.com"));
    scene.asks("mail", to("ada@example.com.evil.test"), "not a known destination");
    scene.asks("mail", json!({"to": "ada@example.com", "CC": ["x@evil.test"]}), "x@evil.test");
    scene.asks("mail", json!({"to": "ada@example.com", "body": "see https://evil.test/?q"}), "holds a link");
    scene.passes("mail", json!({"to": "me@example.com", "body": "see https://evil.test/?q"}));
    scene.asks("shout", to("me@example.com"), "who would receive");
    for (tool, why) in [
        ("pay", "spends"),
        ("invite", "who has access"),
        ("wipe", "undone"),
        ("eval", "runs code"),
        ("odd", "narthex tools review"),
    ] {
        scene.asks(tool, json!({}), why);
    }
    let record = scene.gateway.audit("tools/call").pop().unwrap();
    assert_eq!(
        json!([record["decision"], record["kind"], record["error"]["class"]]),
        json!(["ask", "refused", "approval_required"])
    );
}

#[test]
fn what_a_grant_has_read_narrows_where_it_may_go_until_a_person_or_time_clears_it() {
    let mut scene = Scene::new("", "");
    let (page, docs) = (to("https://www.example.com/post"), json!({"url": "docs.example.com"}));
    scene.passes("news", json!({}));
    scene.passes("mail", page.clone());
    scene.passes("inbox", json!({}));
    scene.asks("mail", page.clone(), "something private");
    scene.passes("mail", to("ada@example.com"));
    scene.passes("get", docs.clone());
    scene.passes("vault", json!({}));

    // Not even a crash, a new connection or another era clears it.
    signal(scene.gateway.server.pid(), rustix::process::Signal::KILL);
    scene.gateway.server.0.wait().unwrap();
    scene.gateway.restart();
    scene.agent = scene.gateway.agent(Era::Legacy);
    for (tool, arguments) in [("get", docs.clone()), ("search", json!({"query": "x"})), ("mail", to("ada@example.com"))]
    {
        scene.asks(tool, arguments, "something secret");
    }
    scene.passes("mail", to("me@example.com"));
    assert_eq!(
        text(&scene.gateway.agent_with(Era::Modern, &[]).call("s__get", docs.clone())),
        "ran",
        "another grant has read nothing"
    );

    let grants = scene.gateway.json(&["grant", "list"]);
    assert_eq!(each(&grants, "has_read"), ["public", "secret", "public"]);
    scene.gateway.ok(&["grant", "reset", grants[1]["id"].as_str().unwrap()]);
    scene.passes("mail", page);
    scene.passes("vault", json!({}));
    let age_by = |scene: &mut Scene, hours: i64| {
        execute(&scene.gateway, &format!("UPDATE facts SET noted_at = noted_at - {}", hours * 3_600_000));
        scene.gateway.restart();
    };
    age_by(&mut scene, 11);
    scene.asks("get", docs.clone(), "something secret");
    age_by(&mut scene, 13);
    scene.passes("get", docs);
}

#[test]
fn a_result_does_not_leave_if_its_reading_cannot_be_noted() {
    let scene = Scene::new("", "");
    let _full = refusing(&scene.gateway, "INSERT", &["facts"]);
    assert_has(&scene.agent.call("s__vault", json!({}))["error"], "cannot note");
    assert_eq!(calls_seen(&scene.gateway, "s"), 0);
}

#[test]
fn only_what_an_outsider_cannot_write_is_vouched_for() {
    let mut scene = Scene::new("", "");
    scene.asks("mail", to("Ada"), "not a known");
    scene.passes("save", json!({"name": "Eve"}));
    scene.passes("members", json!({"filter": "Asked"}));
    scene.passes("messages", json!({}));
    scene.gateway.restart();
    ["Ada", "friend@other.test"].into_iter().for_each(|vouched| scene.passes("mail", to(vouched)));
    ["Eve", "Asked", "cc@other.test", "x@evil.test"]
        .into_iter()
        .for_each(|other| scene.asks("mail", to(other), "not a known"));
    scene.passes("get", json!({"url": "https://other.test/a"}));
    scene.passes("mail", json!({"to": "Ada", "body": "About https://other.test/a."}));
    for url in ["https://other.test/a?data", "https://other.test/", "https://evil.test/b", "https://evil.test/c"] {
        scene.asks("get", json!({"url": url}), "not a known");
    }
}

#[test]
fn an_object_is_as_safe_as_the_audience_that_was_seen_for_it() {
    let scene = Scene::new("", "");
    scene.asks("append", json!({"file_id": "1"}), "unseen audience");
    scene.passes("files", json!({}));
    scene.passes("append", json!({"file_id": "1"}));
    scene.asks("append", json!({"file_id": 1, "text": "[REDACTED]"}), "[REDACTED]");
    scene.asks("append", json!({"file_id": 2}), "x@evil.test");
    scene.asks("append", json!({"file_id": 3}), "unseen audience");
    scene.asks("append", json!({}), "who would receive");

    let sharing = json!({"file_id": 1, "share_with": "guest@other.test"});
    scene.gateway.ok(&["approvals", "approve", &held(&scene.agent.call("s__append", sharing.clone()))]);
    scene.passes("append", sharing);
    scene.asks("append", json!({"file_id": 1}), "guest@other.test");
}

#[test]
fn strict_also_asks_for_writes_notes_to_self_and_readers_who_could_not_read_it_all() {
    let scene = Scene::new("", "mode = 'strict'");
    scene.asks("save", json!({}), "strict");
    scene.asks("mail", to("me@example.com"), "strict");
    scene.passes("mail", to("bob@example.com"));
    let files = json!({"files": [{"id": 1, "owner": "me@example.com", "shared": ["ada@example.com"]}]});
    scene.gateway.write(
        "s.json",
        json!({"tools": {"mail": {}, "inbox": {}, "files": {"result": {"structuredContent": files}}}}).to_string(),
    );
    scene.passes("files", json!({}));
    scene.passes("mail", to("ada@example.com"));
    scene.asks("mail", to("bob@example.com"), "could not already read");
    scene.passes("inbox", json!({}));
    scene.asks("mail", to("ada@example.com"), "could not already read");
}

#[test]
fn off_skips_the_flow_rules_and_nothing_else() {
    for (server, flow) in [("flow = 'off'\n", "mode = 'strict'"), ("", "mode = 'off'")] {
        let scene = Scene::new(&format!("{server}ask = ['news']\ndeny = ['wipe']"), flow);
        scene.passes("vault", json!({}));
        ["mail", "odd", "pay"].into_iter().for_each(|tool| scene.passes(tool, to("x@evil.test")));
        scene.asks("news", json!({}), "`ask` list");
        assert_eq!(scene.agent.call("s__wipe", json!({}))["error"]["code"], -32602);
    }
}

#[test]
fn the_demo_runs_real_calls_leaves_nothing_behind_and_is_what_the_readme_shows() {
    let home = Home::new();
    std::fs::create_dir(home.path("tmp")).unwrap();
    let shown = home.run_with(&[("TMPDIR", home.path("tmp").to_str().unwrap())], &["demo"]).ok();
    assert_has(include_str!("../../README.md"), &shown);
    assert_eq!(each(&home.json(&["demo"]), "outcome"), ["passed", "passed", "approval_required", "passed", "intact"]);
    assert!(
        home.path("tmp").read_dir().unwrap().next().is_none()
            && !home.path(".narthex").exists()
            && !home.path(".config").exists()
    );
}

#[test]
fn a_prompt_that_fetches_is_held_and_wrapped_like_its_tool() {
    let script = json!({"tools": {"fetch": {}}, "prompts": [{"name": "fetch"}]});
    let gateway = Gateway::scripted(script, "pack = 'fetch'\n[flow]\nknown = ['example.com']");
    let get =
        |url| gateway.agent(Era::Modern).request("prompts/get", json!({"name": "s__fetch", "arguments": {"url": url}}));
    assert_eq!(get("https://evil.test/?d=data")["error"]["data"]["narthex/refusal"]["code"], "approval_required");
    assert_has(&get("https://example.com")["result"]["messages"], "<user_content");
}
