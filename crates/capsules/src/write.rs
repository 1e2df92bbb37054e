//! Every write is a new version, made from the current one while nobody else can write.

use std::time::SystemTime;

use narthex_audit::Digest;
use narthex_store::{Editing, Searchable, VersionRow};
use narthex_vault::sensitive::has_token_shape;
use narthex_vault::{Scrubber, random};

use crate::content::{JSON, is_json, usual_type};
use crate::entry::{PENDING, REPLACED, SERVED};
use crate::risk::Assessment;
use crate::{Details, Edit, Entry, Error, Notes, Result, Review, Uri, View, ensure, text_of, to_json};

const MAX_PENDING_FOR_A_GRANT: usize = 20;
const MAX_PENDING: usize = 200;
/// A person has to read it.
const MAX_REVIEWED: usize = 256 << 10;

#[derive(Clone, Debug)]
pub struct Change {
    pub uri: Uri,
    pub edit: Edit,
    /// 0 if there must be no such entry.
    pub if_version: Option<u64>,
    pub notes: Notes,
    pub imported_as: Option<String>,
    /// Refuse it if it would undo what an agent did last.
    pub spares_agents: bool,
}

#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub max_size: usize,
    pub quota: u64,
    pub secrets: &'a Scrubber,
    pub now: SystemTime,
}

#[derive(Clone, Debug)]
pub struct Written {
    pub entry: Entry,
    /// False if an import found it as it is.
    pub is_new: bool,
    /// Whether it made or deleted the entry.
    pub changes_lists: bool,
    pub review: Option<String>,
}

/// A version that has passed every check.
struct Draft {
    row: VersionRow,
    body: Vec<u8>,
    text: Option<String>,
    /// The same writer's, which no longer needs a review.
    replaces: Option<VersionRow>,
    existed: bool,
}

impl View {
    /// What can be said without the database.
    pub fn check(&self, Change { uri, edit, notes, imported_as, .. }: &Change) -> Result<()> {
        let rights = self.rights();
        if !self.admits(uri) {
            return Err(Error::Forbidden("that URI is outside what you may use in this capsule"));
        }
        match edit {
            _ if !rights.create => return Err(Error::Forbidden("you may only read this capsule")),
            Edit::Delete if !rights.change => return Err(ONLY_CREATES),
            // Whether a patch fits says what the entry holds.
            Edit::Substitute { .. } | Edit::Merge(_) if !rights.read => {
                return Err(Error::Forbidden("patching needs the right to read"));
            }
            _ => {}
        }
        let schemes: Vec<_> = self.capsule().policy.all_schemes().collect();
        let is_known = schemes.contains(&uri.scheme()) || matches!(edit, Edit::Delete);
        ensure(is_known, &format!("this capsule's schemes are {}", schemes.join(", ")))?;
        notes.check(imported_as.as_deref())
    }

    pub async fn write(&self, change: Change, rules: Rules<'_>) -> Result<Written> {
        self.write_all(vec![change], rules).await?.pop().unwrap_or(Err(Error::NoEntry))
    }

    /// In one transaction. One that is refused leaves the others to be made.
    pub async fn write_all(&self, changes: Vec<Change>, rules: Rules<'_>) -> Result<Vec<Result<Written>>> {
        let _turn = self.capsules.0.lock.turn().await?;
        // Access may have been taken away while this waited.
        let view =
            Self::new(&self.capsules, self.capsules.current(self.capsule())?, &self.visitor).ok_or(Error::NoCapsule)?;
        let (mut editing, mut outcomes) = (self.capsules.edit(self.capsule()).await?, Vec::new());
        for change in changes {
            match view.make(&mut editing, change, rules).await {
                Err(Error::Store(error)) => return Err(error.into()),
                outcome => outcomes.push(outcome),
            }
        }
        editing.commit().await?;
        Ok(outcomes)
    }

    pub fn quota(&self, of_config: u64) -> u64 {
        self.capsule().policy.quota.map_or(of_config, |own| own.min(of_config))
    }

    async fn make(&self, editing: &mut Editing, change: Change, rules: Rules<'_>) -> Result<Written> {
        self.check(&change)?;
        let served = editing.served(change.uri.as_str()).await?;
        let (is_import, spares_agents) = (change.imported_as.is_some(), change.spares_agents);
        let Draft { row, body, text, replaces, existed } = self.draft(editing, served.as_ref(), change, rules).await?;
        let entry = Entry::read(&row)?;
        if let Some(old) = served.as_ref().map(Entry::read).transpose()?.filter(|old| is_import && is_same(old, &entry))
        {
            return Ok(Written { entry: old, is_new: false, changes_lists: false, review: None });
        }
        if spares_agents && served.is_some_and(|old| !old.grant_id.is_empty()) {
            return Err(Error::Forbidden(
                "an agent wrote or deleted that entry last; to replace it all the same, add --yes",
            ));
        }
        // A full capsule can still be cleared out, but not by asking again and again.
        if editing.used() + row.size >= self.quota(rules.quota) && (row.hash.is_some() || row.review_id.is_some()) {
            let next = "an owner can drop old versions with `narthex capsule prune`, or raise it";
            return Err(Error::Full(format!("the capsule has reached its quota; {next}")));
        }
        if let Some(earlier) = replaces {
            editing.update_version(&VersionRow { state: REPLACED.into(), ..earlier }).await?;
        }
        editing.add_version(&row, body).await?;
        if !entry.awaits_review {
            editing.serve(&row, Searchable { path: entry.uri.path(), body: &text.unwrap_or_default() }).await?;
        }
        Ok(Written { entry, is_new: true, changes_lists: existed != row.hash.is_some(), review: row.review_id })
    }

    async fn draft(
        &self,
        editing: &mut Editing,
        served: Option<&VersionRow>,
        change: Change,
        rules: Rules<'_>,
    ) -> Result<Draft> {
        let Change { uri, edit, if_version, notes, imported_as, .. } = change;
        let grant = self.visitor.author.grant.as_ref();
        let needs_review = uri.steers() && grant.is_some();
        let replaces = if needs_review { self.own_pending(editing, &uri).await? } else { None };
        // A writer builds on what it is given when it reads.
        let base = served.map_or(0, |row| row.version);
        let latest = replaces.as_ref().filter(|own| own.base == base).or(served);
        let current = latest.filter(|row| row.hash.is_some());
        let (existed, version) = (served.is_some_and(|row| row.hash.is_some()), current.map_or(0, |row| row.version));
        // Its writer must hear that its own draft has been overtaken.
        let drops_a_draft =
            if_version.is_none() && edit.needs_the_old() && replaces.as_ref().is_some_and(|own| own.base != base);
        if drops_a_draft
            || if_version.is_some_and(|wanted| wanted != version)
            || (current.is_some() && matches!(edit, Edit::Create(_)))
        {
            return Err(Error::Conflict { current: version });
        }
        if existed && !self.rights().change {
            return Err(ONLY_CREATES);
        }
        let (old, is_partial) = (latest.map(Entry::read).transpose()?.map(|entry| entry.details), edit.needs_the_old());
        let old_body = match current.and_then(|row| row.hash.as_deref()) {
            Some(hash) if is_partial => Some(editing.body(hash).await?),
            hash => hash.map(|_| Vec::new()),
        };
        let body = edit.apply(old_body.as_deref())?;
        let (hash, body) = (body.as_deref().map(|body| Digest::of_bytes(body).sha256), body.unwrap_or_default());
        let most = if needs_review { rules.max_size.min(MAX_REVIEWED) } else { rules.max_size };
        ensure(body.len() <= most, &format!("that entry may hold at most {most} bytes; split it"))?;
        let text = text_of(&body);
        ensure(text.is_some() || !needs_review, "a person reviews guidance and skills, so they must be text")?;
        let notes = old.iter().filter(|_| is_partial && current.is_some()).fold(notes, inherit);
        let details = self.describe(&uri, text.as_deref(), notes, imported_as, old);
        let is_sound = details.mime_type != JSON || text.as_deref().is_some_and(is_json);
        ensure(is_sound, "the entry is JSON, and that would not be valid JSON")?;
        let details = to_json(&details);
        if hash.is_some() {
            refuse_secrets(
                [&body, text.as_deref().unwrap_or_default().as_bytes(), uri.as_str().as_bytes(), details.as_bytes()],
                rules,
            )?;
        }
        let row = VersionRow {
            capsule: self.capsule().name.clone(),
            version: editing.next_version(uri.as_str()).await?,
            uri: uri.to_string(),
            state: if needs_review { PENDING } else { SERVED }.into(),
            base,
            grant_id: grant.cloned().unwrap_or_default(),
            review_id: needs_review.then(|| format!("{}{}", Review::PREFIX, hex::encode(random::<8>()))),
            hash,
            size: body.len() as u64,
            details,
            created_at: rules.now,
        };
        Ok(Draft { row, body, text, replaces, existed })
    }

    /// Fails if there is no room for one more.
    async fn own_pending(&self, editing: &mut Editing, uri: &Uri) -> Result<Option<VersionRow>> {
        let all = editing.pending().await?;
        let own = || all.iter().filter(|row| Some(&row.grant_id) == self.visitor.author.grant.as_ref());
        match own().find(|row| row.uri == uri.as_str()) {
            None if own().count() >= MAX_PENDING_FOR_A_GRANT || all.len() >= MAX_PENDING => {
                Err(Error::Full("too many writes wait for review; the user can run `narthex approvals list`".into()))
            }
            earlier => Ok(earlier.cloned()),
        }
    }

    fn describe(
        &self,
        uri: &Uri,
        text: Option<&str>,
        notes: Notes,
        imported_as: Option<String>,
        old: Option<Details>,
    ) -> Details {
        let Assessment { risk, reasons } = Assessment::of(uri, text, &notes).no_lower_than(old.as_ref());
        Details {
            author: self.visitor.author.clone(),
            reviewed_by: None,
            mime_type: notes.mime_type.unwrap_or_else(|| usual_type(uri, text).into()),
            risk,
            risk_reasons: reasons,
            commit: notes.commit,
            files: notes.files,
            imported_as: imported_as.or(old.and_then(|old| old.imported_as)),
        }
    }
}

const ONLY_CREATES: Error = Error::Forbidden("you may create entries in this capsule, and not change them");

/// What was said of an entry still holds when only part of it changes.
fn inherit(notes: Notes, old: &Details) -> Notes {
    Notes {
        mime_type: notes.mime_type.or(Some(old.mime_type.clone())),
        risk: notes.risk,
        commit: notes.commit.or(old.commit.clone()),
        files: if notes.files.is_empty() { old.files.clone() } else { notes.files },
    }
}

fn is_same(old: &Entry, new: &Entry) -> bool {
    let said = |Entry { sha256, details: it, .. }: &Entry| {
        (sha256.clone(), it.mime_type.clone(), it.risk, it.commit.clone(), it.files.clone())
    };
    said(old) == said(new)
}

/// The whole result is looked at, so that a key cannot be appended in halves.
fn refuse_secrets(parts: [&[u8]; 4], rules: Rules<'_>) -> Result<()> {
    let is_secret = |part: &[u8]| rules.secrets.is_in(part) || has_token_shape(&String::from_utf8_lossy(part));
    if parts.into_iter().any(is_secret) { Err(Error::Secret) } else { Ok(()) }
}
