"""Revoked vehicles, their logins in Mosquitto's form, and the audit log."""

from alembic import op

revision = "0006"
down_revision = "0005"

_SCHEMA = """
ALTER TABLE vehicles ADD revoked_at float8, ADD mosquitto_hash text;

CREATE TABLE audit (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at float8 NOT NULL DEFAULT unix_now(),
    author text NOT NULL,
    action text NOT NULL,
    subject text NOT NULL,
    detail jsonb NOT NULL
);
CREATE INDEX ON audit (subject, id);

-- Commands and versions come from people and from the server's own jobs. A trigger misses neither.
CREATE FUNCTION audit_command() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO audit (author, action, subject, detail)
    SELECT NEW.author, 'command.' || NEW.action, id,
        jsonb_strip_nulls(jsonb_build_object('command', NEW.id, 'map', NEW.map, 'pose', NEW.pose))
    FROM vehicles WHERE key = NEW.vehicle;
    RETURN NULL;
END $$;
CREATE TRIGGER audit AFTER INSERT ON commands FOR EACH ROW EXECUTE FUNCTION audit_command();

-- Deferred, so that it sees whether the same transaction made the version active.
CREATE FUNCTION audit_version() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO audit (author, action, subject, detail)
    SELECT author, 'map.version_added', map,
        jsonb_build_object('version', version, 'state', state, 'reason', reason)
    FROM map_versions WHERE map = NEW.map AND version = NEW.version;
    RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER audit AFTER INSERT ON map_versions DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION audit_version();

CREATE FUNCTION audit_decision() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO audit (author, action, subject, detail)
    VALUES (NEW.author, 'map.' || replace(NEW.action, ' ', '_'), NEW.map,
        jsonb_build_object('version', NEW.version, 'reason', NEW.reason));
    RETURN NULL;
END $$;
CREATE TRIGGER audit AFTER INSERT ON map_decisions FOR EACH ROW EXECUTE FUNCTION audit_decision();
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(_SCHEMA)
