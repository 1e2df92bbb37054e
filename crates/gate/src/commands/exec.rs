//! What becomes of code that an agent wants evaluated.

use serde::Deserialize;

const DESTRUCTIVE: [&str; 9] =
    ["delete", "drop", "truncate", "migrate down", "destroy", "rmtree", "unlink", "os.remove", "rm -rf"];

#[derive(Clone, Debug, PartialEq)]
pub struct ExecRules {
    /// What a call without `confirm` gets.
    pub dry_run: bool,
    pub ask: bool,
    /// Beside those that are built in.
    pub dangerous: Vec<String>,
}

#[derive(Debug, Deserialize)]
pub struct Evaluation {
    pub code: String,
    confirm: Option<bool>,
    dangerous: Option<bool>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Plan {
    DryRun,
    Run,
    Refuse(String),
}

impl ExecRules {
    pub fn plan(&self, call: &Evaluation) -> Plan {
        if !call.confirm.unwrap_or(!self.dry_run) {
            return Plan::DryRun;
        }
        let found = self.destructive_words(&call.code);
        if found.is_empty() || (call.confirm, call.dangerous) == (Some(true), Some(true)) {
            return Plan::Run;
        }
        Plan::Refuse(format!(
            "the code looks destructive ({}), so it needs both `confirm` and `dangerous`",
            found.join(", ")
        ))
    }

    /// Case does not count, nor does whatever stands between the words of a phrase.
    pub fn destructive_words(&self, code: &str) -> Vec<&str> {
        let squeeze = |text: &str| text.replace(|c: char| !c.is_alphanumeric(), "");
        let code = code.to_lowercase();
        let squeezed = squeeze(&code);
        let occurs = |phrase: &&str| {
            let phrase = phrase.to_lowercase();
            let has_several_words =
                phrase.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).count() > 1;
            code.contains(&phrase) || (has_several_words && squeezed.contains(&squeeze(&phrase)))
        };
        DESTRUCTIVE.into_iter().chain(self.dangerous.iter().map(String::as_str)).filter(occurs).collect()
    }
}
