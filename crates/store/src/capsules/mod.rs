//! Capsules, their members and their entries. The migrations say what the columns mean.

mod editing;
mod reading;
mod search;

use std::ops::Range;
use std::sync::Arc;
use std::time::SystemTime;

pub use editing::Editing;
pub use search::{Searchable, words};

use crate::sql::{Sql, number, text};
use crate::table::table;
use crate::{Result, Store, Topic, to_millis};

table! { CapsuleRow in "capsules" by 1 {
    name: Arc<str>,
    policy: String,
    created_at: SystemTime,
} about |row| Topic::Capsule(row.name.clone())}

table! { MemberRow in "capsule_members" by 3 {
    capsule: Arc<str>,
    user_name: Arc<str>,
    grant_id: Arc<str>,
    role: String,
    prefixes: String,
}}

table! { VersionRow in "capsule_versions" by 3 {
    capsule: Arc<str>,
    uri: String,
    version: u64,
    state: String,
    base: u64,
    grant_id: Arc<str>,
    review_id: Option<String>,
    hash: Option<String>,
    size: u64,
    details: String,
    created_at: SystemTime,
}}

table! { CapsuleRequestRow in "capsule_requests" by 1 {
    id: String,
    capsule: String,
    role: String,
    grant_id: Option<Arc<str>>,
    name: String,
    reason: String,
    code: String,
    key_hash: String,
    source: String,
    state: String,
    sponsor: Option<Arc<str>>,
    created_at: SystemTime,
    expires_at: SystemTime,
}}

/// The part of one capsule that a query may touch. Every read of entries takes one.
#[derive(Clone)]
pub struct Filter {
    pub org: Arc<str>,
    pub capsule: Arc<str>,
    /// A URI must be in some range of each list.
    pub allowed: Vec<Vec<Range<String>>>,
    pub denied: Vec<Range<String>>,
}

impl Filter {
    /// Appends the condition on a table that is called `e`.
    fn on(&self, sql: Sql) -> Sql {
        let within = |sql: Sql, joint: &str, range: &Range<String>| {
            sql.then(&format!("{joint} (e.uri >= ? AND e.uri < ?)"), [text(&range.start), text(&range.end)])
        };
        let sql = sql.then("e.org = ? AND e.capsule = ?", [text(&self.org), text(&self.capsule)]);
        let sql = self.allowed.iter().fold(sql, |sql, any| {
            any.iter().fold(sql.then("AND (FALSE", []), |sql, range| within(sql, "OR", range)).then(")", [])
        });
        self.denied.iter().fold(sql, |sql, range| within(sql, "AND NOT", range))
    }
}

impl Store {
    /// The requests of agents with no credential, each with the org that it names.
    pub async fn enrolments(&self, id: Option<&str>, now: SystemTime) -> Result<Vec<(String, CapsuleRequestRow)>> {
        let sql = "SELECT * FROM capsule_requests WHERE grant_id IS NULL AND expires_at > ?";
        let sql =
            id.into_iter().fold(Sql::new(sql, [number(to_millis(now))]), |sql, id| sql.then("AND id = ?", [text(id)]));
        self.with_orgs(sql).await
    }
}
