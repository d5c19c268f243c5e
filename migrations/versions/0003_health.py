"""Health: what the rules remember of vehicles, reflectors and places, and how far each clock is off."""

from alembic import op

revision = "0003"
down_revision = "0002"

_SCHEMA = """
ALTER TABLE judged ADD memory jsonb NOT NULL DEFAULT jsonb_build_object();

ALTER TABLE presence
    ADD skew_s float8,  -- the vehicle's clock less the site's
    ADD skew_since float8;  -- when it took about that value

CREATE TABLE reflector_health (
    map text COLLATE "C",
    id text COLLATE "C",
    record jsonb NOT NULL,
    PRIMARY KEY (map, id)
) WITH (fillfactor = 50);

CREATE TABLE place_quality (
    map text COLLATE "C",
    ix integer,
    iy integer,
    stale boolean NOT NULL,
    record jsonb NOT NULL,
    PRIMARY KEY (map, ix, iy)
) WITH (fillfactor = 50);
CREATE INDEX stale_places ON place_quality (map) WHERE stale;
"""


def upgrade() -> None:
    op.execute(_SCHEMA)
