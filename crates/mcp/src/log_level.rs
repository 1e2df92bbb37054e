//! The severities of `notifications/message`.

const NAMES: [&str; 8] = ["debug", "info", "notice", "warning", "error", "critical", "alert", "emergency"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LogLevel {
    rank: usize,
    name: &'static str,
}

impl LogLevel {
    pub const INFO: Self = Self { rank: 1, name: "info" };

    pub fn parse(text: &str) -> Option<Self> {
        NAMES.into_iter().enumerate().find(|(_, name)| *name == text).map(|(rank, name)| Self { rank, name })
    }

    pub fn as_str(self) -> &'static str {
        self.name
    }
}
