"""Opens the database and migrates its schema. It also has the locks and errors that all queries share."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path

import psycopg
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from pydantic_core import from_json
from sqlalchemy import URL, Connection, Engine, create_engine, exc, make_url

import migrations
from fleet.errors import InputError
from server.store.queries import run

# These errors mean that the database cannot be used now, whatever the statement was. The driver's own are
# listed because COPY bypasses SQLAlchemy.
UNAVAILABLE = (
    exc.OperationalError,
    exc.InterfaceError,
    exc.TimeoutError,
    psycopg.OperationalError,
    psycopg.InterfaceError,
)

_MIGRATIONS = str(Path(migrations.__file__).parent)
# These are the SQLSTATE classes for bad data, a broken constraint and an exceeded limit.
_REJECTIONS = ("22", "23", "54")
SILENCE_S = 15  # This is far longer than a working server pauses between two statements.

# With these, a dead peer is noticed in about 15 s. The system's defaults take hours.
_CONNECTION_DEFAULTS = {
    "application_name": "fleetloc",
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "3",
    "keepalives_count": "3",
    "tcp_user_timeout": "15000",
}


log = logging.getLogger(__name__)


class OutageLog:
    """Logs one warning when the database goes away and one when it is back, however often it is tried."""

    _is_away = False

    @contextmanager
    def watch(self) -> Iterator[None]:
        """Surrounds a use of the database. Errors are passed on."""
        try:
            yield
        except UNAVAILABLE as error:
            if not self._is_away:
                log.warning("no connection to the database (%s); trying again", cause(error))
            self._is_away = True
            raise
        if self._is_away:
            log.warning("connected to the database again")
        self._is_away = False


class Lock(IntEnum):
    """The advisory locks. Their numbers never change, since servers of different versions share them."""

    MIGRATION = 0x464C_0001
    KEEPER = 0x464C_0002
    PARTITIONS = 0x464C_0003
    TOKENS = 0x464C_0004
    DEAD_LETTERS = 0x464C_0005


def hold(connection: Connection, lock: Lock) -> None:
    """Waits for a lock, and keeps it until the transaction ends."""
    run(connection, "SELECT pg_advisory_xact_lock(:lock)", lock=int(lock))


def try_hold(connection: Connection, lock: Lock) -> bool:
    """Takes a lock if it is free, and keeps it until the connection closes. Returns whether it was free."""
    return bool(run(connection, "SELECT pg_try_advisory_lock(:lock)", lock=int(lock)).scalar())


def unix_now(connection: Connection) -> float:
    """Returns the time on the database's clock, which all servers of a site share."""
    return float(run(connection, "SELECT unix_now()").scalar_one())


@contextmanager
def open_database(url: str) -> Iterator[Engine]:
    """Gives a pool that replaces broken connections, after migrating the schema to the newest revision."""
    address = _parse(url)
    shown = address.set(drivername="postgresql", query={}).render_as_string(hide_password=True)
    engine = create_engine(
        address, pool_pre_ping=True, pool_timeout=5, hide_parameters=True, json_deserializer=from_json
    )
    try:
        try:
            with engine.begin() as connection:
                _migrate(connection, shown)
        except exc.DBAPIError as error:
            raise InputError(
                f"cannot use the database {shown} ({cause(error)}); check that it runs and that the login "
                "may create tables, or leave out --database to use the embedded one"
            ) from None
        yield engine
    finally:
        engine.dispose()


def cause(error: Exception) -> str:
    """Returns the driver's own message for an error, without the statement."""
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


def is_rejection(error: Exception) -> bool:
    """Returns whether a statement failed because of the values in it, and so would fail again."""
    original = getattr(error, "orig", error)
    state = getattr(original, "sqlstate", None) or ""
    return isinstance(original, psycopg.DataError) or state.startswith(_REJECTIONS)


def end_if_silent(connection: Connection, *, local: bool) -> None:
    """Tells the database to close this connection if it goes silent.

    That frees the locks of a server that froze or lost power. With `local`, it holds only for the current
    transaction.
    """
    query = "SELECT set_config('idle_in_transaction_session_timeout', :limit, :local)"
    if not local:  # The second setting is looked up, because PostgreSQL has it only from version 14.
        query += ", (SELECT set_config(name, :limit, false) FROM pg_settings WHERE name = :idle)"
    run(connection, query, limit=f"{SILENCE_S}s", local=local, idle="idle_session_timeout")


def known_revisions() -> set[str]:
    """Returns the revisions of the schema that this version of fleetloc can open."""
    return {script.revision for script in ScriptDirectory(_MIGRATIONS).walk_revisions()}


def _parse(url: str) -> URL:
    try:
        address = make_url(url)
    except (exc.ArgumentError, ValueError):
        address = None
    if address is None or address.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("database is not a PostgreSQL URL; give postgresql://USER:PASSWORD@HOST:5432/NAME")
    return address.set(drivername="postgresql+psycopg", query={**_CONNECTION_DEFAULTS, **address.query})


def _migrate(connection: Connection, shown: str) -> None:
    hold(connection, Lock.MIGRATION)
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", _MIGRATIONS.replace("%", "%%"))
    known = known_revisions()
    current = MigrationContext.configure(connection).get_current_revision()
    if current is not None and current not in known:
        raise InputError(
            f"the database {shown} has schema {current}, newer than this version's {max(known)}; "
            "upgrade fleetloc"
        )
    command.upgrade(config, "head")
