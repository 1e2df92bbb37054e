//! Orgs, their people, and what those have granted. The migrations say what the columns mean.

use std::sync::Arc;
use std::time::SystemTime;

use crate::sql::{Sql, text};
use crate::table::table;
use crate::{AgentRow, Result, Store, Topic};

type Sha256 = [u8; 32];

table! { OrgRow in "orgs" by 0 {
    created_at: SystemTime,
    frozen: bool,
    static_tokens: bool,
    features: Option<String>,
    raised_limit: Option<u64>,
    raised_until: Option<SystemTime>,
} about |_| Topic::Org}

table! { UserRow in "users" by 1 {
    name: Arc<str>,
    role: Arc<str>,
    created_at: SystemTime,
    agent_access: Option<bool>,
    pii: bool,
    admin_had_access: bool,
    raised_limit: Option<u64>,
    raised_until: Option<SystemTime>,
    password_hash: Option<String>,
    invitation_hash: Option<Sha256>,
    invitation_until: Option<SystemTime>,
    totp_step: Option<u64>,
    recovery_hashes: String,
    issuer: Option<String>,
    subject: Option<String>,
} about |row| Topic::User(row.name.clone())}

table! { LoginRow in "logins" by 1 {
    hash: Sha256,
    user_name: Arc<str>,
    created_at: SystemTime,
    proved_at: SystemTime,
} about |row| Topic::Logins(row.user_name.clone())}

table! { GrantRow in "grants" by 1 {
    id: Arc<str>,
    user_name: Arc<str>,
    kind: String,
    client: Arc<str>,
    client_id: Option<Arc<str>>,
    scopes: Option<String>,
    ceiling: u64,
    created_at: SystemTime,
    calls_per_hour: Option<u64>,
    paused_by: Option<Arc<str>>,
    capsules: Option<String>,
    revoked_at: Option<SystemTime>,
} about |row| Topic::Grant(row.id.clone())}

table! { TokenRow in "tokens" by 1 {
    id: String,
    grant_id: Arc<str>,
    hash: Sha256,
    audience: String,
    scopes: Option<String>,
    resource: Option<String>,
    created_at: SystemTime,
    expires_at: Option<SystemTime>,
    elevated_until: Option<SystemTime>,
    revoked_at: Option<SystemTime>,
} about |row| Topic::Grant(row.grant_id.clone())}

table! { FamilyRow in "families" by 1 {
    grant_id: Arc<str>,
    resource: Option<String>,
    code_hash: Sha256,
    challenge: String,
    redirect_uri: String,
    expires_at: SystemTime,
    authenticated: bool,
    handle_hash: Option<Sha256>,
    refresh_hash: Option<Sha256>,
    access_id: Option<String>,
    retired: String,
    successor: Option<Vec<u8>>,
} about |row| Topic::Grant(row.grant_id.clone())}

table! { ClientRow in "clients" by 1 {
    id: Arc<str>,
    kind: String,
    metadata: String,
    secret_hash: Option<Sha256>,
    created_at: SystemTime,
    fresh_until: Option<SystemTime>,
} about |row| Topic::Client(row.id.clone())}

table! { AdmissionRow in "admissions" by 1 {
    client_id: Arc<str>,
    state: String,
    changed_by: Arc<str>,
    changed_at: SystemTime,
} about |row| Topic::Admission(row.client_id.clone())}

table! { PasskeyRow in "passkeys" by 2 {
    user_name: Arc<str>,
    id: String,
    name: String,
    public_key: Vec<u8>,
    algorithm: String,
    sign_count: u64,
    created_at: SystemTime,
    used_at: Option<SystemTime>,
}}

/// A grant with all that hangs on it.
pub struct GrantRows {
    pub grant: GrantRow,
    pub agent: Option<AgentRow>,
    pub family: Option<FamilyRow>,
    /// Oldest first.
    pub tokens: Vec<TokenRow>,
}

impl Store {
    pub async fn grant(&self, org: &str, id: &str) -> Result<Option<GrantRows>> {
        let Some(grant) = self.rows_under(org, &[id]).await?.pop() else { return Ok(None) };
        let of_grant = |sql| Sql::new(sql, [text(org), text(id)]);
        Ok(Some(GrantRows {
            grant,
            agent: self.select(of_grant("SELECT * FROM agents WHERE org = ? AND grant_id = ?")).await?.pop(),
            family: self.rows_under(org, &[id]).await?.pop(),
            tokens: self
                .select(of_grant("SELECT * FROM tokens WHERE org = ? AND grant_id = ? ORDER BY created_at"))
                .await?,
        }))
    }

    pub async fn logins(&self, org: &str, user: &str) -> Result<Vec<LoginRow>> {
        self.select(Sql::new("SELECT * FROM logins WHERE org = ? AND user_name = ?", [text(org), text(user)])).await
    }

    /// With its org, which nothing but the credential can tell.
    pub async fn passkey(&self, id: &str) -> Result<Option<(String, PasskeyRow)>> {
        Ok(self.with_orgs(Sql::new("SELECT * FROM passkeys WHERE id = ?", [text(id)])).await?.pop())
    }

    pub async fn orgs(&self) -> Result<Vec<String>> {
        Ok(sqlx::query_scalar("SELECT org FROM orgs ORDER BY org").fetch_all(&self.pool).await?)
    }
}
