//! Full-text search. An entry's rank depends on that entry alone: a weight for how rare a word is would tell a caller
//! about entries that it may not read.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::{Filter, VersionRow};
use crate::column::Value;
use crate::sql::{Sql, number, text};
use crate::{Result, Store};

/// Of more matches than this, the latest are ranked.
const MAX_RANKED: usize = 1000;
const MAX_WORD: usize = 128;

const IN_SQLITE: [&str; 2] = [
    "SELECT v.* FROM (SELECT *, named + hits / (hits + 0.3 + length / 2000.0) AS score FROM (
         SELECT e.*, length(s.body) AS length,
             length(highlight(capsule_search, 0, '', ' ')) - length(s.path) AS named,
             length(highlight(capsule_search, 1, '', ' ')) - length(s.body) AS hits
         FROM capsule_search s CROSS JOIN capsule_entries e ON e.search_id = s.rowid WHERE capsule_search MATCH ? AND",
    "ORDER BY s.rowid DESC LIMIT ?)",
];

/// `MATERIALIZED` and `OFFSET 0` keep the planner on the index of words, whatever it guesses.
const IN_POSTGRES: [&str; 2] = [
    "WITH s AS MATERIALIZED (SELECT rowid, words, query FROM capsule_search, to_tsquery('english', ?) query WHERE words @@ query)
     SELECT v.* FROM (SELECT org, capsule, uri, version, search_id, ts_rank(words, query, 1) AS score FROM (
         SELECT * FROM s, LATERAL (SELECT * FROM capsule_entries WHERE search_id = s.rowid OFFSET 0) e WHERE",
    "ORDER BY s.rowid DESC LIMIT ?) matches",
];

#[derive(Clone, Copy)]
pub struct Searchable<'a> {
    pub path: &'a str,
    pub body: &'a str,
}

/// Runs of letters and digits, in lower case and without accents. Both databases are given these, so that they agree on
/// what a word is, and no query has any syntax.
pub fn words(text: &str) -> impl Iterator<Item = String> {
    let runs = text.split(|c: char| !c.is_alphanumeric() && !is_combining_mark(c));
    let plain = |run: &str| {
        run.nfkd().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).nfc().take(MAX_WORD).collect()
    };
    runs.map(plain).filter(|word: &String| !word.is_empty())
}

impl Searchable<'_> {
    /// How much of a body is indexed.
    pub const MAX_BODY: usize = 256 << 10;

    /// With no `id`, it gets the next.
    pub(crate) fn insert(self, id: Option<i64>, is_postgres: bool) -> Sql {
        let indexed = |whole: &str| {
            let words = words(whole.get(..whole.floor_char_boundary(Self::MAX_BODY)).unwrap_or_default());
            // Some characters stand for many letters.
            let spaced = words.collect::<Vec<_>>().join(" ");
            text(spaced.get(..spaced.floor_char_boundary(Self::MAX_BODY)).unwrap_or_default())
        };
        let sql = match is_postgres {
            true => {
                "INSERT INTO capsule_search VALUES (coalesce(?, nextval('capsule_search_rowid_seq')),
                 setweight(to_tsvector('english', ?), 'A') || to_tsvector('english', ?))"
            }
            false => "INSERT INTO capsule_search (rowid, path, body) VALUES (?, ?, ?)",
        };
        Sql::new(sql, [Value::Integer(id), indexed(self.path), indexed(self.body)])
    }
}

impl Store {
    /// Best first. `wanted` comes from [`words`], and is not empty.
    pub async fn search(
        &self,
        filter: &Filter,
        wanted: &[String],
        needs_all: bool,
        limit: usize,
    ) -> Result<Vec<VersionRow>> {
        let ([start, end], query) = match self.is_shared() {
            true => (IN_POSTGRES, wanted.join(if needs_all { " & " } else { " | " })),
            false => (IN_SQLITE, format!("\"{}\"", wanted.join(if needs_all { "\" AND \"" } else { "\" OR \"" }))),
        };
        let sql = filter.on(Sql::new(start, [text(&query)])).then(end, [number(MAX_RANKED)]).then(
            "ORDER BY score DESC, search_id DESC LIMIT ?) best
             JOIN capsule_versions v USING (org, capsule, uri, version) ORDER BY score DESC, search_id DESC",
            [number(limit)],
        );
        self.select(sql).await
    }
}
