//! Which secret a variable's name suggests, and the other way round.

use std::collections::HashMap;

use crate::front::Problem;

const MAX_LENGTH: usize = 100;

pub(crate) fn check_variable(name: &str) -> Result<(), Problem> {
    let is_valid =
        (1..=MAX_LENGTH).contains(&name.len()) && name.chars().all(|c| c.is_ascii_alphanumeric() || "_.-".contains(c));
    // It is not quoted, since it may be a value that was sent by mistake.
    is_valid
        .then_some(())
        .ok_or_else(|| Problem::invalid(format!("a variable's name is 1 to {MAX_LENGTH} letters, digits and `_ . -`")))
}

/// `shop/API_KEY` gives `API_KEY`, and `stripe/key` gives `STRIPE_KEY`.
pub(crate) fn variable_for(project: &str, path: &str) -> String {
    let last = path.rsplit('/').next().unwrap_or(path);
    shout(if last == shout(last) { last } else { within(project, path).unwrap_or(path) })
}

pub(crate) fn names_a_file(variable: &str) -> bool {
    ["_FILE", "_PATH", "CREDENTIALS", "CONFIG"].iter().any(|ending| shout(variable).ends_with(ending))
}

/// For each name, the path that fits it best: within the project, else as a whole, else by its last part.
/// Where two fit equally, there is no proposal.
pub(super) fn propose<'a>(
    project: &str,
    names: &[&str],
    paths: impl Iterator<Item = &'a str>,
) -> HashMap<String, &'a str> {
    let mut fitting: HashMap<_, Vec<_>> = names.iter().map(|name| (shout(name), Vec::new())).collect();
    for path in paths.take_while(|_| !names.is_empty()) {
        for (rank, reading) in [within(project, path), Some(path), path.rsplit('/').next()].into_iter().enumerate() {
            reading
                .and_then(|reading| fitting.get_mut(&shout(reading)))
                .into_iter()
                .for_each(|fits| fits.push((rank, path)));
        }
    }
    let best = |name: &&str| {
        let fits = fitting.get(&shout(name))?;
        let rank = |(rank, path): &&(usize, &str)| (*rank, !path.ends_with(name));
        let best = fits.iter().min_by_key(rank)?;
        (fits.iter().filter(|fit| rank(fit) == rank(&best)).count() == 1).then(|| (name.to_string(), best.1))
    };
    names.iter().filter_map(best).collect()
}

fn within<'a>(project: &str, path: &'a str) -> Option<&'a str> {
    path.strip_prefix(project)?.strip_prefix('/')
}

fn shout(text: &str) -> String {
    text.chars().map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_uppercase() } else { '_' }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_projects_own_path_comes_first_and_a_tie_proposes_nothing() {
        let paths = ["KEY", "shop/KEY", "shop/key", "stripe/secret-key", "a/TOKEN", "b/TOKEN", "c/db_url"];
        let proposed = propose("shop", &["KEY", "STRIPE_SECRET_KEY", "TOKEN", "DB_URL", "PORT"], paths.into_iter());
        let expected = [("KEY", "shop/KEY"), ("STRIPE_SECRET_KEY", "stripe/secret-key"), ("DB_URL", "c/db_url")];
        assert_eq!(proposed, expected.map(|(name, path)| (name.into(), path)).into());
    }
}
