-- Times are microseconds since 1970. There are no foreign keys: one writer per tenant keeps the rows consistent.

CREATE TABLE installation (
    only_row INTEGER NOT NULL PRIMARY KEY CHECK (only_row = 1),
    id BLOB NOT NULL
) WITHOUT ROWID;

-- Every key that has sealed something still stored. A node that lacks one refuses to start.
CREATE TABLE encryption_keys (
    id INTEGER NOT NULL PRIMARY KEY
);

CREATE TABLE tenants (
    tenant INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    -- Rises with each change of this row, so that nodes notice.
    revision INTEGER NOT NULL DEFAULT 0,
    sealed_jwt_secret BLOB,
    server_key_hash BLOB,
    jwks_url TEXT,
    jwt_issuer TEXT,
    jwt_audience TEXT,
    -- Null for those of the node.
    rate_limits TEXT,
    messaging_enabled BOOLEAN NOT NULL DEFAULT TRUE,
    guests_enabled BOOLEAN NOT NULL DEFAULT FALSE,
    clients_create_conversations BOOLEAN NOT NULL DEFAULT TRUE,
    clients_send_messages BOOLEAN NOT NULL DEFAULT TRUE,
    share_emails BOOLEAN NOT NULL DEFAULT FALSE,
    retention_seconds INTEGER,
    created_at INTEGER NOT NULL
);

-- Whoever writes to a tenant locks its row here first.
CREATE TABLE heads (
    tenant INTEGER NOT NULL PRIMARY KEY,
    position INTEGER NOT NULL,
    tag INTEGER NOT NULL,
    clock INTEGER NOT NULL
);

-- A row with a user_id is for that user alone; any other is for the conversation's members.
CREATE TABLE log (
    tenant INTEGER NOT NULL,
    position INTEGER NOT NULL,
    tag INTEGER NOT NULL,
    at INTEGER NOT NULL,
    conversation_id BLOB,
    user_id TEXT,
    event TEXT NOT NULL,
    is_send BOOLEAN NOT NULL,
    PRIMARY KEY (tenant, position)
) WITHOUT ROWID;
-- Sends are found through their messages instead, which spares each of them a page.
CREATE INDEX log_of_conversation ON log (conversation_id, position) WHERE user_id IS NULL AND NOT is_send;
CREATE INDEX log_of_user ON log (user_id, tenant, position) WHERE user_id IS NOT NULL;

CREATE TABLE users (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    tenant INTEGER NOT NULL,
    id TEXT NOT NULL,
    username TEXT,
    display_name TEXT,
    avatar_url TEXT,
    email TEXT,
    claims_hash INTEGER,
    UNIQUE (tenant, id)
);

CREATE TABLE blocks (
    tenant INTEGER NOT NULL,
    blocker_id TEXT NOT NULL,
    blocked_id TEXT NOT NULL,
    PRIMARY KEY (tenant, blocker_id, blocked_id)
) WITHOUT ROWID;

CREATE TABLE projects (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    tenant INTEGER NOT NULL,
    owner_id TEXT NOT NULL,
    name TEXT NOT NULL
);
CREATE INDEX projects_of_owner ON projects (tenant, owner_id, id);

-- No column that a message moves is indexed, so a send updates the row in place.
CREATE TABLE conversations (
    id BLOB NOT NULL PRIMARY KEY,
    tenant INTEGER NOT NULL,
    number INTEGER NOT NULL,
    kind TEXT NOT NULL,
    status TEXT NOT NULL,
    member_count INTEGER NOT NULL,
    message_count INTEGER NOT NULL,
    counted INTEGER NOT NULL,
    last_seq INTEGER NOT NULL,
    shown_seq INTEGER NOT NULL,
    active_at INTEGER NOT NULL,
    updated_at INTEGER NOT NULL,
    version INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    project_id INTEGER,
    -- Retention has deleted every message up to here.
    swept_seq INTEGER NOT NULL DEFAULT 0,
    context_type TEXT,
    context_id TEXT,
    context_title TEXT,
    title TEXT,
    -- JSON, or empty for {}.
    metadata TEXT NOT NULL
) WITHOUT ROWID;
CREATE INDEX conversations_of_tenant ON conversations (tenant, created_at);
CREATE INDEX conversations_of_project ON conversations (project_id, created_at) WHERE project_id IS NOT NULL;

CREATE TABLE conversation_keys (
    tenant INTEGER NOT NULL,
    key BLOB NOT NULL,
    conversation_id BLOB NOT NULL,
    PRIMARY KEY (tenant, key)
) WITHOUT ROWID;
CREATE INDEX conversation_keys_of_conversation ON conversation_keys (conversation_id);

-- A member's unread count is conversations.counted - seen.
CREATE TABLE members (
    conversation_id BLOB NOT NULL,
    user_id TEXT NOT NULL,
    tenant INTEGER NOT NULL,
    role TEXT NOT NULL,
    peer_id TEXT,
    read_seq INTEGER NOT NULL,
    receipt_seq INTEGER NOT NULL,
    seen INTEGER NOT NULL,
    mentions INTEGER NOT NULL,
    archived BOOLEAN NOT NULL,
    deleted_seq INTEGER,
    pinned BOOLEAN NOT NULL,
    muted BOOLEAN NOT NULL,
    -- Lists are stored with a newline around each item.
    tags TEXT NOT NULL,
    joined_position INTEGER NOT NULL,
    joined_at INTEGER NOT NULL,
    last_read_at INTEGER,
    updated_at INTEGER NOT NULL,
    PRIMARY KEY (user_id, tenant, conversation_id)
) WITHOUT ROWID;
CREATE UNIQUE INDEX members_by_seniority ON members (conversation_id, joined_at);

CREATE TABLE messages (
    id BLOB NOT NULL UNIQUE,
    conversation_id BLOB NOT NULL,
    seq INTEGER NOT NULL,
    -- Of its send in the log, or 0 if it was imported.
    position INTEGER NOT NULL,
    -- Empty for the backend, so that its clientIds are unique too.
    sender_id TEXT NOT NULL,
    client_id TEXT,
    kind TEXT NOT NULL,
    dm_type TEXT NOT NULL,
    reply_to BLOB,
    created_at INTEGER NOT NULL,
    status TEXT NOT NULL,
    counted BOOLEAN NOT NULL,
    mentions TEXT NOT NULL,
    edited_at INTEGER,
    deleted_at INTEGER,
    version INTEGER NOT NULL,
    -- Set while the message is being streamed.
    appended_at INTEGER,
    -- JSON: the reactions' counts, the number of replies and the attachments. Null if there are none.
    extras TEXT,
    -- The key and folding behind the search signature; 0 for a deleted message, and -1 for one being streamed.
    scheme INTEGER NOT NULL,
    sig0 INTEGER NOT NULL,
    sig1 INTEGER NOT NULL,
    sig2 INTEGER NOT NULL,
    sig3 INTEGER NOT NULL,
    -- The body and the metadata.
    sealed BLOB
);
-- Search reads this index alone until a signature matches.
CREATE INDEX messages_in_order ON messages (conversation_id, seq, position, created_at, scheme, sig0, sig1, sig2, sig3);
-- Leads from a position to within 32 messages of it.
CREATE INDEX messages_signposts ON messages (conversation_id, position, seq) WHERE seq % 32 = 0;
-- Led by the clientId, so that ids which grow with time land on the same few pages.
CREATE UNIQUE INDEX messages_by_client_id ON messages (client_id, conversation_id, sender_id) WHERE client_id IS NOT NULL;
CREATE INDEX messages_replying ON messages (reply_to, seq) WHERE reply_to IS NOT NULL;
CREATE INDEX messages_streaming ON messages (id) WHERE scheme = -1;

CREATE TABLE reactions (
    message_id BLOB NOT NULL,
    user_id TEXT NOT NULL,
    emoji TEXT NOT NULL,
    tenant INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    PRIMARY KEY (message_id, user_id, emoji, tenant)
) WITHOUT ROWID;
CREATE INDEX reactions_of_user ON reactions (user_id, message_id, emoji);

-- A row exists before its file and goes after it, so no file is ever forgotten.
CREATE TABLE attachments (
    id BLOB NOT NULL PRIMARY KEY,
    tenant INTEGER NOT NULL,
    conversation_id BLOB NOT NULL,
    uploader_id TEXT NOT NULL,
    name TEXT NOT NULL,
    content_type TEXT NOT NULL,
    -- Null until the upload is complete.
    size INTEGER,
    -- Null once it is sent; 0 once it is to be removed.
    expires_at INTEGER
) WITHOUT ROWID;
CREATE INDEX attachments_expiring ON attachments (expires_at) WHERE expires_at IS NOT NULL;
CREATE INDEX attachments_unsent ON attachments (uploader_id, tenant) WHERE expires_at IS NOT NULL;

CREATE TABLE last_seen (
    tenant INTEGER NOT NULL,
    user_id TEXT NOT NULL,
    at INTEGER NOT NULL,
    PRIMARY KEY (tenant, user_id)
) WITHOUT ROWID;

CREATE TABLE webhooks (
    id BLOB NOT NULL PRIMARY KEY,
    tenant INTEGER NOT NULL,
    url TEXT NOT NULL,
    events TEXT NOT NULL,
    unread_delay INTEGER NOT NULL,
    sealed_secret BLOB NOT NULL,
    created_at INTEGER NOT NULL,
    -- JSON: how far delivery has come, and how it last went.
    progress TEXT NOT NULL,
    saves INTEGER NOT NULL DEFAULT 0,
    -- The node that delivers, and a number that it keeps raising to show that it lives.
    courier INTEGER,
    beat INTEGER NOT NULL DEFAULT 0
);

CREATE TABLE bans (
    tenant INTEGER NOT NULL,
    user_id TEXT NOT NULL,
    PRIMARY KEY (tenant, user_id)
) WITHOUT ROWID;

-- Where else to look for a user's messages. It spares every send an index by sender.
CREATE TABLE past_members (
    user_id TEXT NOT NULL,
    tenant INTEGER NOT NULL,
    conversation_id BLOB NOT NULL,
    PRIMARY KEY (user_id, tenant, conversation_id)
) WITHOUT ROWID;

-- How far a tenant's import has come, so that it can be repeated.
CREATE TABLE imports (
    tenant INTEGER NOT NULL PRIMARY KEY,
    fingerprint BLOB NOT NULL,
    chunks INTEGER NOT NULL,
    is_done BOOLEAN NOT NULL
);
