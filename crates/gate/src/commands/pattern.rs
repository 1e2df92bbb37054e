//! A pattern for a command's arguments, matched one argument at a time.

use std::fmt;

use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct ArgumentPattern(Vec<String>);

impl ArgumentPattern {
    /// For allowing. A last `*` that stands alone is any number of further arguments.
    pub fn admits(&self, args: &[String]) -> bool {
        let (fixed, is_open) = match self.0.split_last() {
            Some((last, fixed)) if last == "*" => (fixed, true),
            _ => (&*self.0, false),
        };
        let mut words = fixed.iter().map(String::as_str).chain(std::iter::repeat("*").take_while(|_| is_open));
        let admits = |word: &str, arg: &str| fits(word, arg) && (word.starts_with('-') || !arg.starts_with('-'));
        args.len() >= fixed.len() && args.iter().all(|arg| words.next().is_some_and(|word| admits(word, arg)))
    }

    /// For denying, so it is greedy: its words may have other arguments around them, and a `*` takes in options.
    pub(super) fn catches(&self, args: &[String]) -> bool {
        let mut rest = args.iter();
        let is_with_value = |word: &str, arg: &str| {
            word.starts_with("--") && arg.split_once('=').is_some_and(|(name, _)| fits(word, name))
        };
        let mut words = self.0.iter().filter(|word| *word != "*");
        if self.0.is_empty() {
            return args.is_empty();
        }
        words.all(|word| rest.any(|arg| fits(word, arg) || is_with_value(word, arg)))
    }

    /// Its first word, and the pattern of the rest.
    pub fn split_first(&self) -> Option<(&str, Self)> {
        self.0.split_first().map(|(first, rest)| (&**first, Self(rest.into())))
    }
}

/// Only `*` is special.
fn fits(word: &str, arg: &str) -> bool {
    let Some((start, rest)) = word.split_once('*') else { return word == arg };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let between = arg.strip_prefix(start).and_then(|arg| arg.strip_suffix(end));
    between
        .and_then(|between| middle.split('*').try_fold(between, |left, part| Some(left.split_once(part)?.1)))
        .is_some()
}

impl TryFrom<String> for ArgumentPattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        // The splitter drops what it takes for a comment, and would drop this last word with it.
        let words = shlex::split(&format!("{text} .")).and_then(|mut words| (words.pop()? == ".").then_some(words));

        words
            .map(Self)
            .ok_or_else(|| format!("{text:?} has an open quote, or a word that begins with # and needs quotes"))
    }
}

impl fmt::Display for ArgumentPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quoted = |word: &String| {
            let is_plain = !word.is_empty() && !word.contains(|c: char| c.is_whitespace() || "#'\"\\".contains(c));
            if is_plain { word.clone() } else { format!("'{}'", word.replace('\'', r"'\''")) }
        };
        f.write_str(&self.0.iter().map(quoted).collect::<Vec<_>>().join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn both(pattern: &str, args: &[&str]) -> (bool, bool) {
        let pattern = ArgumentPattern::try_from(pattern.to_owned()).unwrap();
        assert_eq!(ArgumentPattern::try_from(pattern.to_string()).unwrap(), pattern);
        let args: Vec<_> = args.iter().map(ToString::to_string).collect();
        (pattern.admits(&args), pattern.catches(&args))
    }

    #[test]
    fn allowing_is_exact_and_denying_is_greedy() {
        for (pattern, args, expected) in [
            ("status", &["status"][..], (true, true)),
            ("status", &["status", "x"], (false, true)),
            ("status", &["status x"], (false, false)),
            ("", &[], (true, true)),
            ("", &["x"], (false, false)),
            ("log *", &["log"], (true, true)),
            ("log *", &["log", "a", "b c"], (true, true)),
            ("log *", &["log", "a", "--output=x"], (false, true)),
            ("log *.md", &["log", "-x.md"], (false, true)),
            ("log --format=* *", &["log", "--format=%H", "a"], (true, true)),
            ("get * pods", &["get", "pods"], (false, true)),
            ("resave/*", &["resave/entries"], (true, true)),
            ("a*b*a", &["aba"], (true, true)),
            ("a*a", &["a"], (false, false)),
            ("[a]?", &["ab"], (false, false)),
            ("say 'it is no.#1' \"it's\"", &["say", "it is no.#1", "it's"][..], (true, true)),
            ("push --force", &["push", "origin", "--force=x"], (false, true)),
        ] {
            assert_eq!(both(pattern, args), expected, "{pattern} {args:?}");
        }
        assert!(ArgumentPattern::try_from("say #1".to_owned()).is_err());
    }
}
