"""Dead letters, thinned history, and the day on which each row arrived."""

from alembic import op

revision = "0005"
down_revision = "0004"

_SCHEMA = """
CREATE TABLE dead_letters (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    received_at float8 NOT NULL DEFAULT unix_now(),
    vehicle text NOT NULL,  -- may never have been added
    kind text NOT NULL,
    cause text NOT NULL,
    detail text NOT NULL,
    size_bytes integer NOT NULL,
    excerpt bytea NOT NULL
);

CREATE TABLE pose_history (LIKE poses, PRIMARY KEY (vehicle, t)) PARTITION BY RANGE (t);

-- Days since 1970 on the database's clock. Stray rows expire by this, since their stamps mean nothing.
ALTER TABLE poses ADD stored_day integer DEFAULT floor(date_part('epoch', now()) / 86400);
ALTER TABLE health ADD stored_day integer DEFAULT floor(date_part('epoch', now()) / 86400);
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(_SCHEMA)
