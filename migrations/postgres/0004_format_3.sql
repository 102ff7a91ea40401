-- The fence comes first and can run twice, since an upgrade from 0.1.0 also runs it ahead of its turn.

-- This comes first, so that no writer holds one table while it waits for another.
LOCK TABLE heads IN EXCLUSIVE MODE;

-- A node states its level when it connects. 0.1.0 states none and is known by its name, to which PgBouncer may append
-- " - " and an address. Any other session, such as an operator's, may write. Nodes answer this error with 503.
CREATE OR REPLACE FUNCTION refuse_earlier_formats() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    stated BIGINT := NULLIF(current_setting('tidings.format', TRUE), '');
BEGIN
    IF stated IS NULL AND split_part(current_setting('application_name'), ' - ', 1) <> 'tidings' THEN
        RETURN NULL;
    END IF;
    IF COALESCE(stated, 1) < (SELECT level FROM storage_format) THEN
        RAISE object_in_use USING MESSAGE = 'a later version of Tidings has taken over this database; stop this node';
    END IF;
    RETURN NULL;
END $$;

-- A migration that creates a table goes on with: SELECT fence_table('its_name');
CREATE OR REPLACE FUNCTION fence_table(fenced REGCLASS) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    definition TEXT := format(
        'TRIGGER fence BEFORE INSERT OR UPDATE OR DELETE ON %s EXECUTE FUNCTION refuse_earlier_formats()', fenced);
BEGIN
    -- Dropping a trigger holds up the table's readers too, but Postgres 13 cannot replace one.
    IF CAST(current_setting('server_version_num') AS INT) < 140000 THEN
        EXECUTE format('DROP TRIGGER IF EXISTS fence ON %s; CREATE %s', fenced, definition);
    ELSE
        EXECUTE 'CREATE OR REPLACE ' || definition;
    END IF;
END $$;

-- The tables are named one by one, since the schema may hold the app's tables too.
SELECT fence_table(name) FROM unnest(CAST(ARRAY[
    'heads', 'attachments', 'audit', 'bans', 'blocks', 'conversation_keys', 'conversations', 'devices',
    'encryption_keys', 'imports', 'installation', 'last_seen', 'log', 'members', 'message_days', 'messages',
    'past_members', 'pieces', 'pins', 'projects', 'push_cursors', 'push_providers', 'pushes', 'reactions', 'recounts',
    'reports', 'storage_format', 'tenants', 'user_names', 'users', 'webhooks'
] AS REGCLASS[])) AS name;

-- The fence ends here.

-- A conversation stands here from the start of its deletion until its last member is out.
CREATE TABLE conversation_deletions (
    conversation_id UUID NOT NULL PRIMARY KEY,
    tenant BIGINT NOT NULL
);
SELECT fence_table('conversation_deletions');

-- A node that holds leases on webhooks or on pushes keeps raising its beat here, which renews them all.
CREATE TABLE lease_holders (
    holder BIGINT NOT NULL PRIMARY KEY,
    beat BIGINT NOT NULL
);
SELECT fence_table('lease_holders');

ALTER TABLE webhooks ADD COLUMN concurrency BIGINT NOT NULL DEFAULT 1;

-- A node of the last release may still be delivering, so its leases must run out before another takes them.
INSERT INTO lease_holders (holder, beat)
SELECT courier, 0 FROM webhooks WHERE courier IS NOT NULL
UNION SELECT courier, 0 FROM push_cursors WHERE courier IS NOT NULL;

UPDATE storage_format SET level = 3, migration = 4;
