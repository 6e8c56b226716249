-- OpenJPA makes the tables of ODE's instances and units, with their indexes. These two are not mapped by it.
CREATE TABLE ode_job (
  jobid VARCHAR(64) PRIMARY KEY,
  ts BIGINT NOT NULL,
  nodeid VARCHAR(64),
  scheduled INTEGER NOT NULL,
  transacted INTEGER NOT NULL,
  instanceid BIGINT,
  mexid VARCHAR(255),
  processid VARCHAR(255),
  type VARCHAR(255),
  channel VARCHAR(255),
  correlatorid VARCHAR(255),
  correlationkeyset VARCHAR(255),
  retrycount INTEGER,
  inmem INTEGER,
  detailsext BYTEA
);
-- ODE writes a job's details as bytes, but their absence as a null of type BLOB, which the driver sends as an OID.
CREATE CAST (OID AS BYTEA) WITH INOUT AS ASSIGNMENT;
CREATE INDEX ON ode_job (ts);
CREATE INDEX ON ode_job (nodeid);

CREATE TABLE ode_schema_version AS SELECT 6 AS version;
