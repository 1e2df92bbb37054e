//! What the gate can say, and why.

use serde::{Deserialize, Serialize};

use std::sync::Arc;

use crate::{Effect, Permit, Rule, Scope, Tier};

#[derive(Debug)]
pub enum Verdict {
    Permit(Permit),
    Ask(Ask),
}

/// The call may run if a person says so.
#[derive(Clone, Debug)]
pub struct Ask {
    /// Empty if all that it lacks is elevation.
    pub reasons: Vec<Reason>,
    /// Whether that person must have just proved who they are.
    pub needs_elevation: bool,
    /// What remembering the answer would cover, in words, or why it cannot be remembered.
    pub memorable: Result<Vec<String>, &'static str>,
    pub(crate) tool: String,
}

/// An [`Ask`] as it is kept until a person answers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plea {
    pub reasons: Vec<String>,
    pub needs_elevation: bool,
    pub memorable: Result<Vec<String>, String>,
    pub(crate) tool: String,
}

/// The checks, in the order in which they are made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    Freeze,
    Access,
    Org,
    Lists,
    Transport,
    Scope,
    Features,
    Ceiling,
    PersonalData,
    Definition,
    Arguments,
    Files,
    Policy,
    Flow,
    Elevation,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the org is frozen")]
    Frozen,
    #[error("this user's agent access is off")]
    AccessOff,
    #[error("the server is not offered to this org")]
    OtherOrg,
    #[error("the server's allow or deny list excludes it")]
    Excluded,
    #[error("it can be used over stdio only")]
    StdioOnly,
    #[error("it needs the scope {0}")]
    MissingScope(Scope),
    #[error("none of the org's features includes it")]
    NotInPlan,
    /// The tool is listed, so this refusal need not hide it.
    #[error("with these arguments, {0}")]
    NotThisWay(Box<Refusal>),
    #[error("it is at tier {tier}, above this connection's ceiling of {ceiling}")]
    AboveCeiling { tier: Tier, ceiling: Tier },
    #[error("it holds personal data, for which this user has not been enabled")]
    PersonalDataOff,
    #[error("its definition is not the one that was pinned")]
    DefinitionChanged,
    #[error("its arguments do not match its schema: {0}")]
    InvalidArguments(String),
    #[error("{0} is, or holds, one of Narthex's own files")]
    OwnFile(String),
    #[error("that command is not allowed with those arguments. These are allowed: {0}")]
    NotOnAllowlist(String),
    #[error("{0}")]
    NotAsAsked(String),
    #[error("{0} forbids it")]
    Forbidden(Arc<Rule>),
    #[error("{0} could not be evaluated: {1}")]
    PolicyFailed(Arc<Rule>, String),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Reason {
    #[error("the tool is on its server's `ask` list")]
    AskList,
    #[error("it changes personal data")]
    PersonalData,
    #[error("it writes {0}, which a program will execute or obey")]
    ObeyedFile(String),
    #[error("{0} asks about it")]
    Policy(Arc<Rule>),
    #[error("the tool has no label, so the worst is assumed; `narthex tools review` labels it")]
    Unlabelled,
    #[error("{}", consequence(*.0))]
    Effect(Effect),
    #[error("it writes [REDACTED], which may replace a real value")]
    Redacted,
    #[error("this agent has read something secret")]
    AfterSecret,
    #[error("it is not known who would receive it")]
    UnknownAudience,
    #[error("{0} is not a known destination")]
    UnknownDestination(String),
    #[error("anyone can read {0}, and this agent has read something private")]
    PublicAfterPrivate(String),
    #[error("it holds a link to an unknown place, {0}")]
    UnknownLink(String),
    #[error("in strict mode, every change asks")]
    StrictChange,
    #[error("{0} could not already read all that this agent has read")]
    StrictReader(String),
}

impl Step {
    pub const ALL: [(Self, &str); 15] = [
        (Self::Freeze, "freeze"),
        (Self::Access, "access"),
        (Self::Org, "org"),
        (Self::Lists, "lists"),
        (Self::Transport, "transport"),
        (Self::Scope, "scope"),
        (Self::Features, "features"),
        (Self::Ceiling, "ceiling"),
        (Self::PersonalData, "personal data"),
        (Self::Definition, "definition"),
        (Self::Arguments, "arguments"),
        (Self::Files, "files"),
        (Self::Policy, "policy"),
        (Self::Flow, "flow"),
        (Self::Elevation, "elevation"),
    ];
}

impl Refusal {
    /// Its step, and its class in the audit log.
    pub fn origin(&self) -> (Step, &'static str) {
        match self {
            Self::Frozen => (Step::Freeze, "frozen"),
            Self::AccessOff => (Step::Access, "access_off"),
            Self::OtherOrg => (Step::Org, "other_org"),
            Self::Excluded => (Step::Lists, "excluded"),
            Self::StdioOnly => (Step::Transport, "stdio_only"),
            Self::MissingScope(_) => (Step::Scope, "missing_scope"),
            Self::NotInPlan => (Step::Features, "not_in_plan"),
            Self::NotThisWay(refusal) => refusal.origin(),
            Self::AboveCeiling { .. } => (Step::Ceiling, "above_ceiling"),
            Self::PersonalDataOff => (Step::PersonalData, "personal_data_off"),
            Self::DefinitionChanged => (Step::Definition, "definition_changed"),
            Self::InvalidArguments(_) => (Step::Arguments, "invalid_arguments"),
            Self::NotOnAllowlist(_) | Self::NotAsAsked(_) => (Step::Arguments, "not_allowed"),
            Self::OwnFile(_) => (Step::Files, "own_file"),
            Self::Forbidden(_) => (Step::Policy, "policy_denied"),
            Self::PolicyFailed(..) => (Step::Policy, "policy_error"),
        }
    }
}

impl Reason {
    pub fn step(&self) -> Step {
        match self {
            Self::AskList => Step::Lists,
            Self::PersonalData => Step::PersonalData,
            Self::ObeyedFile(_) => Step::Files,
            Self::Policy(_) => Step::Policy,
            _ => Step::Flow,
        }
    }

    /// The others depend on what a call holds or follows, which the next call will not share.
    pub(crate) fn ends_when_remembered(&self) -> bool {
        use Reason::{AskList, Effect, StrictChange, UnknownDestination, UnknownLink, Unlabelled};
        matches!(self, AskList | Unlabelled | Effect(_) | UnknownDestination(_) | UnknownLink(_) | StrictChange)
    }
}

fn consequence(effect: Effect) -> &'static str {
    match effect {
        Effect::Spend => "it spends money, or makes a booking",
        Effect::Grant => "it changes who has access",
        Effect::Execute => "it runs code that the model wrote",
        _ => "it cannot be undone",
    }
}
