-- A typical chat schema, filled with a copy of what the hub stored in the same database.
CREATE SCHEMA usual;

CREATE TABLE usual.users AS SELECT id, username, display_name, avatar_url FROM public.users;
ALTER TABLE usual.users ADD PRIMARY KEY (id);

CREATE TABLE usual.conversations AS
SELECT id, kind, title, status, context_type, context_id, last_seq, created_at, active_at AS last_message_at
FROM public.conversations;
ALTER TABLE usual.conversations ADD PRIMARY KEY (id);
CREATE INDEX ON usual.conversations (last_message_at DESC);

CREATE TABLE usual.members AS
SELECT conversation_id, user_id, role, read_seq, archived, pinned, muted, joined_at FROM public.members;
ALTER TABLE usual.members ADD PRIMARY KEY (conversation_id, user_id);
CREATE UNIQUE INDEX ON usual.members (user_id, conversation_id);

-- The hub's bodies are sealed, so these get other text of the same length.
CREATE TABLE usual.messages AS
SELECT id, conversation_id, seq, sender_id, client_id, kind, rpad('', 120, md5(id::text)) AS body, created_at, deleted_at
FROM public.messages ORDER BY created_at;
ALTER TABLE usual.messages ADD PRIMARY KEY (id);
-- Finds the last message, and answers the count without the table.
CREATE UNIQUE INDEX ON usual.messages (conversation_id, seq) INCLUDE (sender_id) WHERE deleted_at IS NULL;
