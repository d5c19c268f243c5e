"""The control room: alerts' places and acknowledgements, commands to vehicles, and the webhook's queue."""

from alembic import op

revision = "0004"
down_revision = "0003"

_SCHEMA = """
ALTER TABLE alerts
    ADD map text COLLATE "C",
    ADD x float8,
    ADD y float8,
    ADD acknowledged_by text,
    ADD acknowledged_at float8;
CREATE INDEX ON alerts (subject, id);

CREATE UNIQUE INDEX one_token_a_name ON tokens (name) WHERE origin IS NULL;

CREATE TABLE commands (
    key bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id text NOT NULL UNIQUE,
    vehicle integer NOT NULL REFERENCES vehicles (key),
    action text NOT NULL,
    map text COLLATE "C" NOT NULL,
    pose float8[],  -- x, y and yaw
    author text NOT NULL,
    created_at float8 NOT NULL DEFAULT unix_now(),
    expires_at float8 NOT NULL,
    confirmed_at float8,
    result text
);
CREATE INDEX ON commands (vehicle, key);
CREATE INDEX ON commands (expires_at) WHERE result IS NULL;

-- Written in the transaction that opens or closes the alert, and deleted once delivered.
CREATE TABLE notifications (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    alert bigint NOT NULL,
    event text NOT NULL,
    body jsonb NOT NULL,
    attempts integer NOT NULL DEFAULT 0,
    created_at float8 NOT NULL DEFAULT unix_now(),
    due_at float8 NOT NULL DEFAULT unix_now()
);
CREATE INDEX ON notifications (alert, id);
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(_SCHEMA)
