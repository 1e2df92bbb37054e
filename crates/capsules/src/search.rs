//! Finds entries by their words, and cuts from each the part that shows why.

use narthex_store::{Searchable, words};

use crate::{Entry, Prefix, Result, View, ensure, text_of};

const MAX_WORDS: usize = 16;
const SNIPPET_WORDS: usize = 30;
const SNIPPET_LEAD: usize = 6;
const MAX_SNIPPET: usize = 400;

impl View {
    /// Best first, each with a snippet: those that have all of the words, or failing that, any of them.
    pub async fn search(&self, query: &str, under: Option<&Prefix>, limit: usize) -> Result<Vec<(Entry, String)>> {
        let wanted: Vec<_> = words(query).take(MAX_WORDS).collect();
        ensure(!wanted.is_empty(), "a query needs at least one word")?;
        let (filter, _turn) = (self.filter(under), self.capsules.0.searches.acquire().await);
        let mut rows = self.store().search(&filter, &wanted, true, limit).await?;
        if rows.is_empty() && wanted.len() > 1 {
            rows = self.store().search(&filter, &wanted, false, limit).await?;
        }
        let mut found = Vec::new();
        for entry in rows.iter().map(Entry::read) {
            let entry = entry?;
            let start = self.body(&entry, Searchable::MAX_BODY as u64).await?;
            // The cut may have split a character.
            let text = (0..4).find_map(|less| {
                text_of(
                    start
                        .get(..start.len().checked_sub(less)?)
                        .filter(|_| less == 0 || entry.size > start.len() as u64)?,
                )
            });
            found.push((entry, snippet(&text.unwrap_or_default(), &wanted)));
        }
        Ok(found)
    }
}

/// The stretch that holds most of the words. An ending may differ, as it may for the database.
fn snippet(text: &str, wanted: &[String]) -> String {
    let stem = |word: &String| word.chars().take(word.chars().count().saturating_sub(3).max(4)).collect::<String>();
    let (stems, parts): (Vec<_>, Vec<_>) = (wanted.iter().map(stem).collect(), text.split_whitespace().collect());
    let bits = |word: String| stems.iter().fold(0_u32, |bits, stem| (bits << 1) | u32::from(word.starts_with(stem)));
    let marks: Vec<_> = parts.iter().map(|part| words(part).map(bits).fold(0, |all, bits| all | bits)).collect();
    let score = |at: &usize| {
        marks.iter().skip(*at).take(SNIPPET_WORDS - SNIPPET_LEAD).fold(0, |all, bits| all | bits).count_ones()
    };
    let hits = marks.iter().enumerate().filter(|(_, bits)| **bits != 0).map(|(at, _)| at);
    let start = hits.rev().max_by_key(score).unwrap_or(0).saturating_sub(SNIPPET_LEAD);
    let stretch = parts.iter().skip(start).take(SNIPPET_WORDS).copied().collect::<Vec<_>>().join(" ");
    let shown: String = stretch.chars().take(MAX_SNIPPET).collect();
    let dots = |is_cut| if is_cut { "…" } else { "" };
    format!("{}{shown}{}", dots(start > 0), dots(start + SNIPPET_WORDS < parts.len() || shown != stretch))
}
