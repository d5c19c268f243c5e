"""Map upkeep: the history of versions, locked zones, suspects, and how far each delta has been merged."""

from alembic import op

revision = "0002"
down_revision = "0001"

_SCHEMA = """
ALTER TABLE maps
    ADD edits bigint NOT NULL DEFAULT 0,  -- rises with whatever outdates a merge that is under way
    ADD arrivals bigint NOT NULL DEFAULT 0;  -- rises when a vehicle is moved to this map

ALTER TABLE map_versions
    ADD origin integer,  -- the pushed version that it descends from
    ADD replaced integer,  -- where a rollback leads
    ADD state text NOT NULL DEFAULT 'superseded',
    ADD changes jsonb NOT NULL
        DEFAULT jsonb_build_object('added', 0, 'removed', 0, 'altered', 0, 'tiles', 0, 'reflectors', 0);
UPDATE map_versions SET origin = version, replaced = parent;
UPDATE map_versions SET state = 'active' FROM maps WHERE map = name AND version = active_version;
ALTER TABLE map_versions ALTER origin SET NOT NULL, ALTER state DROP DEFAULT, ALTER changes DROP DEFAULT;
CREATE UNIQUE INDEX one_active_one_pending ON map_versions (map, state) WHERE state IN ('active', 'pending');

CREATE TABLE map_decisions (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    map text COLLATE "C" NOT NULL,
    version integer NOT NULL,
    action text NOT NULL,
    author text NOT NULL,
    reason text NOT NULL,
    at float8 NOT NULL DEFAULT unix_now(),
    FOREIGN KEY (map, version) REFERENCES map_versions
);
CREATE INDEX ON map_decisions (map, version);

CREATE TABLE zones (
    map text COLLATE "C" REFERENCES maps,
    name text COLLATE "C",
    polygon jsonb NOT NULL,
    author text NOT NULL,
    created_at float8 NOT NULL DEFAULT unix_now(),
    PRIMARY KEY (map, name)
);

CREATE TABLE suspects (
    map text COLLATE "C" REFERENCES maps,
    vehicle text COLLATE "C" REFERENCES vehicles,
    reason text NOT NULL,
    named_at float8 NOT NULL DEFAULT unix_now(),
    PRIMARY KEY (map, vehicle)
);

ALTER TABLE deltas
    ADD stage text NOT NULL DEFAULT 'new',  -- then young, mature or void
    ADD site_t float8,  -- `t` on the fleet's common clock; set with `tiles` when a merge first reads it
    ADD tiles bigint[];
CREATE INDEX ON deltas (map, stage, site_t);
CREATE INDEX ON deltas USING gin (tiles);
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(_SCHEMA)
