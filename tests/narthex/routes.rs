//! Generated from the route table: every route, tried as everyone.

use narthex_server::{Access, Csrf, Rank, Route, routes};

use crate::support::*;

const ROLES: [&str; 7] = ["owner", "admin", "manager", "editor", "member", "external", "guest"];
/// Whoever may call these would end the test by doing so, or be refused for want of a password.
const UNTRIED: [&str; 5] = ["/v1/stop", "/v1/seal", "/v1/me/proof", "/logout", "/account/totp/off"];

/// What is named does not exist, so nothing is changed, and the guard is all that can answer 401 or 403.
fn path(route: &Route) -> String {
    let segments = route.path.split('/').map(|segment| if segment.starts_with('{') { "nothing" } else { segment });
    segments.collect::<Vec<_>>().join("/")
}

fn is_refused(route: &Route, browser: &Browser) -> bool {
    let reply = browser.clone().send(route.method.as_str(), &path(route), "");
    assert!(reply.status != 429 && reply.status < 500, "{route:?}: {}", reply.status);
    matches!(reply.status, 401 | 403) || reply.header("location").starts_with("/login")
}

fn with(mut browser: Browser, header: &'static str, value: String) -> Browser {
    browser.headers.push((header, value));
    browser
}

#[test]
fn every_route_declares_a_csrf_class_that_fits_its_method_and_credential() {
    for route in routes() {
        let fitting: &[Csrf] = match route.access {
            Access::Agent | Access::Client => &[Csrf::Cookieless],
            _ if route.method == "GET" => &[Csrf::Safe],
            Access::SignedIn | Access::Api(_) => &[Csrf::Login],
            Access::Anyone => &[Csrf::Browser, Csrf::Cookieless],
            Access::Socket => &[Csrf::Cookieless],
        };
        assert!(fitting.contains(&route.csrf), "{route:?}");
        assert_eq!(
            route.path.starts_with("/v1/")
                && !["/v1/agent-enrollments", "/v1/openapi"].iter().any(|open| route.path.starts_with(open)),
            matches!(route.access, Access::Api(_) | Access::Socket),
            "{route:?}"
        );
    }
    let search = std::process::Command::new("grep")
        .args(["-rlE", r"\.(route|route_service|nest)\(", "crates/server/src"])
        .output();
    assert_eq!(
        String::from_utf8_lossy(&search.unwrap().stdout).trim(),
        "crates/server/src/front/route.rs",
        "a route has no declaration"
    );
}

#[test]
fn whatever_is_not_for_administrators_is_listed_here() {
    let declared = routes().into_iter().filter(|route| route.access != Access::Api(Rank::Admin));
    let lines: Vec<_> = declared.map(|route| format!("{:?} {} {}\n", route.access, route.method, route.path)).collect();
    assert_eq!(lines.concat(), include_str!("routes.txt"), "if the change is meant, make it in routes.txt too");
}

#[test]
fn every_route_admits_exactly_those_whom_it_declares() {
    let gateway = Gateway::new(
        "limits = { token_requests_per_minute = 9999, registrations_per_minute = 9999, failed_sign_ins_per_minute = 9999 }",
    );
    gateway.ok(&["org", "add", "acme"]);
    let (nobody, people) =
        (Browser::new(&gateway), ROLES.map(|role| ("default", role)).into_iter().chain([("acme", "owner")]));
    let bearer = |args: &[&str]| with(nobody.clone(), "authorization", format!("Bearer {}", gateway.new_token(args)));
    let check = |who: &str, browser: &Browser, admitted: &dyn Fn(&Route) -> bool| {
        // A client authenticates in the body, and the tests of OAuth cover that.
        for route in routes().iter().filter(|route| route.access != Access::Client) {
            let expected = admitted(route) || (route.access == Access::Anyone && route.csrf != Csrf::Browser);
            if !(expected && UNTRIED.contains(&route.path)) {
                assert_eq!(!is_refused(route, browser), expected, "{who}: {route:?}");
            }
        }
    };
    check("nobody", &nobody, &|_| false);
    check("an owner's agent", &bearer(&[]), &|route| route.access == Access::Agent);

    for (org, role) in people {
        gateway.add_user(org, role, role);
        let rank = match (org, role) {
            ("default", "owner") => Rank::Operator,
            (_, "owner") => Rank::Owner,
            (_, "admin") => Rank::Admin,
            _ => Rank::Person,
        };
        let manages = |route: &Route| matches!(route.access, Access::Api(needed) if needed <= rank);
        let browses = |route: &Route| manages(route) || route.access == Access::SignedIn;
        let (token, mut cookie) =
            (bearer(&["--admin", "--org", org, "--user", role]), Browser::signed_in(&gateway, org, role));
        let (who, csrf_token) = (format!("{role} of {org}"), cookie.csrf_token());
        check(&who, &token, &manages);
        check(&format!("{who}, forged"), &cookie, &|route| browses(route) && route.csrf == Csrf::Safe);
        check(&format!("{who}, signed in"), &with(cookie, "x-csrf-token", csrf_token), &browses);
        if org == "acme" {
            check("a trespasser", &with(token, "narthex-org", "default".into()), &|_| false);
        }
    }
}

#[test]
fn no_route_shows_or_changes_what_is_another_orgs() {
    let gateway = Gateway::new("");
    gateway.ok(&["org", "add", "acme"]);
    gateway.ok(&["user", "add", "private-user", "--role", "editor"]);
    gateway.set_secret("private-secret", "private-value");
    gateway.ok(&["client", "add", "private-client", "--redirect-uri", CALLBACK]);
    let token = gateway.json(&["token", "create", "--user", "private-user", "--name", "private-token"]);
    gateway.ok(&["agent", "add", "private-agent", &"ab".repeat(32)]);
    gateway.ok(&["project", "add", "private-project"]);
    gateway.ok(&["project", "grant", "private-project", "private-secret"]);
    gateway.feed(&["channel", "add", "private-channel", "--type", "slack"], "https://127.0.0.1:1/").ok();
    gateway.ok(&["capsule", "add", "private-capsule"]);
    let state = || {
        ["capsule", "user", "grant", "token", "secret", "client", "agent", "project", "channel"]
            .map(|noun| gateway.json(&[noun, "list"]))
    };
    let before = state();

    let bearer = format!("Bearer {}", gateway.new_token(&["--admin", "--org", "acme"]));
    let mut stranger = with(Browser::new(&gateway), "authorization", bearer);
    let names = [
        "private-user",
        "private-secret",
        "private-agent",
        "private-project",
        "private-channel",
        "private-capsule",
        token["id"].as_str().unwrap(),
        token["grant_id"].as_str().unwrap(),
    ];
    let (plain, naming): (Vec<_>, Vec<_>) = routes()
        .into_iter()
        // A machine has no org until someone gives its code.
        .filter(|route| route.path.starts_with("/v1/") && !route.path.starts_with("/v1/devices"))
        .partition(|route| !route.path.contains('{'));
    for route in plain {
        assert_lacks(stranger.send(route.method.as_str(), route.path, "").text(), "private-");
    }
    for (route, name) in naming.iter().flat_map(|route| names.map(|name| (route, name))) {
        let body = [("/role", r#"{"role": "guest"}"#), ("/password", r#"{"password": "long enough"}"#)];
        let body = body.into_iter().find(|(end, _)| route.path.ends_with(end)).unwrap_or_default().1;
        let status = stranger.send(route.method.as_str(), &path(route).replace("nothing", name), body).status;
        assert!([400, 403, 404].contains(&status), "{route:?} {name}: {status}");
    }
    assert_eq!(state(), before);
}
