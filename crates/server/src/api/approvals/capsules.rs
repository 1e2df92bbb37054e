//! What waits for a capsule's owners: notes for review, and requests to join.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_audit::timestamp;
use narthex_capsules::{Review, Role, View};
use narthex_identity::Grant;
use narthex_store::CapsuleRequestRow;
use serde_json::value::to_raw_value;
use serde_json::{Value, json};
use similar::TextDiff;

use super::require_second_person;
use crate::api::Principal;
use crate::api::capsules::{visitor, within};
use crate::api::model::{Approval, Yes};
use crate::capsules::joining::{self, APPROVED, DENIED, PENDING};
use crate::capsules::{Changed, ChangedEntry, enrolment};
use crate::front::Problem;

const TIME_FOR_A_DIFF: Duration = Duration::from_secs(1);

pub(crate) enum Waiting {
    Note(Box<Review>),
    /// With the agent's grant, unless it is enrolling.
    Request(Box<(View, CapsuleRequestRow)>, Option<Arc<Grant>>),
}

/// A request to join can be named by its code too.
pub(super) fn is_its_id(id: &str) -> bool {
    id.starts_with(Review::PREFIX) || id.starts_with(joining::PREFIX) || (id.len() == 9 && id.find('-') == Some(4))
}

pub(crate) async fn open_to(who: &Principal) -> Result<Vec<Waiting>, Problem> {
    let (narthex, mut all) = (&who.narthex, Vec::new());
    let mut views = narthex.capsules.views(&visitor(who));
    views.retain(|view| view.role() == Role::Owner);
    let mut rows =
        if views.is_empty() { Vec::new() } else { narthex.store.rows::<CapsuleRequestRow>(who.org()).await? };
    rows.retain(|row| row.state == PENDING && SystemTime::now() < row.expires_at);
    rows.sort_by_key(|row| row.created_at);
    for view in views {
        all.extend(view.reviews().await?.into_iter().map(|review| Waiting::Note(review.into())));
        for row in rows.iter().filter(|row| *row.capsule == *view.capsule().name && view.capsule().policy.requests) {
            let grant = row
                .grant_id
                .as_ref()
                .and_then(|id| narthex.directory.grant(who.org(), id).ok())
                .filter(|grant| !grant.is_revoked());
            if grant.is_some() == row.grant_id.is_some() {
                all.push(Waiting::Request((view.clone(), row.clone()).into(), grant));
            }
        }
    }
    Ok(all)
}

pub(crate) async fn find(who: &Principal, id: &str) -> Result<Waiting, Problem> {
    let is_it = |waiting: &Waiting| match waiting {
        Waiting::Note(review) => review.id == id,
        Waiting::Request(request, _) => request.1.id == id || request.1.code.eq_ignore_ascii_case(id),
    };
    let missing = || {
        Problem::not_found(
            "Nothing waits under that id in a capsule that you own. It may have been decided or replaced, or have expired.",
        )
    };
    open_to(who).await?.into_iter().find(is_it).ok_or_else(missing)
}

/// With no `Yes`, it is denied.
pub(super) async fn decide(who: &Principal, id: &str, yes: Option<Yes>) -> Result<Approval, Problem> {
    let waiting = find(who, id).await?;
    let (mut who, described) = (within(who, &waiting.view().capsule().name), waiting.describe(None)?);
    if let (Waiting::Note(review), Some(touch)) = (&waiting, &mut who.actor.capsule) {
        (touch.uri, touch.version, touch.size) =
            (Some(review.entry.uri.to_string()), Some(review.entry.version), Some(review.entry.size));
    }
    if let Some(Yes { remember_seconds, label, only, map }) = &yes {
        if remember_seconds.is_some() || label.is_some() || only.is_some() || !map.is_empty() {
            return Err(Problem::invalid("that is approved whole, and as it is"));
        }
        who.narthex
            .directory
            .user(who.org(), &described.user)
            .map_or(Ok(()), |user| require_second_person(&who, &user))?;
        who.require_person().await?;
    }
    let deciding = async {
        let _turn = who.narthex.granting.turn().await?;
        find(&who, &described.id).await?.settle(&who, yes.is_some()).await
    };
    let record = json!({"id": described.id, "kind": described.kind, "about": described.arguments});
    who.audited(if yes.is_some() { "approval.approve" } else { "approval.deny" }, record, deciding).await?;
    Ok(Approval { state: if yes.is_some() { APPROVED } else { DENIED }.into(), ..described })
}

impl Waiting {
    /// A note comes with its text.
    pub(crate) async fn in_full(&self) -> Result<Approval, Problem> {
        self.describe(if let Self::Note(review) = self { Some(review.texts().await?) } else { None })
    }

    pub(crate) fn describe(&self, texts: Option<[String; 2]>) -> Result<Approval, Problem> {
        let capsule = &self.view().capsule().name;
        let common = |id: &str, [kind, tool]: [&str; 2], reason: String, arguments: Value, at: SystemTime| {
            Ok::<_, Problem>(Approval {
                id: id.into(),
                kind: kind.into(),
                tool: tool.into(),
                arguments: to_raw_value(&arguments).map_err(Problem::invalid)?,
                reasons: vec![reason.clone()],
                reason,
                user: String::new(),
                client: String::new(),
                grant_id: String::new(),
                state: "open".into(),
                needs_elevation: false,
                unlabelled: false,
                remembers: Vec::new(),
                created_at: timestamp(at),
                expires_at: String::new(),
            })
        };
        match self {
            Self::Note(review) => {
                let (entry, author) = (&review.entry, &review.entry.details.author);
                let deed = if entry.sha256.is_some() { "written" } else { "deleted" };
                let reason = format!("an agent has {deed} {}, which other agents follow", entry.uri);
                Ok(Approval {
                    user: author.writer.to_string(),
                    client: author.client.to_string(),
                    grant_id: author.grant.as_deref().unwrap_or_default().into(),
                    ..common(
                        &review.id,
                        ["note", "capsule.review"],
                        reason,
                        note(capsule, review, texts),
                        entry.written_at,
                    )?
                })
            }
            Self::Request(request, grant) => {
                let CapsuleRequestRow { id, role, name, reason, code, source, created_at, expires_at, .. } = &request.1;
                let (kind, who, about) = match grant {
                    Some(_) => (
                        ["capsule_access", "capsule.access"],
                        "a connected agent",
                        json!({"capsule": capsule, "role": role, "code": code, "reason": reason}),
                    ),
                    None => (
                        ["enrolment", "capsule.enrol"],
                        "an agent with no credential",
                        json!({"capsule": capsule, "role": role, "code": code, "from": source, "calls_itself": name, "reason": reason}),
                    ),
                };
                let (user, client, grant_id) = grant
                    .as_ref()
                    .map(|it| (it.user.name.to_string(), it.client.to_string(), it.id.to_string()))
                    .unwrap_or_default();
                let reason = format!("{who} wants the role {role} in the capsule {capsule}");
                Ok(Approval {
                    user,
                    client,
                    grant_id,
                    expires_at: timestamp(*expires_at),
                    ..common(id, kind, reason, about, *created_at)?
                })
            }
        }
    }

    fn view(&self) -> &View {
        match self {
            Self::Note(review) => &review.view,
            Self::Request(request, _) => &request.0,
        }
    }

    async fn settle(&self, who: &Principal, is_yes: bool) -> Result<(), Problem> {
        let (narthex, capsule) = (&who.narthex, self.view().capsule());
        match self {
            Self::Note(review) if is_yes => {
                review.approve(who.name()).await?;
                Changed::publish(
                    narthex,
                    capsule,
                    vec![ChangedEntry { uri: review.entry.uri.clone(), changes_lists: true }],
                );
            }
            Self::Note(review) => review.reject().await?,
            Self::Request(request, Some(grant)) if is_yes => {
                joining::admit(narthex, capsule, &grant.user.name, &grant.id, &request.1).await?
            }
            Self::Request(request, None) if is_yes => {
                enrolment::may_issue(narthex, who.org())?;
                let (sponsor, expires_at) =
                    (Some(who.acting_for(None)?.name.clone()), SystemTime::now() + enrolment::LASTS);
                narthex
                    .store
                    .put(
                        who.org(),
                        &CapsuleRequestRow { state: APPROVED.into(), sponsor, expires_at, ..request.1.clone() },
                    )
                    .await?;
            }
            Self::Request(request, _) => {
                narthex.store.put(who.org(), &CapsuleRequestRow { state: DENIED.into(), ..request.1.clone() }).await?
            }
        }
        Ok(())
    }
}

fn note(capsule: &str, Review { entry, .. }: &Review, texts: Option<[String; 2]>) -> Value {
    let mut about = vec![("capsule", json!(capsule)), ("uri", json!(entry.uri)), ("version", json!(entry.version))];
    about.extend(entry.details.commit.as_ref().map(|commit| ("commit", json!(commit))));
    about.extend((!entry.details.files.is_empty()).then(|| ("files", json!(entry.details.files))));
    if let Some([old, new]) = texts {
        let diff = TextDiff::configure().timeout(TIME_FOR_A_DIFF).diff_lines(&old, &new).unified_diff().to_string();
        about.extend((!old.is_empty()).then(|| ("diff", diff.into())));
        about.extend(entry.sha256.is_some().then(|| ("content", new.into())));
    }
    about.into_iter().collect()
}
