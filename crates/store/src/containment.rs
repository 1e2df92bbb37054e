//! What grants have read and wait for, what servers have said of their tools, and what commands may do for a while.

use std::sync::Arc;
use std::time::SystemTime;

use crate::sql::{Sql, number, text};
use crate::table::table;
use crate::{Changes, Topic, to_millis};

table! { FactRow in "facts" by 2 {
    grant_id: Arc<str>,
    id: String,
    fact: String,
    noted_at: SystemTime,
} about |row| Topic::Fact { grant: row.grant_id.clone(), id: row.id.clone() }}

table! { PinRow in "pins" by 3 {
    server: Arc<str>,
    kind: String,
    id: String,
    definition: String,
    effect: Option<String>,
}}

table! { AllowanceRow in "allowances" by 1 {
    id: String,
    command: String,
    pattern: String,
    effect: Option<String>,
    added_by: Arc<str>,
    expires_at: SystemTime,
} about |_| Topic::Allowances}

table! { ApprovalRow in "approvals" by 1 {
    id: Arc<str>,
    grant_id: Arc<str>,
    sealed: String,
    state: String,
    created_at: SystemTime,
    expires_at: SystemTime,
} about |row| Topic::Approval(row.id.clone())}

impl Changes {
    /// Leaves its call as it is, which may be large.
    pub fn settle_approval(self, org: &str, id: &Arc<str>, state: &str, until: SystemTime) -> Self {
        let sql = "UPDATE approvals SET state = ?, expires_at = ? WHERE org = ? AND id = ?";
        self.and(Sql::new(sql, [text(state), number(to_millis(until)), text(org), text(id)]))
            .about(org, Topic::Approval(id.clone()))
    }
}
