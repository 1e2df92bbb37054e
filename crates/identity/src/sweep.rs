//! Forgets what has run out.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_store::{Changes, Turn};

use crate::family::still_in_grace;
use crate::{Directory, Error, Grant, GrantKind};

/// For this long, a client is told that its token expired, and not that it is unknown.
const KEEP_TOKEN: Duration = Duration::from_secs(24 * 3600);
const KEEP_GRANT: Duration = Duration::from_secs(30 * 24 * 3600);

impl Directory {
    pub async fn sweep(&self, now: SystemTime) -> Result<(), Error> {
        self.save_the_unsaved(now).await?;
        let mut turn = self.lock.turn().await?;
        self.forget_logins(&mut turn, &self.logins(|login| login.has_expired(now))).await?;

        let is_stale = |grant: &Arc<Grant>| {
            let kept_for = if grant.tokens.lock().is_empty() { Duration::ZERO } else { KEEP_GRANT };
            let revoked_at = grant.row.read().revoked_at;
            // A revoked agent is remembered, so that its key cannot be enrolled again.
            grant.kind != GrantKind::Agent
                && revoked_at.into_iter().chain(self.expiry_of(grant)).any(|end| now >= end + kept_for)
        };
        let (stale, kept): (Vec<_>, Vec<_>) = self.revocable_grants().into_iter().partition(is_stale);
        self.forget_grants(&mut turn, &stale).await?;

        let (mut changes, mut expired) = (Changes::default(), Vec::new());
        for grant in kept {
            let mut tokens = self.tokens_of(&grant);
            let _the_latest_stays = tokens.pop();
            expired
                .extend(tokens.into_iter().filter(|token| token.expires_at().is_some_and(|at| now >= at + KEEP_TOKEN)));
            if let Some(family) = &mut *grant.family.lock()
                && still_in_grace(family, now).next().is_none()
                && family.successor.take().is_some()
            {
                changes = changes.put(grant.org(), &**family);
            }
        }
        expired.iter().for_each(|token| self.index.write().remove_token(token));
        let changes = expired.iter().fold(changes, |changes, token| changes.delete(token.grant.org(), &token.row));
        Ok(turn.commit(changes).await?)
    }

    /// Stores whatever was taken away while the database was out of reach.
    pub async fn save_the_unsaved(&self, now: SystemTime) -> Result<(), Error> {
        if !self.index.read().ended_logins.is_empty() {
            self.forget_logins(&mut self.lock.turn().await?, &[]).await?;
        }
        let orgs = self.unsaved.lock().clone();
        for org in &orgs {
            let mut turn = self.lock.turn().await?;
            let mut changes = Changes::default().put(org, &*self.org(org)?.row.read());
            changes = self.users(org)?.iter().fold(changes, |changes, user| changes.put(org, &*user.row.read()));
            for grant in self.grants(org)? {
                changes = if grant.check().is_err() { changes.put(org, &*grant.row.read()) } else { changes };
                let revoked = self.tokens_of(&grant).into_iter().filter(|token| token.revoked.is_cancelled());
                changes = revoked.fold(changes, |changes, token| changes.put(org, &token.revoke(now)));
            }
            turn.commit(changes).await?;
            self.unsaved.lock().remove(org);
        }
        Ok(())
    }

    pub(crate) async fn forget_grants(&self, turn: &mut Turn<'_>, grants: &[Arc<Grant>]) -> Result<(), Error> {
        let changes =
            grants.iter().fold(Changes::default(), |changes, grant| changes.delete(grant.org(), &*grant.row.read()));
        turn.commit(changes).await?;
        grants.iter().for_each(|grant| self.index.write().remove_grant(grant));
        Ok(())
    }

    fn revocable_grants(&self) -> Vec<Arc<Grant>> {
        let index = self.index.read();
        let all = index.tenants.values().flat_map(|tenant| tenant.grants.values());
        all.filter(|grant| grant.kind != GrantKind::Stdio).cloned().collect()
    }
}
