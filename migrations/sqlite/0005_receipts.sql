-- A single node forwards nothing, so this table stays empty. It keeps the two schemas alike.
CREATE TABLE receipts (
    tenant INTEGER NOT NULL,
    deadline INTEGER NOT NULL,
    node TEXT NOT NULL,
    last_number INTEGER NOT NULL,
    outcomes TEXT NOT NULL,
    PRIMARY KEY (tenant, deadline, node, last_number)
) WITHOUT ROWID;

UPDATE storage_format SET migration = 5;
