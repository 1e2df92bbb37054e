//! Tools and their labels, approvals, and explanations.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Tool {
    /// As `/mcp` lists it.
    pub name: String,
    pub server: String,
    /// As the server lists it, and as `allow`, `deny` and `tools` name it.
    pub tool: String,
    pub effect: String,
    /// `config`, `pack`, `review` or `none`.
    pub labelled_by: String,
    /// For a person to confirm.
    pub suggestion: Option<Suggestion>,
    pub tier: u8,
    pub scope: String,
    pub stdio_only: bool,
    pub description: Option<String>,
    /// Whether it is withheld until its definition is accepted.
    pub changed: bool,
    /// How many characters of its definition show as nothing.
    pub hidden_characters: usize,
    pub digest: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Suggestion {
    pub effect: String,
    /// What it rests on, in words.
    pub basis: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewLabel {
    pub server: String,
    /// That of the definition that the person saw.
    pub digest: String,
    pub effect: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Change {
    pub server: String,
    /// `tool`, `prompt` or `instructions`.
    pub kind: String,
    pub name: String,
    pub is_new: bool,
    /// In the unified format.
    pub diff: String,
    pub hidden_characters: usize,
    pub digest: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Accepted {
    pub server: String,
    pub digest: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Approval {
    pub id: String,
    /// `call`, `project` for a project's request for secrets, or a capsule's `note`, `enrolment` or `capsule_access`.
    pub kind: String,
    pub tool: String,
    pub arguments: Box<RawValue>,
    pub reason: String,
    /// The same, one by one.
    pub reasons: Vec<String>,
    pub user: String,
    pub client: String,
    pub grant_id: String,
    /// `open`, `approved` or `denied`.
    pub state: String,
    /// Whether it runs only if the person has just proved who they are.
    pub needs_elevation: bool,
    /// Whether it is a call of a tool that has no label, which an approval can give it.
    pub unlabelled: bool,
    /// What `remember_seconds` would cover. Empty if the answer cannot be remembered.
    pub remembers: Vec<String>,
    pub created_at: String,
    /// Empty for a note, which waits until it is decided.
    pub expires_at: String,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Yes {
    pub remember_seconds: Option<u64>,
    /// An effect to label the tool with.
    pub label: Option<String>,
    /// Of a project's request, the variables to grant. The rest are denied.
    pub only: Option<Vec<String>>,
    /// Other paths than those that it proposes, by variable.
    pub map: BTreeMap<String, String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Question {
    pub tool: String,
    pub arguments: Option<Box<RawValue>>,
    /// With neither of these, it is about the stdio clients that share a grant.
    pub user: Option<String>,
    pub grant: Option<String>,
    /// For `user`, whether the call comes over stdio.
    #[serde(default)]
    pub stdio: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Explanation {
    /// `permit`, `ask` or `refuse`.
    pub decision: String,
    /// The line that decided it, if one did.
    pub decided_by: Option<String>,
    pub steps: Vec<Step>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Step {
    pub step: String,
    /// `pass`, `ask`, `refuse` or `skipped`.
    pub outcome: String,
    pub detail: String,
    pub line: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewAllowance {
    /// A command's name, then the pattern of its arguments.
    pub pattern: String,
    pub effect: Option<String>,
    pub ttl_seconds: Option<u64>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Allowance {
    pub id: String,
    pub pattern: String,
    /// `None` if it has none of its own, and its command is no longer configured.
    pub effect: Option<String>,
    pub added_by: String,
    pub expires_at: String,
}
