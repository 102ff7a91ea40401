-- No node runs during a migration here, and an earlier one refuses to start on this level. So no table needs a fence.

CREATE TABLE conversation_deletions (
    conversation_id BLOB NOT NULL PRIMARY KEY,
    tenant INTEGER NOT NULL
) WITHOUT ROWID;

CREATE TABLE lease_holders (
    holder INTEGER NOT NULL PRIMARY KEY,
    beat INTEGER NOT NULL
);

ALTER TABLE webhooks ADD COLUMN concurrency INTEGER NOT NULL DEFAULT 1;

UPDATE storage_format SET level = 3, migration = 4;
