use std::time::Duration;

use tempfile::TempDir;

use super::*;

fn home(shared: &str, local: &str) -> TempDir {
    let home = tempfile::tempdir().unwrap();
    std::fs::write(home.path().join(FILE), shared).unwrap();
    std::fs::write(home.path().join(LOCAL_FILE), local).unwrap();
    home
}

fn complaint(shared: &str, local: &str) -> String {
    let home = home(shared, local);
    Config::load(home.path()).unwrap_err().to_string().replace(&format!("{}/", home.path().display()), "")
}

fn template(text: &str) -> Template {
    toml::Value::from(text).try_into().unwrap()
}

#[test]
fn an_unknown_key_shows_its_line_and_the_nearest_name() {
    assert_eq!(
        complaint("", "[servers.a]\ncomand = \"x\"\n"),
        "narthex.local.toml:2: unknown key `comand`; did you mean `command`?\n  2 | comand = \"x\""
    );
}

#[test]
fn a_secret_on_a_faulty_line_is_not_shown() {
    let complaint = complaint("[servers.a]\nenvs = { API_KEY = \"hunter2hunter2\" }\n", "");
    assert!(complaint.contains("API_KEY") && !complaint.contains("hunter2"), "{complaint}");
}

#[test]
fn each_mistake_is_named_with_its_line() {
    for (text, expected) in [
        ("[servers.a]", ":2: [servers.a]: it needs a `command`"),
        ("[servers.a__b]\ncommand = 'x'", ":2: [servers.a__b]: a server's name"),
        ("[servers.capsules]\ncommand = 'x'", "reserved"),
        ("[servers.a]\nurl = 'file:///etc/passwd'", "http:// or https://"),
        ("[servers.a]\nurl = 'http://h'\nenv = { A = 'b' }", "apply only with `command`"),
        ("[servers.a]\nurl = 'http://h'\nheaders = { A = \"b\\nC: d\" }", "HTTP does not allow"),
        ("[servers.a]\nargs = ['${secret:x']", ":3: `${secret:` has no closing"),
        ("[servers.a]\ntimeout = 30", ":3: expected a duration"),
        ("[servers.a]\neffect = 'raed'", "did you mean `read`?"),
        ("[servers.a.tools.t]\nscope = 'content'", ":3: `content` is not a scope"),
        (
            "[servers.a]\ncommand = 'x'\n[servers.a.tools.t]\nscope = 'a:b'",
            ":4: [servers.a.tools.t]: `a:b` is not a scope",
        ),
        ("[servers.a]\ncommand = 'x'\ntools.t.cases = [{ effect = 'read' }]", "needs `when` or `present`"),
        ("[servers.a]\ncommand = 'x'\ntools.t.present = '/a'", "belong in one of its `cases`"),
        ("[servers.a]\ncommand = 'x'\nbind.tenant = 'orgs'", "did you mean `org`?"),
        ("[roles.guest]\nagent_access = 'on'", ":2: [roles.guest]: a guest never"),
        ("[roles.owner]\nmanages = false", "always manages"),
        ("[roles.x]\nscopes = ['raed']", "`raed` is not a scope"),
        ("[flow]\nknown = ['*example.com']", ":3: \"*example.com\" is not like"),
        ("[flow]\nknown = ['*']", "is not like"),
        ("[servers.a]\ncommand = 'x'\ntools.t.vouches = [{ feld = '/a' }]", "a table with `field`"),
        ("[moderation]\ntimeout = '1s'", "needs a `url`"),
        ("[features.x]", "needs `servers`"),
        ("[oidc.x]\nissuer = 'http://id.example'", "https://"),
        ("[oidc.x]\nissuer = 'https://i'\nclient_id = 'c'\nclient_secret = 'plain'", "belongs in the vault"),
        ("[oidc.x]\nissuer = 'https://i'\nclient_id = 'c'\ndefault_role = 'boss'", "no role `boss`"),
        ("[http]\nallowed_origins = ['*']", "wildcards are not allowed"),
        ("[http]\ntls_cert = 'c.pem'", "go together"),
        ("[limits]\ncalls_in_flight = 0", "must be from 1"),
    ] {
        let complaint = complaint(&format!("\n{text}"), "");
        assert!(complaint.contains(expected), "{complaint}");
    }
}

#[test]
fn the_local_file_overrides_key_by_key() {
    let home = home("[servers.a]\ncommand = 'x'\nenv = { A = 1, B = 2 }", "[servers.a]\nenv.B = 3\ntimeout = '5s'");
    let server = Config::load(home.path()).unwrap().servers["a"].clone();
    let Launch::Command(crate::Program { env, .. }) = &server.launch else { panic!() };
    assert_eq!((&env["A"], &env["B"], server.timeout), (&template("1"), &template("3"), Duration::from_secs(5)));
}

#[test]
fn a_secret_cannot_break_out_of_its_place_in_a_url() {
    let url = template("https://u:${secret:s}@h/${secret:s}?key=${secret:s}&$${secret:s}");
    assert_eq!(url.render_url(|_| Ok::<_, ()>("a/b&")).unwrap(), "https://u:a%2Fb%26@h/a/b&?key=a%2Fb%26&${secret:s}");
}

#[test]
fn adding_and_removing_a_server_keeps_everything_else() {
    for before in [STARTER, "# ours\n[servers.old] # why\ncommand = 'x'\n"] {
        let home = home(before, "");
        let read = || std::fs::read_to_string(home.path().join(FILE)).unwrap();
        let server = toml::toml! { command = "y"  env = { A = "${secret:a}" } };
        Draft::with_server(home.path(), "new", &server).unwrap().save().unwrap();
        assert_eq!(read(), format!("{before}\n[servers.new]\ncommand = \"y\"\nenv = {{ A = \"${{secret:a}}\" }}\n"));
        Draft::without_server(home.path(), "new").unwrap().save().unwrap();
        assert_eq!(read(), before);
    }
}
