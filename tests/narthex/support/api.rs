//! An HTTPS API on loopback, and a home that has a key for it.

use super::{Home, Remote, Value, journal, node, peers};

pub(crate) const API_KEY: &str = "Zq8/the+real-key=1";

pub(crate) struct Api {
    /// With its port.
    pub(crate) host: String,
    home: Home,
    _server: Remote,
}

impl Api {
    pub(crate) fn start() -> Self {
        let (home, certified) = (Home::new(), rcgen::generate_simple_self_signed(["localhost".into()]).unwrap());
        let files = [
            home.write("cert.pem", certified.cert.pem()),
            home.write("key.pem", certified.signing_key.serialize_pem()),
            home.path("api.jsonl"),
        ];
        let server = Remote::announced_by(home.program(node()).arg(peers("api.mjs")).args(files));
        Self { host: server.url.clone(), home, _server: server }
    }

    /// One that trusts its certificate.
    pub(crate) fn home(&self, config: &str) -> Home {
        Home::configured(&format!("approvals.wait = '0s'\n{config}"))
            .with("SSL_CERT_FILE", self.home.path("cert.pem").display())
    }

    /// Stores [`API_KEY`] as `api/key`, bound to this API.
    #[track_caller]
    pub(crate) fn bind(&self, home: &Home, terms: &[&str]) {
        home.feed(&[&["secret", "set", "api/key", "--host", &self.host], terms].concat(), API_KEY).ok();
    }

    /// It is served at `/git/repo`.
    pub(crate) fn make_repository(&self) {
        let script = "git init -q ../repo && git -C ../repo -c user.name=a -c user.email=a@a.test commit -q --allow-empty -m first";
        assert!(self.home.program("sh").args(["-c", script]).status().unwrap().success());
    }

    pub(crate) fn seen(&self) -> Vec<Value> {
        journal(&self.home, "api")
    }

    #[track_caller]
    pub(crate) fn last(&self) -> Value {
        self.seen().pop().unwrap()
    }
}
