//! The same value laid out in another way. Strings and numbers stay exactly as they were written.

use crate::{Json, push_string};

impl Json {
    /// On one line, with keys in order, so that two spellings of one value compare equal.
    pub fn canonical(&self) -> String {
        let mut out = String::with_capacity(self.text().len());
        self.lay_out(&mut out, true, None);
        out
    }

    /// For people.
    pub fn indented(&self) -> String {
        let mut out = String::new();
        self.lay_out(&mut out, false, Some(0));
        out
    }

    fn lay_out(&self, out: &mut String, sorted: bool, depth: Option<usize>) {
        let object = self.as_object();
        let (brackets, mut members): (_, Vec<_>) = match (&object, self.as_array()) {
            (Some(object), _) => (['{', '}'], object.iter().map(|(key, value)| (Some(key), value.clone())).collect()),
            (_, Some(items)) => (['[', ']'], items.into_iter().map(|item| (None, item)).collect()),
            _ => return out.push_str(self.text()),
        };
        if sorted {
            members.sort_by_key(|(key, _)| *key);
        }
        let new_line = |out: &mut String, depth: Option<usize>| {
            out.extend(depth.map(|depth| format!("\n{}", "  ".repeat(depth.min(16)))))
        };
        let ([open, close], inner) = (brackets, depth.map(|depth| depth + 1));
        out.push(open);
        for (index, (key, value)) in members.iter().enumerate() {
            out.extend((index > 0).then_some(','));
            new_line(out, inner);
            if let Some(key) = key {
                push_string(out, key);
                out.push_str(if depth.is_some() { ": " } else { ":" });
            }
            value.lay_out(out, sorted, inner);
        }
        new_line(out, depth.filter(|_| !members.is_empty()));
        out.push(close);
    }
}
