//! Grave calls over HTTP need fresh proof of their user.

use std::io::Write;

use crate::support::*;

const LABELS: &str = "
effect = 'read'
tools.echo.cases = [{ when = { '/text' = 'publish' }, effect = 'write', scope = 'content:publish' }]
tools.whoami = { elevate = true, stdio_only = true }
";

#[test]
fn the_tokens_own_user_elevates_that_one_token_and_nothing_more() {
    let gateway = Gateway::new(&(child("f", Era::Modern, &[]) + LABELS));
    gateway.add_user("default", "ada", "manager");
    gateway.feed(&["user", "password", "owner"], "the owner's password").ok();
    let (app, mut browser) = (App::approved(&gateway), Browser::signed_in(&gateway, "", "ada"));
    let tokens = app.connect(&mut browser, &[]);
    let (agent, publish) = (app.agent(&tokens), |agent: &Agent| agent.call("f__echo", json!({"text": "publish"})));
    assert_eq!(text(&agent.call("f__echo", json!({"text": "draft"}))), "draft");
    let refused = publish(&agent);
    let link = refused["result"]["_meta"]["narthex/refusal"]["url"].as_str().unwrap();
    assert_eq!(refusal(&refused), "elevation_required");
    assert_has(text(&refused), &format!("{}/oauth/elevate?", gateway.url));
    assert_lacks(link, tokens["access_token"].as_str().unwrap());

    let page = browser.get(link);
    for wrong in ["", "the owner's password"] {
        browser.submit(&page, &[("password", wrong), ("username", "owner")]).says("password is wrong");
    }
    assert_eq!(browser.get(&link.replace("id=", "id=A")).status, 400);
    assert_eq!(refusal(&publish(&agent)), "elevation_required");
    browser.submit(&page, &[("password", PASSWORD)]).says("5 minutes");
    assert_eq!(text(&publish(&agent)), "publish");
    assert_eq!(agent.call("f__whoami", json!({}))["error"]["code"], -32601);
    for other in [app.refresh(&tokens, &[]).json(), app.connect(&mut browser, &[])] {
        assert_eq!(refusal(&publish(&app.agent(&other))), "elevation_required");
    }
    assert_eq!(gateway.ok(&["call", "f__echo", r#"{"text": "publish"}"#]), "publish\n", "stdio counts as elevated");
}

#[test]
fn elevation_runs_out_also_for_a_request_that_was_held_back() {
    let gateway = Gateway::new(&(String::from("oauth.elevation_ttl = '2s'") + &child("f", Era::Modern, &[]) + LABELS));
    gateway.add_user("default", "owner", "owner");
    let params = json!({"name": "f__echo", "arguments": {"text": "publish"}});
    let (publish, mut browser) =
        (|| gateway.agent(Era::Modern).request("tools/call", params.clone()), Browser::new(&gateway));
    let page = browser.get(publish()["result"]["_meta"]["narthex/refusal"]["url"].as_str().unwrap());
    browser.submit(&page, &[("password", PASSWORD)]).says("Confirmed");

    let body = json!({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}).to_string();
    let mut held = std::net::TcpStream::connect(gateway.url.trim_start_matches("http://")).unwrap();
    let head = format!(
        "host: localhost\r\nconnection: close\r\nauthorization: Bearer {}\r\ncontent-length: {}",
        gateway.token,
        body.len()
    );
    write!(held, "POST /mcp HTTP/1.1\r\n{head}\r\n\r\n").unwrap();
    eventually("it ran out", || publish()["result"]["isError"] == true);
    held.write_all(body.as_bytes()).unwrap();
    assert_has(std::io::read_to_string(held).unwrap(), "elevation_required");
}
