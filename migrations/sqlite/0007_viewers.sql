-- An open group is stored as a public one with this flag, so the index of public groups lists it without a rebuild.
ALTER TABLE conversations ADD COLUMN is_open INTEGER NOT NULL DEFAULT FALSE;

UPDATE storage_format SET migration = 7;
