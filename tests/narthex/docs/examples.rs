//! The other pages' examples. Each file is validated and each command parsed, and those that need nothing but
//! a home are run.

use super::page::Page;
use super::reader::Reader;
use crate::support::*;

/// A page, what one of its `sh` blocks begins with, and what that block takes for granted.
const RUNNABLE: [(&str, &str, &str); 6] = [
    (
        "README.md",
        "narthex import",
        "mkdir ~/.cursor; echo '{\"mcpServers\": {\"m\": {\"command\": \"npx\", \"args\": [\"-y\", \"@modelcontextprotocol/server-memory\"]}}}' > ~/.cursor/mcp.json",
    ),
    ("README.md", "narthex capsule add", ":"),
    (
        "docs/capsules.md",
        "narthex capsule add",
        "narthex user add ada --role editor; narthex user add ci --role editor; mkdir handbook; echo release > handbook/a.md",
    ),
    (
        "docs/vault.md",
        "narthex secret set",
        "for n in 1 2 3; do echo value-$n > key.txt; narthex secret set stripe/key < key.txt; done; echo '{}' > db.json; printf 'PORT=1\\nBASE_URL=a\\nKEY=b\\n' > .env",
    ),
    (
        "docs/projects.md",
        "narthex project add",
        "echo value | narthex secret set stripe/key; narthex agent add ci $(narthex agent keygen)",
    ),
    (
        "docs/running.md",
        "narthex allow add",
        "narthex init; printf '[commands.git]\\nprogram = \"git\"\\neffect = \"read\"' > ~/.narthex/narthex.toml; narthex reload",
    ),
];

#[test]
fn those_that_need_only_a_home_run() {
    for (page, beginning, setting) in RUNNABLE {
        let block = Page::read(page).blocks().into_iter().find(|block| block.text.starts_with(beginning)).unwrap();
        let mut reader = Reader::of(page);
        for command in std::iter::once(setting).chain(block.text.lines()) {
            let (printed, succeeded) = reader.type_in(command);
            assert!(succeeded, "{page}: {command}\n{printed}");
        }
    }
}

#[test]
fn every_config_and_policy_is_valid() {
    let mut checked = 0;
    for Page { path, .. } in Page::all() {
        for block in Page::read(&path).blocks() {
            let file = match &*block.language {
                "toml" => ".narthex/narthex.toml",
                "cedar" => ".narthex/policies/example.cedar",
                _ => continue,
            };
            let home = Home::on_sqlite();
            home.configure("");
            home.write(file, with_its_server(&block.text));
            let ran = home.run(&["check"]);
            assert_eq!(ran.code, 0, "{}: {}{}", path.display(), block.text, ran.stderr);
            checked += 1;
        }
    }
    assert!(checked > 15);
}

#[test]
fn every_command_has_the_options_that_it_is_shown_with() {
    let (home, mut checked) = (Home::on_sqlite(), 0);
    for block in Page::all().iter().flat_map(Page::blocks).filter(|block| block.language == "sh") {
        for line in block.text.lines().filter(|line| line.starts_with("narthex ")) {
            let words = shlex::split(line).unwrap();
            let own = words.iter().skip(1).map(String::as_str).take_while(|word| !["--", "<", ">", "|"].contains(word));
            let ran = home.run(&own.chain(["--help"]).collect::<Vec<_>>());
            assert_eq!(ran.code, 0, "{line}\n{}", ran.stderr);
            checked += 1;
        }
    }
    assert!(checked > 50);
}

/// An example may show only the tools of a server.
fn with_its_server(text: &str) -> String {
    let of_tools = text.lines().find_map(|line| Some(line.trim_start_matches('[').split_once(".tools")?.0));
    let missing = of_tools.map(|server| format!("[{server}]\n")).filter(|table| !text.contains(table));
    missing.map(|table| table + "command = 'true'\n").unwrap_or_default() + text
}
