//! A secret's binding, as it is checked when it is set and when we send the secret ourselves.

use narthex_gate::{CleanPath, HttpRequest, Reach, Site};
use narthex_vault::Bound;
use url::{Position as Part, Url};

use super::swap::Position;
use crate::model::DEFAULT_NAMESPACE;
use crate::vault::Values;

/// Says what is wrong with a binding, if anything is.
pub(crate) fn check(bound: &Bound) -> Result<(), String> {
    let lists = [&bound.hosts, &bound.methods, &bound.paths, &bound.positions, &bound.effects];
    if bound.hosts.is_empty() || lists.iter().any(|list| list.len() > 32 || list.iter().any(|entry| entry.len() > 300))
    {
        return Err("a binding needs `--host`, and has up to 32 entries of 300 bytes in each list".into());
    }
    reach(bound).and(Position::parse_all(&bound.positions)).map(drop)
}

pub(super) fn reach(bound: &Bound) -> Result<Reach, String> {
    Reach::parse(&bound.hosts, &bound.methods, &bound.paths, &bound.effects)
}

/// For secrets that the config has us POST to a URL. It says where in the request they go.
pub(crate) fn check_destination<'a>(
    values: &Values,
    mut secrets: impl Iterator<Item = &'a str>,
    url: &str,
) -> Result<(), String> {
    let admits = |bound: &Bound| {
        let url = Url::parse(url).ok().filter(|url| url.scheme() == "https")?;
        let (site, clean_path) = (Site::parse(&url[Part::BeforeHost..Part::AfterPort])?, CleanPath::parse(url.path())?);
        reach(bound)
            .ok()?
            .admits(&HttpRequest {
                site: &site,
                method: "POST",
                path: url.path(),
                clean_path: &clean_path,
                query: None,
            })
            .then_some(())
    };
    let bound = |path: &str| values.get(DEFAULT_NAMESPACE, path)?.traits.bound.as_deref();
    let misplaced = secrets.find(|path| bound(path).is_some_and(|bound| admits(bound).is_none()));
    misplaced.map_or(Ok(()), |path| {
        Err(format!("the secret `{path}` is bound to other hosts, methods or paths than it would go to"))
    })
}
