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
CREATE INDEX upload_days_by_age ON upload_days (day);
SELECT fence_table('upload_days');

-- When a token last changed the profile that was not known to be newer than the one before it.
ALTER TABLE users ADD COLUMN unordered_claims_at BIGINT;

UPDATE storage_format SET migration = 6;
