//! On PostgreSQL a run's pass is stored, since its connections may come to any node. A child's stays at its own.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use narthex_store::{Changes, TicketRow, Topic};
use narthex_vault::Handles;

use super::Pass;
use crate::Error;
use crate::cluster::Counter;
use crate::state::Narthex;

const KIND: &str = "pass";
/// For one whose end nobody has told. A node that starts later than this no longer finds it.
const KEPT_FOR: Duration = Duration::from_secs(30 * 24 * 3600);

impl Narthex {
    pub(crate) async fn share_pass(&self, handles: &Handles, pass: &Pass) -> Result<(), Error> {
        if self.node.is_none() {
            return Ok(());
        }
        let (org, id, holder) = (pass.grant.org(), pass.id.clone(), pass.grant.id.clone());
        let sealed = handles.seal(&[KIND, &id, &holder], serde_json::json!(pass.terms).to_string().into())?;
        let row = TicketRow { kind: KIND.into(), id, holder, sealed, expires_at: SystemTime::now() + KEPT_FOR };
        Ok(self.store.commit(Changes::default().put(org, &row).about(org, Topic::Pass(pass.id.clone()))).await?)
    }

    /// Its run goes on, or else is over.
    pub(crate) async fn hear_of_pass(&self, org: &str, id: String, goes_on: bool) -> Result<(), Error> {
        self.passes.hear_of(&id, goes_on);
        match &self.node {
            Some(node) if goes_on => node.counts.add(Counter::Heard(id), 1),
            Some(_) => {
                let removal = Changes::default().delete_under::<TicketRow>(org, &[KIND, &id]);
                self.store.commit(removal.about(org, Topic::Pass(id))).await?;
            }
            None => {}
        }
        Ok(())
    }

    /// One that another node has given out or ended, or with no `id` all of the org's.
    pub(crate) async fn mirror_passes(&self, handles: &Handles, org: &Arc<str>, id: Option<&str>) -> Result<(), Error> {
        let rows = self.store.rows_under::<TicketRow>(org, &Vec::from_iter([KIND].into_iter().chain(id))).await?;
        id.filter(|_| rows.is_empty()).inspect(|ended| self.passes.hear_of(ended, false));
        for TicketRow { id, holder, sealed, .. } in rows.into_iter().filter(|row| !self.passes.has(&row.id)) {
            let terms =
                handles.open(&[KIND, &id, &holder], &sealed).and_then(|terms| serde_json::from_slice(&terms).ok());
            if let Some((terms, grant)) = terms.zip(self.directory.grant(org, &holder).ok()) {
                let _its_grant_has_too_many = self.passes.add(Pass::with(terms, grant));
            }
        }
        Ok(())
    }
}
