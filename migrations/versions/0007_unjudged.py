"""A queue of the health reports that the alert rules have not seen, and each report's sequence number."""

from alembic import op

revision = "0007"
down_revision = "0006"

_SCHEMA = """
ALTER TABLE health ADD seq bigint;  -- null in a row that an older server stored

CREATE TABLE unjudged (vehicle integer NOT NULL, t float8 NOT NULL);

-- A trigger fills the queue, so that it also gets what an older server stores during an upgrade.
CREATE FUNCTION queue_unjudged() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO unjudged SELECT vehicle, t FROM added;
    RETURN NULL;
END $$;
CREATE TRIGGER unjudged AFTER INSERT ON health REFERENCING NEW TABLE AS added
    FOR EACH STATEMENT EXECUTE FUNCTION queue_unjudged();

-- The queue starts with the reports that the keeper had not reached.
INSERT INTO unjudged SELECT l.vehicle, h.t FROM latest l LEFT JOIN judged j USING (vehicle),
    LATERAL (SELECT t FROM health WHERE vehicle = l.vehicle AND stream = l.stream
        AND t > coalesce(j.t, -1) AND t <= l.t ORDER BY t) h
WHERE l.kind = 'health';
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(_SCHEMA)
