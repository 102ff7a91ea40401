-- What a tenant's leader decided for another node. That node reads it if the leader's answer does not arrive.
CREATE TABLE receipts (
    tenant BIGINT NOT NULL,
    deadline BIGINT NOT NULL,
    node TEXT COLLATE "C" NOT NULL,
    last_number BIGINT NOT NULL,
    outcomes TEXT NOT NULL,
    PRIMARY KEY (tenant, deadline, node, last_number)
);

SELECT fence_table('receipts');

UPDATE storage_format SET migration = 5;
