//! An agent's write to guidance or skills, which others are served only once a person has read it.

use std::sync::Arc;

use narthex_store::{Searchable, VersionRow};

use crate::entry::{REJECTED, SERVED};
use crate::{Details, Entry, Error, Result, Role, View, text_of, to_json};

/// Its id stands for one version, so a person approves the very text that they were shown.
pub struct Review {
    pub id: String,
    pub entry: Entry,
    pub view: View,
    row: VersionRow,
}

impl View {
    /// None, unless this is an owner's.
    pub async fn reviews(&self) -> Result<Vec<Review>> {
        let rows = if self.role() == Role::Owner {
            self.store().pending_versions(&self.filter(None)).await?
        } else {
            Vec::new()
        };
        let review = |row: VersionRow| {
            Ok(Review {
                id: row.review_id.clone().unwrap_or_default(),
                entry: Entry::read(&row)?,
                view: self.clone(),
                row,
            })
        };
        rows.into_iter().map(review).collect()
    }
}

impl Review {
    pub const PREFIX: &str = "rev_";

    /// What it was written over, and what it would serve.
    pub async fn texts(&self) -> Result<[String; 2]> {
        let text = async |version| {
            let body = self.view.store().body(&self.view.filter(None), &self.row.uri, version, u64::MAX).await?;
            Ok::<_, Error>(body.and_then(|body| text_of(&body)).unwrap_or_default())
        };
        Ok([text(self.row.base).await?, text(self.row.version).await?])
    }

    pub async fn approve(&self, by: Arc<str>) -> Result<()> {
        self.decide(Some(by)).await
    }

    pub async fn reject(&self) -> Result<()> {
        self.decide(None).await
    }

    async fn decide(&self, reviewed_by: Option<Arc<str>>) -> Result<()> {
        let capsules = &self.view.capsules;
        let _turn = capsules.0.lock.turn().await?;
        let mut editing = capsules.edit(self.view.capsule()).await?;
        if !editing.pending().await?.contains(&self.row) {
            return Err(Error::Full("it has been decided already, or its writer has replaced it".into()));
        }
        if reviewed_by.is_none() {
            editing.update_version(&VersionRow { state: REJECTED.into(), ..self.row.clone() }).await?;
            return Ok(editing.commit().await?);
        }
        if editing.served(&self.row.uri).await?.map_or(0, |served| served.version) != self.row.base {
            return Err(Error::Full(
                "the entry has changed since this was written; deny it, and have it written again".into(),
            ));
        }
        let details = to_json(&Details { reviewed_by, ..self.entry.details.clone() });
        let row = VersionRow { state: SERVED.into(), details, ..self.row.clone() };
        let text = match &row.hash {
            Some(hash) => text_of(&editing.body(hash).await?),
            None => None,
        };
        editing.update_version(&row).await?;
        editing.serve(&row, Searchable { path: self.entry.uri.path(), body: &text.unwrap_or_default() }).await?;
        Ok(editing.commit().await?)
    }
}
