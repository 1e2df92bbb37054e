//! The two databases.

use crate::support::*;

#[test]
fn tokens_secrets_and_the_log_outlast_a_restart() {
    for home in on_both() {
        home.configure(&(child("f", Era::Legacy, &[]) + "env.KEY = '${secret:key}'"));
        let mut gateway = home.gateway();
        gateway.set_secret("key", "kept");
        gateway.restart();
        assert_eq!(gateway.agent(Era::Modern).call_json("f__whoami", json!({}))["env"]["KEY"], "kept");
        assert_eq!(gateway.json(&["audit", "verify"])["records"], count(&gateway, "audit"));
        execute(&gateway, "DELETE FROM audit WHERE seq = 2");
        gateway.run(&["audit", "verify"]).fails(1, "record 2 is missing");
    }
}

#[test]
fn a_database_from_a_newer_release_is_refused_untouched() {
    for home in on_both() {
        home.set_secret("a", "some-value");
        home.ok(&["stop"]);
        execute(&home, "INSERT INTO schema_migrations VALUES (999)");
        let state = || (count(&home, "audit"), std::fs::read(home.path(".narthex/narthex.db")).ok());
        let before = state();
        home.run(&["serve"]).fails(1, "upgrade Narthex");
        home.run(&["secret", "list"]).fails(1, "upgrade Narthex");
        assert!(state() == before);
    }
}

#[test]
fn a_home_never_opens_as_empty_because_its_database_is_elsewhere() {
    let [sqlite, mut postgres] = on_both();
    sqlite.ok(&["init"]);
    postgres.ok(&["init"]);
    let (variable, url) = postgres.variables.pop().unwrap();
    postgres.run(&["secret", "list"]).fails(1, "set NARTHEX_DATABASE_URL");
    sqlite.run_with(&[(variable, &url)], &["secret", "list"]).fails(1, "unset NARTHEX_DATABASE_URL");
}
