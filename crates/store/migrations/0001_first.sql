-- One text serves both databases: BYTES becomes BLOB or BYTEA, SORTED is text in the order of its bytes, and a
-- comment that names a database is a statement for that one. Times are Unix milliseconds.

CREATE TABLE orgs (
    org TEXT PRIMARY KEY,
    created_at BIGINT NOT NULL,
    frozen BIGINT NOT NULL,
    static_tokens BIGINT NOT NULL,
    features TEXT, -- separated by spaces; NULL is no plan, and so everything
    raised_limit BIGINT,
    raised_until BIGINT
);

CREATE TABLE users (
    org TEXT NOT NULL REFERENCES orgs (org),
    name TEXT NOT NULL,
    role TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    agent_access BIGINT, -- NULL is as the role says
    pii BIGINT NOT NULL,
    admin_had_access BIGINT NOT NULL, -- an admin has held one of their credentials
    raised_limit BIGINT,
    raised_until BIGINT,
    password_hash TEXT,
    invitation_hash BYTES,
    invitation_until BIGINT,
    totp_step BIGINT, -- the last one used; NULL without TOTP
    recovery_hashes TEXT NOT NULL,
    issuer TEXT,
    subject TEXT,
    PRIMARY KEY (org, name)
);

CREATE TABLE logins (
    org TEXT NOT NULL,
    hash BYTES NOT NULL,
    user_name TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    proved_at BIGINT NOT NULL,
    PRIMARY KEY (org, hash),
    FOREIGN KEY (org, user_name) REFERENCES users (org, name) ON DELETE CASCADE
);

CREATE TABLE grants (
    org TEXT NOT NULL,
    id TEXT NOT NULL,
    user_name TEXT NOT NULL,
    kind TEXT NOT NULL,
    client TEXT NOT NULL,
    client_id TEXT,
    scopes TEXT, -- separated by spaces; NULL is every scope
    ceiling BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    calls_per_hour BIGINT,
    paused_by TEXT,
    capsules TEXT, -- JSON: the capsules and URIs that it is confined to
    revoked_at BIGINT,
    PRIMARY KEY (org, id),
    FOREIGN KEY (org, user_name) REFERENCES users (org, name) ON DELETE CASCADE
);
CREATE UNIQUE INDEX one_grant_per_stdio_client ON grants (org, client) WHERE kind = 'stdio';

CREATE TABLE tokens (
    org TEXT NOT NULL,
    id TEXT NOT NULL,
    grant_id TEXT NOT NULL,
    hash BYTES NOT NULL UNIQUE,
    audience TEXT NOT NULL,
    scopes TEXT,
    resource TEXT, -- an endpoint's path; NULL is any
    created_at BIGINT NOT NULL,
    expires_at BIGINT,
    elevated_until BIGINT,
    revoked_at BIGINT,
    PRIMARY KEY (org, id),
    FOREIGN KEY (org, grant_id) REFERENCES grants (org, id) ON DELETE CASCADE
);
CREATE INDEX tokens_by_grant ON tokens (org, grant_id);

-- An OAuth grant's code and its line of refresh tokens.
CREATE TABLE families (
    org TEXT NOT NULL,
    grant_id TEXT NOT NULL,
    resource TEXT,
    code_hash BYTES NOT NULL UNIQUE,
    challenge TEXT NOT NULL,
    redirect_uri TEXT NOT NULL,
    expires_at BIGINT NOT NULL, -- of the code, then of the current refresh token
    authenticated BIGINT NOT NULL,
    handle_hash BYTES UNIQUE, -- NULL until the code is used
    refresh_hash BYTES,
    access_id TEXT,
    retired TEXT NOT NULL,
    successor BYTES,
    PRIMARY KEY (org, grant_id),
    FOREIGN KEY (org, grant_id) REFERENCES grants (org, id) ON DELETE CASCADE
);

-- A client registers before anyone knows its org, so these belong to the installation: the empty org.
CREATE TABLE clients (
    org TEXT NOT NULL,
    id TEXT NOT NULL,
    kind TEXT NOT NULL,
    metadata TEXT NOT NULL,
    secret_hash BYTES,
    created_at BIGINT NOT NULL,
    fresh_until BIGINT,
    PRIMARY KEY (org, id)
);

-- What each org has decided about a client.
CREATE TABLE admissions (
    org TEXT NOT NULL REFERENCES orgs (org),
    client_id TEXT NOT NULL,
    state TEXT NOT NULL,
    changed_by TEXT NOT NULL,
    changed_at BIGINT NOT NULL,
    PRIMARY KEY (org, client_id)
);

-- What a grant has read, and what follows from that.
CREATE TABLE facts (
    org TEXT NOT NULL,
    grant_id TEXT NOT NULL,
    id TEXT NOT NULL,
    fact TEXT NOT NULL, -- JSON
    noted_at BIGINT NOT NULL,
    PRIMARY KEY (org, grant_id, id),
    FOREIGN KEY (org, grant_id) REFERENCES grants (org, id) ON DELETE CASCADE
);

-- Calls that wait for a person, or have their answer.
CREATE TABLE approvals (
    org TEXT NOT NULL,
    id TEXT NOT NULL,
    grant_id TEXT NOT NULL,
    sealed TEXT NOT NULL, -- the call and why it asks, encrypted
    state TEXT NOT NULL, -- open, approved, elevated, denied or used
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (org, id),
    FOREIGN KEY (org, grant_id) REFERENCES grants (org, id) ON DELETE CASCADE
);

-- A row with the empty id says that a list has been seen. Other ids are digests of names.
CREATE TABLE pins (
    org TEXT NOT NULL REFERENCES orgs (org),
    server TEXT NOT NULL,
    kind TEXT NOT NULL,
    id TEXT NOT NULL,
    definition TEXT NOT NULL,
    effect TEXT, -- a person's label
    PRIMARY KEY (org, server, kind, id)
);

-- Run-time entries of commands' allowlists.
CREATE TABLE allowances (
    org TEXT NOT NULL REFERENCES orgs (org),
    id TEXT NOT NULL,
    command TEXT NOT NULL,
    pattern TEXT NOT NULL,
    effect TEXT,
    added_by TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (org, id)
);

-- An agent is a public key. What it may do, and whether it is revoked, is in its grant.
CREATE TABLE agents (
    org TEXT NOT NULL,
    id TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    grant_id TEXT NOT NULL,
    public_key BYTES NOT NULL,
    namespace TEXT NOT NULL,
    is_device BIGINT NOT NULL,
    manages BIGINT NOT NULL,
    PRIMARY KEY (org, id),
    FOREIGN KEY (org, grant_id) REFERENCES grants (org, id) ON DELETE CASCADE
);

CREATE TABLE daemons (
    org TEXT NOT NULL,
    agent_id TEXT NOT NULL,
    thumbprint TEXT NOT NULL,
    statement TEXT NOT NULL, -- JSON: what it says of itself
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (org, agent_id, thumbprint),
    FOREIGN KEY (org, agent_id) REFERENCES agents (org, id) ON DELETE CASCADE
);

CREATE TABLE projects (
    org TEXT NOT NULL REFERENCES orgs (org),
    name TEXT NOT NULL,
    namespace TEXT NOT NULL,
    agents TEXT NOT NULL, -- ids, separated by spaces
    commands TEXT NOT NULL, -- patterns, one a line
    hosts TEXT NOT NULL, -- where the proxy tunnels to, separated by spaces
    changed_at BIGINT NOT NULL,
    revoked_at BIGINT,
    PRIMARY KEY (org, name)
);

-- What a person has decided about one variable of a project.
CREATE TABLE project_grants (
    org TEXT NOT NULL REFERENCES orgs (org),
    project TEXT NOT NULL,
    agent_id TEXT NOT NULL, -- empty for all of the project's agents
    variable TEXT NOT NULL,
    path TEXT NOT NULL,
    as_file BIGINT NOT NULL,
    is_granted BIGINT NOT NULL,
    decided_by TEXT NOT NULL,
    expires_at BIGINT,
    PRIMARY KEY (org, project, agent_id, variable)
);

CREATE TABLE access_requests (
    org TEXT NOT NULL REFERENCES orgs (org),
    agent_id TEXT NOT NULL,
    project TEXT NOT NULL,
    id TEXT NOT NULL,
    namespace TEXT NOT NULL,
    bindings TEXT NOT NULL, -- JSON
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (org, agent_id, project)
);

CREATE TABLE project_tokens (
    org TEXT NOT NULL,
    agent_id TEXT NOT NULL,
    id TEXT NOT NULL,
    hash TEXT NOT NULL UNIQUE,
    project TEXT NOT NULL,
    bindings TEXT NOT NULL, -- JSON
    thumbprint TEXT, -- of the one daemon that may use it; NULL is any of its agent's
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (org, agent_id, id),
    FOREIGN KEY (org, agent_id) REFERENCES agents (org, id) ON DELETE CASCADE
);

-- Machines that wait for a person to enrol them. They belong to the installation until someone does.
CREATE TABLE devices (
    org TEXT NOT NULL,
    user_code TEXT NOT NULL,
    code_hash BYTES NOT NULL UNIQUE,
    client_id TEXT NOT NULL,
    public_key BYTES NOT NULL,
    name TEXT NOT NULL,
    manages BIGINT NOT NULL,
    source TEXT,
    state TEXT NOT NULL, -- pending, taken, approved, denied or told
    poll_seconds BIGINT NOT NULL,
    polled_at BIGINT,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (org, user_code)
);

-- What one request begins and a later one, at any node, goes on with.
CREATE TABLE tickets (
    org TEXT NOT NULL REFERENCES orgs (org),
    kind TEXT NOT NULL, -- link or pass
    id TEXT NOT NULL,
    holder TEXT NOT NULL,
    sealed TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (org, kind, id)
);

-- Digests of what may happen only once.
CREATE TABLE nonces (
    org TEXT NOT NULL,
    id TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (org, id)
);

CREATE TABLE outbox (
    org TEXT NOT NULL REFERENCES orgs (org),
    channel TEXT NOT NULL,
    id TEXT NOT NULL,
    message TEXT NOT NULL, -- JSON
    attempts BIGINT NOT NULL,
    last_error TEXT,
    due_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (org, channel, id)
);

-- These belong to the installation.
CREATE TABLE slots (
    org TEXT NOT NULL,
    name TEXT NOT NULL,
    opener TEXT NOT NULL,
    wrapped_root BYTES NOT NULL,
    PRIMARY KEY (org, name)
);

-- Every encrypted value. Those of the installation itself have the empty org.
CREATE TABLE secrets (
    org TEXT NOT NULL,
    namespace TEXT NOT NULL,
    path TEXT NOT NULL,
    version BIGINT NOT NULL,
    traits TEXT NOT NULL, -- JSON, authenticated with the body
    wrapped_key BYTES NOT NULL,
    body BYTES NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (org, namespace, path, version)
);

CREATE TABLE passkeys (
    org TEXT NOT NULL,
    user_name TEXT NOT NULL,
    id TEXT NOT NULL UNIQUE, -- the credential's, in base64url
    name TEXT NOT NULL,
    public_key BYTES NOT NULL, -- SubjectPublicKeyInfo
    algorithm TEXT NOT NULL,
    sign_count BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    used_at BIGINT,
    PRIMARY KEY (org, user_name, id),
    FOREIGN KEY (org, user_name) REFERENCES users (org, name) ON DELETE CASCADE
);

CREATE TABLE capsules (
    org TEXT NOT NULL REFERENCES orgs (org),
    name TEXT NOT NULL,
    policy TEXT NOT NULL, -- JSON
    created_at BIGINT NOT NULL,
    used BIGINT NOT NULL DEFAULT 0, -- bytes of its quota
    PRIMARY KEY (org, name)
);

CREATE TABLE capsule_members (
    org TEXT NOT NULL,
    capsule TEXT NOT NULL,
    user_name TEXT NOT NULL,
    grant_id TEXT NOT NULL, -- empty for the user and all of their agents
    role TEXT NOT NULL,
    prefixes TEXT NOT NULL, -- JSON
    PRIMARY KEY (org, capsule, user_name, grant_id),
    FOREIGN KEY (org, capsule) REFERENCES capsules (org, name) ON DELETE CASCADE,
    FOREIGN KEY (org, user_name) REFERENCES users (org, name) ON DELETE CASCADE
);

CREATE TABLE capsule_blobs (
    org TEXT NOT NULL,
    capsule TEXT NOT NULL,
    hash TEXT NOT NULL,
    body BYTES NOT NULL,
    PRIMARY KEY (org, capsule, hash),
    FOREIGN KEY (org, capsule) REFERENCES capsules (org, name) ON DELETE CASCADE
);

CREATE TABLE capsule_versions (
    org TEXT NOT NULL,
    capsule TEXT NOT NULL,
    uri SORTED NOT NULL,
    version BIGINT NOT NULL,
    state TEXT NOT NULL, -- served, pending, replaced or rejected
    base BIGINT NOT NULL, -- the version that was served when it was written
    grant_id TEXT NOT NULL, -- empty if a person wrote it
    review_id TEXT,
    hash TEXT, -- NULL deletes the entry
    size BIGINT NOT NULL,
    details TEXT NOT NULL, -- JSON
    created_at BIGINT NOT NULL,
    PRIMARY KEY (org, capsule, uri, version),
    FOREIGN KEY (org, capsule) REFERENCES capsules (org, name) ON DELETE CASCADE
);
CREATE INDEX capsule_reviews ON capsule_versions (org, capsule, grant_id, state) WHERE state = 'pending';

-- The version of each entry that is served now.
CREATE TABLE capsule_entries (
    org TEXT NOT NULL,
    capsule TEXT NOT NULL,
    uri SORTED NOT NULL,
    version BIGINT NOT NULL,
    search_id BIGINT NOT NULL UNIQUE,
    PRIMARY KEY (org, capsule, uri),
    FOREIGN KEY (org, capsule) REFERENCES capsules (org, name) ON DELETE CASCADE
);
-- SQLite: CREATE VIRTUAL TABLE capsule_search USING fts5 (path, body, tokenize = 'porter unicode61 remove_diacritics 2');
-- PostgreSQL: CREATE TABLE capsule_search (rowid BIGSERIAL PRIMARY KEY, words TSVECTOR NOT NULL);
-- PostgreSQL: CREATE INDEX capsule_words ON capsule_search USING gin (words) WITH (gin_pending_list_limit = 64);

-- Requests to join a capsule. Neither it nor its org need exist, or asking would tell which do.
CREATE TABLE capsule_requests (
    org TEXT NOT NULL,
    id TEXT NOT NULL UNIQUE,
    capsule TEXT NOT NULL,
    role TEXT NOT NULL,
    grant_id TEXT, -- NULL for an agent that has no credential yet
    name TEXT NOT NULL,
    reason TEXT NOT NULL,
    code TEXT NOT NULL,
    key_hash TEXT NOT NULL, -- the same when the request is repeated
    source TEXT NOT NULL,
    state TEXT NOT NULL, -- pending, approved, denied or collected
    sponsor TEXT, -- the user whom an enrolled agent is to act for
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (org, id)
);

CREATE TABLE audit (
    seq BIGINT PRIMARY KEY,
    org TEXT NOT NULL,
    capsule TEXT,
    record TEXT NOT NULL,
    mac BYTES NOT NULL
);
CREATE INDEX audit_by_org ON audit (org, seq);
CREATE INDEX audit_by_capsule ON audit (org, capsule, seq) WHERE capsule IS NOT NULL;

-- The ends of the nodes' own chains, until they are merged into `audit`.
CREATE TABLE audit_batches (
    org TEXT NOT NULL,
    node TEXT NOT NULL,
    first_seq BIGINT NOT NULL,
    last_seq BIGINT NOT NULL,
    events TEXT NOT NULL, -- one a line
    mac BYTES NOT NULL,
    made_at BIGINT NOT NULL, -- never before that of the node's batch before
    PRIMARY KEY (org, node, first_seq)
);

-- Each org's Merkle tree as it last stood. A frontier is the roots of a tree's complete subtrees, largest first.
CREATE TABLE audit_trees (
    org TEXT PRIMARY KEY,
    note TEXT NOT NULL, -- its signed checkpoint
    frontier BYTES NOT NULL,
    last_leaf BYTES NOT NULL
);

-- The larger complete subtrees, for proofs.
CREATE TABLE audit_subtrees (
    org TEXT NOT NULL,
    width BIGINT NOT NULL,
    first_leaf BIGINT NOT NULL,
    hash BYTES NOT NULL,
    PRIMARY KEY (org, width, first_leaf)
);

CREATE TABLE audit_checkpoints (
    org TEXT NOT NULL,
    seq BIGINT NOT NULL, -- it covers the org's records up to this one of the chain
    note TEXT NOT NULL,
    frontier BYTES NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (org, seq)
);
CREATE INDEX audit_checkpoints_in_order ON audit_checkpoints (seq);

-- How far into the chain the trees, pruning, and each anchor and stream have come, and how much of each node's is merged.
CREATE TABLE audit_cursors (
    org TEXT NOT NULL,
    name TEXT NOT NULL,
    seq BIGINT NOT NULL,
    mac BYTES NOT NULL, -- of that record, for those that go on along the chain
    PRIMARY KEY (org, name)
);

-- Which records of a stretch of the chain have a user, tool or decision. An index with an entry for each record would
-- cost every call more than its record does.
CREATE TABLE audit_terms (
    org TEXT NOT NULL,
    term TEXT NOT NULL, -- hashed
    first_seq BIGINT NOT NULL,
    offsets BYTES NOT NULL, -- two bytes each, big-endian
    PRIMARY KEY (org, term, first_seq)
);

CREATE TABLE audit_minutes (
    org TEXT NOT NULL,
    minute BIGINT NOT NULL, -- since 1970
    first_seq BIGINT NOT NULL,
    last_seq BIGINT NOT NULL,
    calls BIGINT NOT NULL,
    refused BIGINT NOT NULL,
    asked BIGINT NOT NULL,
    failed BIGINT NOT NULL,
    total_ms BIGINT NOT NULL,
    max_ms BIGINT NOT NULL,
    PRIMARY KEY (org, minute)
);

-- The rest is how nodes on PostgreSQL keep in step. No copy of a database includes it.
CREATE TABLE feed (
    number BIGINT PRIMARY KEY, -- without gaps, in the order of their commits
    author BIGINT NOT NULL,
    org TEXT NOT NULL,
    topic TEXT NOT NULL, -- JSON
    made_at BIGINT NOT NULL
);
INSERT INTO feed VALUES (0, 0, '', 'null', 0);

CREATE TABLE nodes (
    org TEXT NOT NULL,
    id TEXT NOT NULL,
    host TEXT NOT NULL,
    version TEXT NOT NULL,
    config TEXT NOT NULL, -- a digest
    is_sealed BIGINT NOT NULL,
    is_steward BIGINT NOT NULL,
    seen_at BIGINT NOT NULL,
    PRIMARY KEY (org, id)
);

-- Where a rotation leaves the new root key for each node that is unsealed.
CREATE TABLE mailboxes (
    org TEXT NOT NULL,
    node TEXT NOT NULL,
    address TEXT NOT NULL, -- its public key, sealed so that nobody else can add one
    root BYTES,
    PRIMARY KEY (org, node)
);
