//! Agents, their projects, and the notifications that wait to go out. The migrations say what the columns mean.

use std::sync::Arc;
use std::time::SystemTime;

use sqlx::AssertSqlSafe;

use crate::column::Value;
use crate::sql::{Sql, text};
use crate::table::table;
use crate::{Result, Row, Store, to_millis};

table! { AgentRow in "agents" by 1 {
    id: Arc<str>,
    name: Arc<str>,
    grant_id: Arc<str>,
    public_key: [u8; 32],
    namespace: Arc<str>,
    is_device: bool,
    manages: bool,
}}

table! { DaemonRow in "daemons" by 2 {
    agent_id: Arc<str>,
    thumbprint: String,
    statement: String,
    expires_at: SystemTime,
}}

table! { ProjectRow in "projects" by 1 {
    name: String,
    namespace: String,
    agents: String,
    commands: String,
    hosts: String,
    changed_at: SystemTime,
    revoked_at: Option<SystemTime>,
}}

table! { ProjectGrantRow in "project_grants" by 3 {
    project: String,
    agent_id: Arc<str>,
    variable: String,
    path: String,
    as_file: bool,
    is_granted: bool,
    decided_by: Arc<str>,
    expires_at: Option<SystemTime>,
}}

table! { AccessRequestRow in "access_requests" by 2 {
    agent_id: Arc<str>,
    project: String,
    id: String,
    namespace: String,
    bindings: String,
    created_at: SystemTime,
    expires_at: SystemTime,
}}

table! { ProjectTokenRow in "project_tokens" by 2 {
    agent_id: Arc<str>,
    id: String,
    hash: String,
    project: String,
    bindings: String,
    thumbprint: Option<String>,
    created_at: SystemTime,
    expires_at: SystemTime,
}}

table! { OutboxRow in "outbox" by 2 {
    channel: String,
    id: String,
    message: String,
    attempts: u64,
    last_error: Option<String>,
    due_at: SystemTime,
    expires_at: SystemTime,
}}

table! { DeviceRow in "devices" by 1 {
    user_code: String,
    code_hash: [u8; 32],
    client_id: String,
    public_key: [u8; 32],
    name: String,
    manages: bool,
    source: Option<String>,
    state: String,
    poll_seconds: u64,
    polled_at: Option<SystemTime>,
    expires_at: SystemTime,
}}

table! { TicketRow in "tickets" by 2 {
    kind: String,
    id: String,
    holder: Arc<str>,
    sealed: String,
    expires_at: SystemTime,
}}

impl Store {
    pub async fn device(&self, code_hash: [u8; 32]) -> Result<Option<DeviceRow>> {
        let sql = Sql::new("SELECT * FROM devices WHERE code_hash = ?", [Value::Bytes(Some(code_hash.into()))]);
        Ok(self.select(sql).await?.pop())
    }

    /// For one caller only.
    pub async fn take_ticket(&self, org: &str, kind: &str, id: &str) -> Result<Option<TicketRow>> {
        let sql = "DELETE FROM tickets WHERE org = ? AND kind = ? AND id = ? RETURNING *";
        Ok(self.select(Sql::new(sql, [text(org), text(kind), text(id)])).await?.pop())
    }

    /// With its org, which nothing but the token can tell.
    pub async fn project_token(&self, hash: &str) -> Result<Option<(String, ProjectTokenRow)>> {
        Ok(self.with_orgs(Sql::new("SELECT * FROM project_tokens WHERE hash = ?", [text(hash)])).await?.pop())
    }

    /// True for the first caller, and for no other until it has expired and been swept.
    pub async fn claim(&self, org: &str, id: &str, until: SystemTime) -> Result<bool> {
        let insert = sqlx::query("INSERT INTO nonces (org, id, expires_at) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING");
        Ok(insert.bind(org).bind(id).bind(to_millis(until)).execute(&self.pool).await?.rows_affected() == 1)
    }

    /// Of every org.
    pub async fn delete_expired(&self, now: SystemTime) -> Result<()> {
        for table in [
            "nonces",
            DaemonRow::TABLE,
            TicketRow::TABLE,
            crate::ApprovalRow::TABLE,
            AccessRequestRow::TABLE,
            ProjectTokenRow::TABLE,
            crate::CapsuleRequestRow::TABLE,
        ] {
            let delete = sqlx::query(AssertSqlSafe(format!("DELETE FROM {table} WHERE expires_at < $1")));
            delete.bind(to_millis(now)).execute(&self.pool).await?;
        }
        Ok(())
    }
}
