//! A page of the manual, and the fenced blocks in it.

use std::path::{Path, PathBuf};

pub(super) struct Page {
    pub(super) path: PathBuf,
    pub(super) text: String,
}

pub(super) struct Block {
    /// The heading that it stands under.
    pub(super) section: String,
    /// From a line such as `` `~/.narthex/narthex.toml` `` just before it.
    pub(super) file: Option<String>,
    pub(super) language: String,
    pub(super) text: String,
}

pub(super) fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

impl Page {
    pub(super) fn read(path: impl AsRef<Path>) -> Self {
        let path = root().join(path);
        Self { text: std::fs::read_to_string(&path).unwrap(), path }
    }

    pub(super) fn all() -> Vec<Self> {
        let docs = root().join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
        let pages = docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
        pages.chain(["README.md", "SECURITY.md"].map(PathBuf::from)).map(Self::read).collect()
    }

    pub(super) fn blocks(&self) -> Vec<Block> {
        let (mut lines, mut blocks, mut section, mut before) = (self.text.lines(), Vec::new(), "", "");
        while let Some(line) = lines.next() {
            section = line.strip_prefix("## ").unwrap_or(section);
            if let Some(language) = line.strip_prefix("```") {
                let text = lines.by_ref().take_while(|line| *line != "```").map(|line| format!("{line}\n")).collect();
                let file = before.strip_prefix("`~/").and_then(|rest| rest.strip_suffix('`')).map(Into::into);
                blocks.push(Block { section: section.into(), file, language: language.into(), text });
            }
            before = line;
        }
        blocks
    }
}
