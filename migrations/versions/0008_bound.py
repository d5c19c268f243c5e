"""The error bound of each pose. It is null in older rows, and where an older agent sends none."""

from alembic import op

revision = "0008"
down_revision = "0007"

# A column with no default is added without rewriting the table, however large that is.
_SCHEMA = """
ALTER TABLE poses ADD bound real;
ALTER TABLE pose_history ADD bound real;

-- A day that was being thinned may be detached from `poses` just now, and is still to be copied.
DO $$ DECLARE detached text; BEGIN
    FOR detached IN SELECT relname FROM pg_class
        WHERE relnamespace = to_regnamespace(quote_ident(current_schema()))
        AND relkind = 'r' AND NOT relispartition AND relname ~ '^poses_[0-9]{8}$'
    LOOP
        EXECUTE 'ALTER TABLE ' || detached || ' ADD bound real';
    END LOOP;
END $$;
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(_SCHEMA)
