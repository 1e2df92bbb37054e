//! From a request to its permit: is the pass still good, are its placeholders where they may be, and what does the gate say?

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use http::StatusCode;
use narthex_gate::{
    Action, Approval, Ask, Effect, HttpRequest, Mode, Permit, Proxied, Reach, Refusal, Situation, Subject, Transport,
    Verdict,
};
use narthex_vault::Bound;

use super::Trip;
use super::binding::reach;
use super::pass::{Holder, Placeholder};
use super::swap::{Head, Position};
use crate::approvals::{Proposal, State};
use crate::delivery;
use crate::front::{Problem, Throttle};
use crate::notify::{Event, Notice};
use crate::vault::Stored;

const REMIND_AFTER: Duration = Duration::from_secs(3600);

/// A placeholder whose secret is still bound.
pub(super) struct Credential<'a> {
    pub(super) placeholder: &'a Placeholder,
    pub(super) stored: Arc<Stored>,
    pub(super) bound: Bound,
    pub(super) reach: Reach,
}

impl Trip {
    pub(super) fn credentials(&self) -> Vec<Credential<'_>> {
        let credentials = self.pass.placeholders.iter().filter_map(|placeholder| {
            let stored = self.values.get(&self.pass.namespace, &placeholder.binding.path)?.clone();
            let bound = *stored.traits.bound.clone()?;
            Some(Credential { placeholder, reach: reach(&bound).ok()?, bound, stored })
        });
        credentials.collect()
    }

    /// Those whose values are to be put in. One that is anywhere else stops the request.
    pub(super) fn presented<'a, 'b>(
        &self,
        own: &'a [Credential<'b>],
        head: &Head,
        request: &HttpRequest<'_>,
    ) -> Result<Vec<&'a Credential<'b>>, Problem> {
        let judge = |(text, position): (String, Position)| {
            let Some(credential) = own.iter().find(|credential| credential.placeholder.text == text) else {
                return Err(self.misplaced("a placeholder that is not, or is no longer, this process's"));
            };
            let name = &credential.placeholder.binding.variable;
            if !credential.reach.admits(request) {
                Err(self.misplaced(&format!(
                    "the placeholder of {name} was sent with a {} to {}, to which it is not bound",
                    request.method, request.site
                )))
            } else if !Position::parse_all(&credential.bound.positions).is_ok_and(|allowed| allowed.contains(&position))
            {
                Err(self.misplaced(&format!(
                    "the placeholder of {name} was sent in {}, which its binding does not name with `--in`",
                    position.name()
                )))
            } else {
                Ok(credential)
            }
        };
        head.placeholders().into_iter().map(judge).collect()
    }

    pub(super) fn misplaced(&self, what: &str) -> Problem {
        let (what, holder) = (self.values.sanitise(what), self.pass.name());
        self.narthex.recorder.record_rejection(self.actor.alarm(
            "proxy",
            "misplaced_placeholder",
            &format!("{holder}: {what}"),
        ));
        let notice =
            Notice::new(Event::MisplacedPlaceholder).with("holder", &holder).with("what", &what).by(&self.actor);
        self.narthex.links.notifier.notify(&self.actor.org, notice.once(format!("placeholder {holder}"), REMIND_AFTER));
        Problem::new(StatusCode::FORBIDDEN, "misplaced_placeholder", what)
    }

    /// It is counted once, and before anything else, so that refusals cannot flood the log.
    pub(super) fn count(&self) -> Result<(), Problem> {
        let (config, key) = (self.narthex.config.load(), format!("{} {}", self.pass.grant.id, self.pass.name()));
        let slow_down = |wait, detail| Problem {
            retry_after: Some(wait),
            ..Problem::new(StatusCode::TOO_MANY_REQUESTS, "rate_limited", detail)
        };
        let counted = self.narthex.throttle(Throttle::Proxied, key, 1, config.limits.proxy_requests_per_minute);
        counted.map_err(|wait| slow_down(wait, "too many requests (limits.proxy_requests_per_minute)".into()))?;
        let spent = (self.actor.transport == Transport::Http).then(|| self.narthex.spend(&self.pass.grant));
        spent.transpose().map(drop).map_err(|overdrawn| slow_down(overdrawn.retry_after, overdrawn.to_string()))
    }

    /// `used` are the credentials that go with it, and `towards` all that are bound to its host.
    pub(super) async fn admit(
        &self,
        request: &HttpRequest<'_>,
        used: &[&Credential<'_>],
        towards: &[&Credential<'_>],
    ) -> Result<Permit, Problem> {
        let speaking = if used.is_empty() { towards } else { used };
        let mut effects = speaking.iter().map(|credential| credential.reach.effect(request));
        let effect = effects.next().map_or(request.usual_effect(), |first| Effect::gravest(first, effects));
        // Without our credential, it may be on its way into someone else's account there.
        let is_private = !used.is_empty() && used.iter().all(|credential| credential.bound.private);
        let mode = matches!(self.pass.holder, Holder::Child { .. }).then_some(Mode::Off);
        let proxied = request.for_gate(effect, is_private, &self.narthex.config.load().flow, mode);
        match self.judge(&proxied, used, None).await? {
            Verdict::Permit(permit) => Ok(permit),
            Verdict::Ask(ask) => Box::pin(self.ask_a_person(&proxied, used, ask)).await,
        }
    }

    async fn judge(
        &self,
        proxied: &Proxied,
        used: &[&Credential<'_>],
        approval: Option<&Approval>,
    ) -> Result<Verdict, Problem> {
        let (narthex, pass) = (&self.narthex, &self.pass);
        if !pass.is_live() {
            return Err(super::no_pass());
        }
        if let Holder::Run { project, agent } = &pass.holder {
            pass.grant.check()?;
            delivery::check_still_granted(
                narthex,
                pass.grant.org(),
                agent,
                project,
                used.iter().map(|it| &it.placeholder.binding).collect(),
            )
            .await?;
        }
        let (ledger, now) = (narthex.ledgers.of(pass.grant.org(), &pass.grant.id), SystemTime::now());
        let (verdict, facts) = {
            let (config, knowledge) = (narthex.config.load(), ledger.knowledge());
            let (caller, subject) = (
                pass.grant.caller(&config.authority, self.actor.transport),
                Subject { server: &proxied.server, label: &proxied.label },
            );
            let situation =
                Situation { flow: &proxied.flow, policies: &config.policies, knowledge: &knowledge, approval, now };
            let action = Action { subject, arguments: Some(&proxied.arguments), schema: None, files: &[] };
            (
                narthex_gate::decide(&caller, &action, &situation).map_err(refused)?,
                subject.facts_before(&caller, action.arguments, &situation),
            )
        };
        if matches!((&verdict, &pass.holder), (Verdict::Permit(_), Holder::Run { .. })) {
            ledger.wake(now).await?;
            ledger.learn(&facts).await?;
        }
        Ok(verdict)
    }

    /// A yes covers the method and the URL. The body has not been seen.
    async fn ask_a_person(&self, proxied: &Proxied, used: &[&Credential<'_>], ask: Ask) -> Result<Permit, Problem> {
        let (narthex, limits) = (&self.narthex, self.narthex.config.load().approvals);
        let proposal = Proposal {
            grant: self.pass.grant.clone(),
            client: self.actor.client.clone().unwrap_or_default(),
            server: proxied.server.name.clone(),
            tool: super::tool_name(&proxied.label.name),
            target: (&proxied.label).into(),
            arguments: proxied.arguments.clone(),
        };
        let forbidden = |code, detail: String| Problem::new(StatusCode::FORBIDDEN, code, detail);
        let too_many =
            || forbidden("not_allowed", "it needs approval, and too many requests wait for that already".into());
        let unsealed = narthex.require_unsealed()?;
        let joined = narthex.approvals.join(&unsealed.vault.handles, proposal, ask, limits).await?;
        drop(unsealed);
        let (request, is_new) = joined.ok_or_else(too_many)?;
        if is_new {
            let notice = Notice::new(Event::CallWaiting).with("tool", &request.call.tool).by(&self.actor);
            narthex.links.notifier.notify(&self.actor.org, notice.for_approval(&request.id));
        }
        let _in_time = narthex.stopping.run_until_cancelled(tokio::time::timeout(limits.wait, request.settled())).await;
        match request.status().state {
            State::Approved { elevates } => {
                if let Verdict::Permit(permit) =
                    self.judge(proxied, used, Some(&Approval { id: request.id.clone(), elevates })).await?
                    && narthex.approvals.spend(&request).await?
                {
                    return Ok(permit);
                }
            }
            State::Denied => return Err(forbidden("approval_denied", "a person said no".into())),
            State::Open | State::Used => {}
        }
        let (id, why) = (&request.id, request.status().reasons().join("; "));
        let page =
            narthex.public_origin().map(|origin| format!("open {origin}/approvals/{id} or ")).unwrap_or_default();
        Err(forbidden(
            "approval_required",
            format!("{why}. Ask the user to {page}run `narthex approvals approve {id}`, then send it again"),
        ))
    }
}

fn refused(refusal: Refusal) -> Problem {
    Problem::new(StatusCode::FORBIDDEN, refusal.origin().1, refusal)
}
