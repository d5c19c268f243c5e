"""Maps, vehicles, their reports, alerts and tokens.

Times are Unix seconds. Columns named `t` are on a vehicle's clock.
"""

from alembic import op

revision = "0001"
down_revision = None

_SCHEMA = """
CREATE FUNCTION unix_now() RETURNS float8 LANGUAGE sql STABLE
    AS 'SELECT extract(epoch FROM statement_timestamp())::float8';

CREATE TABLE tokens (
    hash bytea PRIMARY KEY,
    name text NOT NULL,
    role text NOT NULL,
    origin text UNIQUE,  -- the file that a server wrote it to
    created_at float8 NOT NULL DEFAULT unix_now()
);

CREATE TABLE maps (
    name text COLLATE "C" PRIMARY KEY,
    key integer GENERATED ALWAYS AS IDENTITY UNIQUE,
    active_version integer
);

CREATE TABLE map_versions (
    map text COLLATE "C" REFERENCES maps,
    version integer,
    parent integer,
    hash text NOT NULL,
    manifest text NOT NULL,
    author text NOT NULL,
    reason text NOT NULL,
    created_at float8 NOT NULL DEFAULT unix_now(),
    PRIMARY KEY (map, version)
);

CREATE TABLE tiles (hash text PRIMARY KEY, data bytea NOT NULL);

CREATE TABLE vehicles (
    id text COLLATE "C" PRIMARY KEY,
    key integer GENERATED ALWAYS AS IDENTITY UNIQUE,
    map text COLLATE "C" NOT NULL,  -- may be pushed later
    password_hash text NOT NULL,
    created_at float8 NOT NULL DEFAULT unix_now()
);

-- Rewritten with every batch, so half of each page is kept free for updates in place.
CREATE TABLE presence (
    vehicle integer PRIMARY KEY REFERENCES vehicles (key),
    connected boolean NOT NULL DEFAULT false,
    stopped boolean NOT NULL DEFAULT false,
    heard_at float8
) WITH (fillfactor = 50);

-- The newest report of each kind.
CREATE TABLE latest (
    vehicle integer REFERENCES vehicles (key),
    kind text,
    stream text NOT NULL,
    seq bigint NOT NULL,
    t float8 NOT NULL,
    report jsonb NOT NULL,
    PRIMARY KEY (vehicle, kind)
) WITH (fillfactor = 50);

-- Widest columns first, so that no row has padding. No foreign keys: they would halve the ingest rate.
CREATE TABLE poses (
    t float8 NOT NULL,
    x float8 NOT NULL,
    y float8 NOT NULL,
    vehicle integer NOT NULL,
    yaw real NOT NULL,
    cov_xx real NOT NULL,
    cov_xy real NOT NULL,
    cov_xyaw real NOT NULL,
    cov_yy real NOT NULL,
    cov_yyaw real NOT NULL,
    cov_yawyaw real NOT NULL,
    vx real NOT NULL,
    vy real NOT NULL,
    wz real NOT NULL,
    match real NOT NULL,
    epoch integer NOT NULL,
    map integer,  -- maps.key
    map_version integer,
    state smallint NOT NULL,
    PRIMARY KEY (vehicle, t)
) PARTITION BY RANGE (t);
CREATE TABLE poses_stray PARTITION OF poses DEFAULT;

CREATE TABLE health (
    t float8 NOT NULL,
    vehicle integer NOT NULL,
    stream text NOT NULL,
    report jsonb NOT NULL,
    PRIMARY KEY (vehicle, t)
) PARTITION BY RANGE (t);
CREATE TABLE health_stray PARTITION OF health DEFAULT;

CREATE TABLE deltas (
    vehicle integer REFERENCES vehicles (key),
    stream text,
    seq bigint,
    t float8 NOT NULL,
    map text COLLATE "C" NOT NULL,
    map_version integer NOT NULL,
    data bytea NOT NULL,
    received_at float8 NOT NULL DEFAULT unix_now(),
    PRIMARY KEY (vehicle, stream, seq)
);

-- How far the keeper has read each vehicle's health.
CREATE TABLE judged (
    vehicle integer PRIMARY KEY REFERENCES vehicles (key),
    stream text NOT NULL,
    t float8 NOT NULL
) WITH (fillfactor = 50);

CREATE TABLE alerts (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL,
    subject text NOT NULL,
    severity text NOT NULL,
    reason text NOT NULL,
    opened_at float8 NOT NULL,
    seen_at float8 NOT NULL,  -- when the fault last showed
    closed_at float8
);
CREATE UNIQUE INDEX one_open_alert ON alerts (kind, subject) WHERE closed_at IS NULL;
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(_SCHEMA)
