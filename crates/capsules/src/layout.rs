//! How entries lie in a folder. `notes/a.md` is `notes://a.md`, and a file in no scheme's directory is under `docs://`.
//! A manifest holds what a file cannot say of itself.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::content::usual_type;
use crate::risk::Assessment;
use crate::{Error, Notes, Result, SCHEMES, Uri, ensure, text_of};

pub const MANIFEST: &str = ".narthex-capsule.json";
const FORMAT: u32 = 1;
const KEYS: [&str; 5] = ["uri", "mime_type", "risk", "commit", "files"];

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    format: u32,
    /// Beside the built-in ones.
    #[serde(default)]
    pub schemes: Vec<String>,
    /// By file.
    #[serde(default)]
    files: BTreeMap<String, Facts>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Facts {
    pub uri: Uri,
    #[serde(flatten)]
    pub notes: Notes,
}

/// An entry on its way into a folder.
pub struct Item<'a> {
    pub facts: &'a Facts,
    pub imported_as: Option<&'a str>,
    pub body: &'a [u8],
}

/// A path within a folder, which names nothing hidden and nothing above it.
pub(crate) fn check_file(path: &str) -> Result<()> {
    let is_plain = |part: &str| {
        !part.is_empty() && !part.starts_with('.') && !part.contains(|c: char| c.is_control() || c == '\\')
    };
    ensure(
        path.len() <= 1024 && path.split('/').all(is_plain),
        "a file's path must stay within the folder, and no part of it begin with a dot",
    )
}

impl Manifest {
    pub fn new(schemes: Vec<String>) -> Self {
        Self { format: FORMAT, schemes, files: BTreeMap::new() }
    }

    pub fn parse(text: &str) -> Result<Self> {
        let manifest: Self = serde_json::from_str(text).map_err(|error| Error::Invalid(error.to_string()))?;
        let written: serde_json::Value = serde_json::from_str(text).unwrap_or_default();
        let all_facts =
            written.get("files").and_then(|files| files.as_object()).into_iter().flat_map(|files| files.values());
        let mut keys = all_facts.filter_map(|facts| facts.as_object()).flat_map(|facts| facts.keys());
        ensure(keys.all(|key| KEYS.contains(&&**key)), &format!("the keys for a file are {}", KEYS.join(", ")))?;
        ensure(manifest.format == FORMAT, "it is from a newer Narthex; upgrade this one")?;
        manifest.files.keys().try_for_each(|file| check_file(file)).map(|()| manifest)
    }

    /// Whether the files alone would import as the same entries.
    pub fn is_needless(&self) -> bool {
        self.files.is_empty() && self.schemes.is_empty()
    }

    /// The entry for each file.
    pub fn entries(&self, files: &[String]) -> Vec<Result<Facts>> {
        let usual: Vec<_> = files.iter().map(|file| self.facts(file)).collect();
        let mut claims = BTreeMap::<Uri, usize>::new();
        usual.iter().flatten().for_each(|facts| *claims.entry(facts.uri.clone()).or_default() += 1);
        let mut taken = BTreeSet::new();
        let settle = |(file, facts): (&String, Result<Facts>)| {
            let mut facts = facts?;
            // `a.md` and `docs/a.md` are both there.
            if claims.get(&facts.uri) > Some(&1) && !self.files.contains_key(file) {
                facts.uri = Uri::parse(&format!("docs://{file}"))?;
            }
            ensure(taken.insert(facts.uri.clone()), "another file has the same URI; rename one").map(|()| facts)
        };
        files.iter().zip(usual).map(settle).collect()
    }

    /// Gives each entry a file of its own, even where letter case is ignored, and notes what the file would not say.
    pub fn arrange(&mut self, items: &[Item<'_>]) -> Vec<String> {
        let wanted: Vec<_> = items.iter().map(Item::wanted_file).collect();
        let directories = wanted.iter().flat_map(|file| file.match_indices('/').filter_map(|(at, _)| file.get(..at)));
        let mut taken: BTreeSet<_> = directories.map(str::to_lowercase).collect();
        let mut claim = |file: &String| {
            let others = (2_u64..).map(|number| format!("{file}~{number}"));
            std::iter::once(file.clone())
                .chain(others)
                .find(|file| taken.insert(file.to_lowercase()))
                .unwrap_or_default()
        };
        let files: Vec<_> = wanted.iter().map(&mut claim).collect();
        for ((item, file), inferred) in items.iter().zip(&files).zip(self.entries(&files)) {
            let facts = item.unusual_facts();
            if inferred.ok().as_ref() != Some(&facts) {
                self.files.insert(file.clone(), facts);
            }
        }
        files
    }

    fn facts(&self, file: &str) -> Result<Facts> {
        check_file(file)?;
        if let Some(facts) = self.files.get(file) {
            return Ok(facts.clone());
        }
        let is_scheme = |name: &str| SCHEMES.contains(&name) || self.schemes.iter().any(|scheme| scheme == name);
        let (scheme, path) = file.split_once('/').filter(|(first, _)| is_scheme(first)).unwrap_or(("docs", file));
        Ok(Facts { uri: Uri::parse(&format!("{scheme}://{path}"))?, notes: Notes::default() })
    }
}

impl Item<'_> {
    fn wanted_file(&self) -> String {
        let Facts { uri, notes } = self.facts;
        let ending = match notes.mime_type.as_deref().filter(|_| uri.extension().is_none()) {
            Some("text/markdown") => ".md",
            Some("application/json") => ".json",
            _ => "",
        };
        let imported = self.imported_as.filter(|file| check_file(file).is_ok());
        imported.map_or_else(|| format!("{}/{}{ending}", uri.scheme(), uri.path()), Into::into)
    }

    /// Less what an import would work out by itself.
    fn unusual_facts(&self) -> Facts {
        let (Facts { uri, mut notes }, text) = (self.facts.clone(), text_of(self.body));
        notes.mime_type.take_if(|kind| kind == usual_type(&uri, text.as_deref()));
        let risk = notes.risk.take();
        notes.risk = risk.filter(|risk| *risk > Assessment::of(&uri, text.as_deref(), &notes).risk);
        Facts { uri, notes }
    }
}
