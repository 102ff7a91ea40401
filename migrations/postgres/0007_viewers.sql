-- An open group is stored as a public one with this flag, so the index of public groups lists it without a rebuild.
ALTER TABLE conversations ADD COLUMN is_open BOOLEAN NOT NULL DEFAULT FALSE;

-- Viewers may read the profiles of a group's senders alone. The rows that exist count as senders, since only a walk
-- through all messages could tell.
ALTER TABLE members ADD COLUMN never_sent BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE past_members ADD COLUMN never_sent BOOLEAN NOT NULL DEFAULT FALSE;

-- A viewer gets a row in past_members too. This marks one who has only been silenced or removed, and has not written.
ALTER TABLE past_members ADD COLUMN only_viewed BOOLEAN NOT NULL DEFAULT FALSE;

UPDATE storage_format SET migration = 7;
