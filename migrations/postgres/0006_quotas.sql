-- Null is no quota, which is what the tenants that exist keep.
ALTER TABLE tenants ADD COLUMN user_upload_bytes_per_day BIGINT;
ALTER TABLE tenants ADD COLUMN guest_upload_bytes_per_day BIGINT;
ALTER TABLE tenants ADD COLUMN all_guests_upload_bytes_per_day BIGINT;
ALTER TABLE tenants ADD COLUMN tenant_upload_bytes_per_day BIGINT;
ALTER TABLE tenants ADD COLUMN tenant_stored_bytes BIGINT;

-- The sizes of the tenant's files together. An import can state any size, so each counts as 1 TiB at most.
ALTER TABLE tenants ADD COLUMN stored_bytes BIGINT NOT NULL DEFAULT 0;
UPDATE tenants SET stored_bytes = files.bytes
FROM (SELECT tenant, sum(LEAST(size, 1099511627776)) AS bytes FROM attachments WHERE size > 0 GROUP BY tenant) files
WHERE files.tenant = tenants.tenant;

-- What was uploaded on each of the last days, in UTC.
CREATE TABLE upload_days (
    tenant BIGINT NOT NULL,
    -- A user's id, 'guest:' for all guests, or empty for all users and guests.
    uploader_id TEXT COLLATE "C" NOT NULL,
    day BIGINT NOT NULL,
    bytes BIGINT NOT NULL,
    PRIMARY KEY (tenant, uploader_id, day)
);
CREATE INDEX upload_days_by_age ON upload_days (day, tenant, uploader_id);
SELECT fence_table('upload_days');

-- When a token last changed the profile that was not known to be newer than the one before it.
ALTER TABLE users ADD COLUMN unordered_claims_at BIGINT;

-- A notification from a small conversation is urgent, and is not queued behind the other pushes.
ALTER TABLE pushes ADD COLUMN is_urgent BOOLEAN NOT NULL DEFAULT FALSE;
-- The condition always holds. It keeps the index from queries that do not name is_urgent.
CREATE INDEX pushes_by_urgency ON pushes (is_urgent, tenant, lane, device_id, conversation_id)
    WHERE is_urgent IS NOT NULL;

-- Messages of large groups, whose pushes are yet to be queued for the members who joined after joined_after.
CREATE TABLE push_ranges (
    tenant BIGINT NOT NULL,
    conversation_id UUID NOT NULL,
    are_new BOOLEAN NOT NULL,
    joined_after BIGINT NOT NULL,
    first_seq BIGINT NOT NULL,
    last_seq BIGINT NOT NULL,
    position BIGINT NOT NULL,
    happened_at BIGINT NOT NULL,
    PRIMARY KEY (tenant, conversation_id, are_new, joined_after)
);
SELECT fence_table('push_ranges');

-- The tenant has no row below the mark in the table that is named, so pruning starts there.
CREATE TABLE prune_marks (
    tenant BIGINT NOT NULL,
    pruned_table TEXT NOT NULL,
    mark BIGINT NOT NULL,
    PRIMARY KEY (tenant, pruned_table)
);
SELECT fence_table('prune_marks');

UPDATE storage_format SET migration = 6;
