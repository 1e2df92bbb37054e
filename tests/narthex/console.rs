//! The console in Chromium: each page's main action, with markup for every name, checked by axe-core.

use crate::support::*;

fn passes(group: &str) {
    let printed = run_peer(&Home::new(), "browser/console/main.mjs", &[env!("CARGO_BIN_EXE_narthex"), group]);
    assert_eq!(printed, "ok");
}

#[test]
fn what_waits_is_decided_in_the_inbox_and_found_in_the_activity() {
    passes("inbox");
}

#[test]
fn servers_tools_and_commands_are_managed() {
    passes("tools");
}

#[test]
fn secrets_projects_and_agents_are_managed() {
    passes("vault");
}

#[test]
fn people_clients_and_grants_are_managed() {
    passes("access");
}

#[test]
fn a_person_manages_their_account_and_uses_a_passkey() {
    passes("account");
}
