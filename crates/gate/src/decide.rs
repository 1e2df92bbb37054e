//! The one place where an action is allowed.

use std::sync::Arc;
use std::time::SystemTime;

use narthex_json::Json;

use crate::flow::Inspection;
use crate::{
    Caller, Effect, File, Flow, Knowledge, Label, Policies, Reason, Refusal, Ruling, Schema, ServerRules, Standing,
    Terms, Transport, Verdict,
};

/// A tool, prompt or resource.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub server: &'a ServerRules,
    pub label: &'a Label,
}

pub struct Action<'a> {
    pub subject: Subject<'a>,
    /// `None` for asking after a task, whose call was decided when it began.
    pub arguments: Option<&'a Json>,
    pub schema: Option<&'a Schema>,
    /// Where its path arguments lead.
    pub files: &'a [File],
}

#[derive(Clone, Copy)]
pub struct Situation<'a> {
    pub flow: &'a Flow,
    pub policies: &'a Policies,
    pub knowledge: &'a Knowledge,
    /// A person's yes to this very call.
    pub approval: Option<&'a Approval>,
    pub now: SystemTime,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Approval {
    pub id: Arc<str>,
    /// Whether they had just proved who they are.
    pub elevates: bool,
}

/// Proof that [`decide`] allowed an action. Everything that executes one asks for it, and nothing
/// else can make one.
#[derive(Debug)]
pub struct Permit {
    only_reads: bool,
    approval: Option<Approval>,
}

impl Permit {
    /// Whether the audit log must hold the intent before the action runs.
    pub fn needs_durable_intent(&self) -> bool {
        !self.only_reads
    }

    pub fn approval(&self) -> Option<&Approval> {
        self.approval.as_ref()
    }
}

/// An approval answers whatever asks, and never overrules a refusal.
pub fn decide(caller: &Caller, action: &Action<'_>, situation: &Situation<'_>) -> Result<Verdict, Refusal> {
    let Subject { server, label } = action.subject;
    let permit = |only_reads| Verdict::Permit(Permit { only_reads, approval: situation.approval.cloned() });
    // What is hidden is refused first, so that no later refusal gives away that it exists.
    visibility(caller, action.subject)?;
    let Some(arguments) = action.arguments else {
        return Ok(permit(label.all_terms().all(|terms| terms.effect == Effect::Read)));
    };
    let fits_its_schema =
        || action.schema.map_or(Ok(()), |schema| schema.check(arguments).map_err(Refusal::InvalidArguments));
    match &label.ruling {
        Ruling::Refuse(why) => return fits_its_schema().and(Err(Refusal::NotAsAsked(why.clone()))),
        Ruling::Miss(allowed) => return fits_its_schema().and(Err(Refusal::NotOnAllowlist(allowed.clone()))),
        Ruling::None | Ruling::Ask | Ruling::SkipFlow => {}
    }
    let all_terms = label.terms_for(arguments);
    all_terms.iter().try_for_each(|terms| authorise(caller, server, terms)).map_err(|refusal| match refusal {
        Refusal::MissingScope(_) | Refusal::NotInPlan => Refusal::NotThisWay(refusal.into()),
        refusal => refusal,
    })?;
    if label.changed {
        return Err(Refusal::DefinitionChanged);
    }
    fits_its_schema()?;

    let mut inspection = Inspection::new(caller, action.subject, arguments, situation);
    for file in action.files {
        inspection.reasons.extend(file.check()?);
    }
    for terms in &all_terms {
        inspection.reasons.extend(situation.policies.evaluate(caller, action, terms, situation)?);
        inspection
            .reasons
            .extend((terms.pii_scope.is_some() && terms.effect.changes_something()).then_some(Reason::PersonalData));
        inspection.reasons.extend((label.ruling == Ruling::Ask).then_some(Reason::Effect(terms.effect)));
        if label.ruling != Ruling::SkipFlow {
            inspection.inspect(terms);
        }
    }
    let is_elevated =
        caller.elevated || caller.transport == Transport::Stdio || situation.approval.is_some_and(|yes| yes.elevates);
    let needs_elevation = !is_elevated && all_terms.iter().any(|terms| terms.elevate);
    if situation.approval.is_some() {
        inspection.reasons.clear();
    }
    match inspection.reasons.is_empty() && !needs_elevation {
        true => Ok(permit(all_terms.iter().all(|terms| terms.effect == Effect::Read))),
        false => Ok(Verdict::Ask(inspection.into_ask(needs_elevation))),
    }
}

/// A caller sees what it could call or ask for, given the right arguments.
pub fn may_list(caller: &Caller, subject: Subject<'_>, policies: &Policies) -> Result<(), Refusal> {
    visibility(caller, subject)?;
    if subject.label.changed {
        return Err(Refusal::DefinitionChanged);
    }
    let usable = subject.label.all_terms().filter(|terms| authorise(caller, subject.server, terms).is_ok());
    usable.map(|terms| policies.could_allow(caller, subject, terms)).reduce(Result::or).unwrap_or(Ok(()))
}

/// Whether the server exists at all for this caller.
pub fn may_reach(caller: &Caller, server: &ServerRules) -> bool {
    server.orgs.contains(&caller.org)
        && caller.features.as_ref().is_none_or(|plan| plan.iter().any(|feature| feature.has_server(&server.name)))
}

impl Standing {
    /// It comes before anything else, even before a name is looked up.
    pub fn check(self) -> Result<(), Refusal> {
        match self {
            Self::Active => Ok(()),
            Self::AccessOff => Err(Refusal::AccessOff),
            Self::Frozen => Err(Refusal::Frozen),
        }
    }
}

fn visibility(caller: &Caller, Subject { server, label }: Subject<'_>) -> Result<(), Refusal> {
    caller.standing.check()?;
    if !may_reach(caller, server) {
        return Err(Refusal::OtherOrg);
    }
    if !label.listed {
        return Err(Refusal::Excluded);
    }
    match label.all_terms().any(|terms| authorise(caller, server, terms).is_ok()) {
        true => Ok(()),
        false => authorise(caller, server, &label.usual),
    }
}

fn authorise(caller: &Caller, server: &ServerRules, terms: &Terms) -> Result<(), Refusal> {
    let scopes = || std::iter::once(&terms.scope).chain(&terms.pii_scope);
    if terms.stdio_only && caller.transport != Transport::Stdio {
        Err(Refusal::StdioOnly)
    } else if let Some(missing) = scopes().find(|scope| !caller.scopes.contains(scope)) {
        Err(Refusal::MissingScope(missing.clone()))
    } else if caller
        .features
        .as_ref()
        .is_some_and(|plan| !plan.iter().any(|part| scopes().all(|scope| part.covers(&server.name, scope))))
    {
        Err(Refusal::NotInPlan)
    } else if terms.effect.tier() > caller.ceiling {
        Err(Refusal::AboveCeiling { tier: terms.effect.tier(), ceiling: caller.ceiling })
    } else if terms.pii_scope.is_some() && !caller.pii {
        Err(Refusal::PersonalDataOff)
    } else {
        Ok(())
    }
}
