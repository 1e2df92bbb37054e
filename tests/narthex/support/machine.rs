//! An agent's machine: one with the real command line, and one that sends exactly what a test tells it to.

use std::time::SystemTime;

use narthex_identity::{SigningKey, dpop, unguessable, unix_seconds};
use narthex_server::model::JWT_BEARER;

use super::{Gateway, Home, Ran, Reply, Value, form, json, send};

pub(crate) struct Keyholder {
    pub(crate) url: String,
    pub(crate) key: SigningKey,
    pub(crate) daemon: SigningKey,
}

/// A home whose key has been added as the agent `name`, and which has logged in.
pub(crate) fn enrolled(gateway: &Gateway, name: &str, terms: &[&str]) -> Home {
    let machine = Home::new();
    gateway.ok(&[&["agent", "add", name, machine.ok(&["agent", "keygen"]).trim()], terms].concat());
    machine.ok(&["login", &gateway.url]);
    machine
}

/// Stores a secret, and grants it to the project `shop`.
pub(crate) fn grant(home: &Home, variable: &str, value: &str) {
    home.set_secret(&format!("shop/{variable}"), value);
    home.ok(&["project", "grant", "shop", &format!("shop/{variable}")]);
}

/// Runs a child of `shop` that prints a variable backwards, and so past the mask.
pub(crate) fn show(home: &Home, variable: &str) -> Ran {
    let mut ran =
        home.run(&["run", "--project", "shop", "--", "perl", "-e", "print scalar reverse $ENV{$ARGV[0]}", variable]);
    ran.stdout.reverse();
    ran
}

impl Keyholder {
    pub(crate) fn stranger(gateway: &Gateway) -> Self {
        let [key, daemon] = [(); 2].map(|()| SigningKey::generate().unwrap());
        Self { url: gateway.url.clone(), key, daemon }
    }

    /// Added as an agent, and attested.
    pub(crate) fn new(gateway: &Gateway, name: &str, terms: &[&str]) -> Self {
        let holder = Self::stranger(gateway);
        gateway.ok(&[&["agent", "add", name, &holder.key.public().to_string()], terms].concat());
        assert_eq!(holder.attest(&"a".repeat(64)).status, 200);
        holder
    }

    pub(crate) fn attest(&self, hash: &str) -> Reply {
        let confirmation = json!({"jkt": dpop::thumbprint(&self.daemon).unwrap()});
        let claims =
            json!({"binary_sha256": hash, "version": "1", "pid": 1, "uid": 1, "host": "h", "cnf": confirmation});
        self.post(
            "/daemon/attest",
            &json!({"attestation": self.key.assert(&self.url, claims, SystemTime::now()).unwrap()}).to_string(),
        )
    }

    /// For the project `shop`, signed so many seconds ago.
    pub(crate) fn discovery(&self, names: &[&str], age: u64) -> Value {
        let (id, ts, nonce) = (self.key.public().agent_id(), unix_seconds(SystemTime::now()) - age, unguessable());
        let proof = self.key.sign(&format!("{ts}|{nonce}|{id}|/agent/discover"));
        json!({"agent_id": id, "ts": ts, "nonce": nonce, "auth_proof": proof, "project": "shop", "names": names})
    }

    pub(crate) fn discover(&self, names: &[&str]) -> Reply {
        self.post("/agent/discover", &self.discovery(names, 0).to_string())
    }

    #[track_caller]
    pub(crate) fn token(&self, names: &[&str]) -> String {
        let found = self.discover(names).json();
        found["project_token"].as_str().unwrap_or_else(|| panic!("no token in {found}")).into()
    }

    pub(crate) fn proof(&self, path: &str, token: &str, body: &str) -> String {
        let request = dpop::Request {
            method: "POST",
            url: &format!("{}{path}", self.url),
            token: Some(token),
            body: body.as_bytes(),
        };
        request.prove(&self.daemon, SystemTime::now()).unwrap()
    }

    pub(crate) fn present(&self, path: &str, token: &str, proof: &str, body: &str) -> Reply {
        send(
            "POST",
            &format!("{}{path}", self.url),
            &[("authorization", &format!("DPoP {token}")), ("dpop", proof)],
            body,
        )
    }

    pub(crate) fn fetch_at(&self, path: &str, token: &str) -> Reply {
        self.present(path, token, &self.proof(path, token, "{}"), "{}")
    }

    pub(crate) fn fetch(&self, token: &str) -> Reply {
        self.fetch_at("/project/secrets/shop", token)
    }

    /// With a new assertion by the agent's key.
    pub(crate) fn signed(&self, fields: &[(&str, &str)]) -> String {
        let assertion = self.key.assert(&self.url, json!({}), SystemTime::now()).unwrap();
        form(&[fields, &[("client_assertion_type", JWT_BEARER), ("client_assertion", &assertion)]].concat())
    }

    pub(crate) fn post(&self, path: &str, body: &str) -> Reply {
        send("POST", &format!("{}{path}", self.url), &[], body)
    }
}
