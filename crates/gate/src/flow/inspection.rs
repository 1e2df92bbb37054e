//! Applies the flow rules to one call.

use std::time::SystemTime;

use narthex_json::Json;

use super::{Destination, Fact, Mode, Sensitivity, links};
use crate::Plea;
use crate::pointer::each_string;
use crate::{Ask, Caller, Effect, Reason, Situation, Subject, Terms, Tier};

const REDACTED: &str = "[REDACTED]";
/// What is remembered of a call that has no destination.
const ANY_CALL: &str = "every call of this tool";
const MAX_REASONS: usize = 8;

pub(crate) struct Inspection<'a> {
    caller: &'a Caller,
    subject: Subject<'a>,
    arguments: &'a Json,
    situation: &'a Situation<'a>,
    pub(crate) reasons: Vec<Reason>,
    /// What a person could have remembered about this call.
    memorable: Vec<String>,
    /// Set if it reaches outward, and nobody can say where.
    is_blind: bool,
}

impl<'a> Inspection<'a> {
    pub(crate) fn new(
        caller: &'a Caller,
        subject: Subject<'a>,
        arguments: &'a Json,
        situation: &'a Situation<'a>,
    ) -> Self {
        Self { caller, subject, arguments, situation, reasons: Vec::new(), memorable: Vec::new(), is_blind: false }
    }

    pub(crate) fn inspect(&mut self, terms: &Terms) {
        let (mode, on_ask_list) =
            (self.subject.server.flow.unwrap_or(self.situation.flow.mode), self.subject.label.on_ask_list);
        if !on_ask_list && (mode == Mode::Off || terms.effect == Effect::Read) {
            return;
        }
        let audience = destinations(self.subject, terms, self.arguments, self.situation);
        let is_remembered = self.recall(terms.effect, audience.as_deref().unwrap_or_default());
        let mut reasons = match terms.effect {
            _ if mode == Mode::Off => Vec::new(),
            Effect::Read => Vec::new(),
            Effect::Fetch => self.fetch(audience.as_deref().unwrap_or_default()),
            Effect::Write => self.write(mode),
            Effect::Send => {
                audience.map_or(vec![Reason::UnknownAudience], |audience| self.send(mode, terms, &audience))
            }
            Effect::Unlabelled => vec![Reason::Unlabelled],
            effect => vec![Reason::Effect(effect)],
        };
        reasons.extend(on_ask_list.then_some(Reason::AskList));
        // A destination that is remembered is no safer to send a secret to, whatever the tool.
        if is_remembered && mode != Mode::Off && terms.effect.tier() >= Tier::OUTWARD && terms.effect != Effect::Send {
            reasons.extend(self.after_secret());
        }
        let is_about_the_tool =
            |reason: &Reason| reason.ends_when_remembered() && !matches!(reason, Reason::UnknownLink(_));
        self.reasons.extend(reasons.into_iter().filter(|reason| !(is_remembered && is_about_the_tool(reason))));
    }

    fn fetch(&self, places: &[Destination]) -> Vec<Reason> {
        self.after_secret().into_iter().chain(self.strangers(Effect::Fetch, places)).collect()
    }

    fn write(&self, mode: Mode) -> Vec<Reason> {
        self.overwrites().into_iter().chain((mode == Mode::Strict).then_some(Reason::StrictChange)).collect()
    }

    fn send(&mut self, mode: Mode, terms: &Terms, audience: &[Destination]) -> Vec<Reason> {
        let Situation { flow, knowledge, .. } = *self.situation;
        let others: Vec<_> = audience
            .iter()
            .filter(|to| !flow.is_own(&self.caller.user, to) || flow.may_be_public(to))
            .cloned()
            .collect();
        // Sending into an object changes it.
        let changes_it = terms.object.is_some() || self.subject.label.circle.is_some();
        let mut reasons: Vec<_> = self.overwrites().filter(|_| changes_it).into_iter().collect();
        if others.is_empty() {
            reasons.extend((mode == Mode::Strict).then_some(Reason::StrictChange));
            // Naming nobody is taken for a note to self, but not on the strength of a secret.
            reasons.extend(self.after_secret().filter(|_| audience.is_empty()));
            return reasons;
        }
        reasons.extend(self.strangers(Effect::Send, &others).chain(self.after_secret()));
        let exposed = others.iter().filter(|to| flow.may_be_public(to) && knowledge.level >= Sensitivity::Private);
        reasons.extend(exposed.map(|to| Reason::PublicAfterPrivate(to.brief())));
        reasons.extend(self.unknown_links(audience));
        if let Some(readers) = knowledge.readers.as_ref().filter(|_| mode == Mode::Strict) {
            reasons.extend(others.iter().filter(|to| !readers.contains(to)).map(|to| Reason::StrictReader(to.brief())));
        }
        reasons
    }

    fn overwrites(&self) -> Option<Reason> {
        let mut found = false;
        each_string(self.arguments, |_, text| found |= text.contains(REDACTED));
        found.then_some(Reason::Redacted)
    }

    fn after_secret(&self) -> Option<Reason> {
        (self.situation.knowledge.level == Sensitivity::Secret).then_some(Reason::AfterSecret)
    }

    fn strangers(&self, effect: Effect, places: &[Destination]) -> impl Iterator<Item = Reason> {
        let is_strange = move |to: &&Destination| !self.is_familiar(to) && !self.remembers(&keepsake(effect, to));
        places.iter().filter(is_strange).map(|to| Reason::UnknownDestination(to.brief()))
    }

    fn unknown_links(&mut self, audience: &[Destination]) -> Vec<Reason> {
        let mut found = Vec::new();
        each_string(self.arguments, |_, text| {
            if !Destination::parse(text).iter().all(|whole| audience.contains(whole)) {
                links::in_text(text, &mut found);
            }
        });
        found.retain(|link| !self.subject.label.circle.as_ref().is_some_and(|circle| circle.is_entry(link)));
        let as_remembered = |link: &Destination| link.host().map(|host| format!("links to {host}"));
        found.retain(|link| !self.is_familiar(link) && !as_remembered(link).is_some_and(|what| self.remembers(&what)));
        self.memorable.extend(found.iter().filter_map(as_remembered));
        found.iter().map(|link| Reason::UnknownLink(link.brief())).collect()
    }

    fn is_familiar(&self, destination: &Destination) -> bool {
        let Situation { flow, knowledge, .. } = self.situation;
        flow.is_inside(&self.caller.user, destination)
            || flow.is_public(destination)
            || knowledge.is_vouched(destination)
    }

    /// Whether a person has said that calls like this one need not ask.
    fn recall(&mut self, effect: Effect, audience: &[Destination]) -> bool {
        if !audience.iter().all(Destination::is_clear) || (audience.is_empty() && effect.tier() >= Tier::OUTWARD) {
            self.is_blind = true;
            return false;
        }
        let mut wanted: Vec<_> = audience.iter().map(|to| keepsake(effect, to)).collect();
        wanted.extend(audience.is_empty().then(|| ANY_CALL.into()));
        let is_remembered = wanted.iter().all(|what| self.remembers(what));
        self.memorable.extend(wanted);
        is_remembered
    }

    fn remembers(&self, what: &str) -> bool {
        self.situation.knowledge.remembers(&self.tool(), what, self.situation.now)
    }

    fn tool(&self) -> String {
        let Subject { server, label } = self.subject;
        format!("{} {} {}", server.name, label.definition, label.usual.effect.name())
    }

    pub(crate) fn into_ask(mut self, needs_elevation: bool) -> Ask {
        let tool = self.tool();
        let mut reasons = Vec::new();
        // One of each kind comes first, so that a long list of strangers cannot crowd out a graver reason.
        let kind = std::mem::discriminant::<Reason>;
        for firsts_only in [true, false] {
            for reason in &self.reasons {
                let is_new =
                    reasons.iter().all(|seen| if firsts_only { kind(seen) != kind(reason) } else { seen != reason });
                reasons.extend((is_new && (firsts_only || reasons.len() < MAX_REASONS)).then(|| reason.clone()));
            }
        }
        self.memorable.sort();
        self.memorable.dedup();
        let memorable = match reasons.iter().any(Reason::ends_when_remembered) {
            _ if self.is_blind => {
                Err("a call that reaches others or cannot be undone is remembered only with a clear destination")
            }
            true if self.memorable.is_empty() => Err("its rules ask about every call"),
            true => Ok(self.memorable),
            false => Err("it asks because of what this one call holds or follows"),
        };
        Ask { reasons, needs_elevation, memorable, tool }
    }
}

impl Ask {
    pub fn in_words(self) -> Plea {
        let Self { reasons, needs_elevation, memorable, tool } = self;
        let reasons = reasons.iter().map(ToString::to_string).collect();
        Plea { reasons, needs_elevation, memorable: memorable.map_err(Into::into), tool }
    }
}

impl Plea {
    pub fn remembered_until(&self, until: SystemTime) -> Result<Vec<Fact>, String> {
        let fact = |what| Fact::Remembered { tool: self.tool.clone(), what, until };
        self.memorable.clone().map(|all| all.into_iter().map(fact).collect())
    }
}

/// Where a call goes. `None` if its label does not say.
pub(crate) fn destinations(
    subject: Subject<'_>,
    terms: &Terms,
    arguments: &Json,
    situation: &Situation<'_>,
) -> Option<Vec<Destination>> {
    if let Some(circle) = &subject.label.circle {
        return Some(circle.audience());
    }
    let mut found = Vec::new();
    match (&terms.destinations, &terms.object) {
        (None, None) if terms.effect == Effect::Fetch => {
            each_string(arguments, |key, text| links::in_unlabelled_argument(key, text, &mut found))
        }
        (None, None) => return None,
        (pointers, _) => pointers
            .iter()
            .flatten()
            .flat_map(|at| at.all(arguments))
            .for_each(|value| Destination::in_argument(&value, &mut found)),
    }
    if let Some(object) = &terms.object {
        let names = object.named_in(&subject.server.name, arguments)?;
        for name in names {
            match situation.knowledge.audience(&name) {
                Some(members) => found.extend(members.iter().cloned()),
                None => found.push(Destination::Object(name)),
            }
        }
    }
    if terms.effect == Effect::Fetch {
        // A browser would take it for a user's name and a host.
        for to in found.iter_mut().filter(|to| matches!(to, Destination::Email(_))) {
            *to = Destination::unclear(&to.to_string());
        }
    }
    found.sort();
    found.dedup();
    Some(found)
}

/// What is remembered of a destination. For reading it is the whole host, and for anything else the
/// exact place: one host serves many people's webhooks.
fn keepsake(effect: Effect, destination: &Destination) -> String {
    match destination.host().filter(|_| effect == Effect::Fetch) {
        Some(host) => format!("anything at {host}"),
        None => destination.to_string(),
    }
}
