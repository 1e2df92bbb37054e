//! What the manual lists and points to.

use super::page::{Page, root};
use crate::support::*;

#[test]
fn every_link_leads_somewhere() {
    let anchor = |heading: &str| {
        heading.trim().to_lowercase().replace(' ', "-").replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    for page in Page::all() {
        let targets = page.text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for target in targets.filter(|target| !target.contains("://")) {
            let (file, fragment) = target.split_once('#').unwrap_or((target, ""));
            let path = if file.is_empty() { page.path.clone() } else { page.path.with_file_name(file) };
            let has_heading = || {
                Page::read(&path)
                    .text
                    .lines()
                    .filter(|line| line.starts_with('#'))
                    .any(|line| anchor(line.trim_start_matches('#')) == fragment)
            };
            assert!(path.exists() && (fragment.is_empty() || has_heading()), "{}: {target}", page.path.display());
        }
    }
}

#[test]
fn the_readme_lists_every_page() {
    let readme = Page::read("README.md").text;
    for page in Page::all().iter().filter(|page| !page.path.ends_with("README.md")) {
        assert_has(&readme, &format!("]({})", page.path.strip_prefix(root()).unwrap().display()));
    }
}

#[test]
fn the_threat_model_names_tests_that_exist() {
    let text = Page::read("SECURITY.md").text;
    let named: Vec<_> = text.split('`').filter_map(|code| code.rsplit_once("::")).collect();
    for (module, test) in &named {
        let source =
            std::fs::read_to_string(root().join(format!("tests/narthex/{}.rs", module.replace("::", "/")))).unwrap();
        assert!(source.contains(&format!("#[test]\nfn {test}()")), "{module}::{test}");
    }
    assert!(named.len() > 30);
}

#[test]
fn every_command_has_a_man_page_and_is_in_the_reference() {
    let (home, reference) = (Home::on_sqlite(), Page::read("docs/commands.md").text);
    home.ok(&["man", "pages"]);
    let help = home.ok(&["--help"]);
    let listed =
        help.lines().skip_while(|line| *line != "Commands:").skip(1).map_while(|line| line.split_whitespace().next());
    for command in listed.filter(|command| *command != "help") {
        assert!([" ", "`"].iter().any(|after| reference.contains(&format!("`{command}{after}"))), "{command}");
        assert_has(home.read(&format!("project/pages/narthex-{command}.1")), ".SH SYNOPSIS");
    }
    assert_has(home.read("project/pages/narthex-secret-set.1"), r"\-\-host");
}

/// With `NARTHEX_TEST_BLESS` set, it writes the table instead.
#[test]
fn the_api_reference_has_every_route_as_it_is() {
    let document = Gateway::new("").get("", "/v1/openapi.json").json();
    let rows = narthex_server::routes().into_iter().filter(|route| route.path.starts_with("/v1/")).map(|route| {
        let operation = &document["paths"][route.path.replace('*', "")][route.method.as_str().to_lowercase()];
        let needs = format!("{:?}", route.access).to_lowercase().replace("api(", "").replace(')', "");
        let in_query =
            operation["parameters"].as_array().unwrap().iter().filter(|parameter| parameter["in"] == "query");
        let body = operation["requestBody"]["content"]["application/json"]["schema"]["properties"].as_object();
        let takes: Vec<_> = in_query
            .map(|parameter| format!("`?{}`", parameter["name"].as_str().unwrap()))
            .chain(body.into_iter().flatten().map(|(name, _)| format!("`{name}`")))
            .collect();
        let gives = type_name(&operation["responses"]["200"]["content"]["application/json"]["schema"]);
        format!("| `{} {}` | {needs} | {} | {gives} |\n", route.method, route.path, takes.join(", "))
    });
    let (page, rule) = (Page::read("docs/api.md"), "|---|---|---|---|\n");
    let wanted = page.text.split(rule).next().unwrap().to_owned() + rule + &rows.collect::<String>();
    if std::env::var_os("NARTHEX_TEST_BLESS").is_some() {
        return std::fs::write(page.path, wanted).unwrap();
    }
    assert!(page.text == wanted, "docs/api.md is out of date; run this test with NARTHEX_TEST_BLESS=1");
}

fn type_name(schema: &Value) -> String {
    match schema["$ref"].as_str().and_then(|reference| reference.rsplit('/').next()) {
        Some(name) => format!("`{name}`"),
        None if schema["items"]["$ref"].is_string() => format!("a list of {}", type_name(&schema["items"])),
        None => String::new(),
    }
}
