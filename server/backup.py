"""Backs a site's database up into one file, in pg_dump's custom format, and restores such a file."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from fleet.errors import FleetlocError, InputError
from fleet.files import read_text, replacing
from server.embedded.postgres import EmbeddedPostgres
from server.embedded.programs import system_postgres, wheel_postgres
from server.store.database import Lock, cause, known_revisions

_Login = dict[str, Any]  # A login is libpq's connection parameters.

_PORTABLE = ("--no-owner", "--no-privileges", "--no-tablespaces", "--no-comments")
_ENCRYPTED = ("require", "verify-ca", "verify-full")
_UNKNOWN_BEFORE_17 = b"SET transaction_timeout = 0;\n"
_ANY_TABLE = "SELECT min(tablename) FROM pg_tables WHERE schemaname !~ '^pg_|^information_schema$'"
# A restored `admin` token is renamed. A token of that name cannot be revoked, and the file whose deletion
# would replace it is not in the backup.
_RENAME_ADMIN = "UPDATE tokens SET name = 'restored-admin', origin = NULL WHERE origin IS NOT NULL"


def back_up(path: Path, data_dir: Path, database: str | None) -> None:
    """Writes a consistent snapshot of a running or stopped site to a file that only its owner can read."""
    if os.path.lexists(path):
        raise InputError(f"{path}: this exists already; remove it, or give another name")
    with _source(data_dir, database) as login, replacing(path, secret=True) as scratch:
        with _connect(login) as connection:
            if connection.execute("SELECT to_regclass('map_versions')").fetchone() == (None,):
                raise InputError(f"{_name(login)} holds no site; give the server's --database or --data")
        with tempfile.TemporaryFile() as errors:
            flags = ("--format=custom", f"--file={scratch}")
            if _start(system_postgres(), "pg_dump", *flags, login=login, stderr=errors).wait():
                raise FleetlocError(f"the backup failed ({_complaint(errors)}); {path} was not written")


def restore(path: Path, data_dir: Path, database: str | None) -> None:
    """Restores a backup, whole or not at all, into a database that has no tables."""
    install = system_postgres()  # It is looked up once, since the lookup runs a program.
    _check_backup(path, install)
    with _target(data_dir, database) as login, _connect(login) as connection:
        # A server that starts meanwhile waits, instead of creating its own tables.
        connection.execute("SELECT pg_advisory_lock(%s)", [int(Lock.MIGRATION)])
        if connection.execute(_ANY_TABLE).fetchone() != (None,):
            place = "--database an empty one" if database else "--data a new folder"
            raise InputError(
                f"{_name(login) if database else data_dir} has tables, and a restore never overwrites; "
                f"give {place}"
            )
        _load(path, login, install)
        if database is None and not (data_dir / "admin.token").exists():
            connection.execute(_RENAME_ADMIN)


def _check_backup(path: Path, install: Path | None) -> None:
    """Raises InputError unless the file is a backup whose schema this version knows."""
    if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises in a folder that is closed to us.
        raise InputError(f"{path}: there is no such file; give one that `fleetloc backup` wrote")
    with tempfile.TemporaryFile() as errors:
        flags = ("--data-only", "--table=alembic_version", "--file=-", str(path.absolute()))
        script, _ = _start(install, "pg_restore", *flags, stdout=subprocess.PIPE, stderr=errors).communicate()
        if not (found := re.search(rb"FROM stdin;\n(\w+)\n", script)):
            raise InputError(
                f"{path}: not a whole backup ({_complaint(errors) or 'it holds no site'}); "
                "give a file that `fleetloc backup` wrote, with this version or an older one"
            )
    known = known_revisions()
    if (schema := found[1].decode()) not in known:
        raise InputError(f"{path}: schema {schema} is newer than {max(known)}; upgrade fleetloc")


def _load(path: Path, login: _Login, install: Path | None) -> None:
    """Loads a backup in one transaction, which the script's own COMMIT ends.

    The script is piped through psql, so that a setting which servers before version 17 refuse can be left
    out.
    """
    with tempfile.TemporaryFile() as unpack_errors, tempfile.TemporaryFile() as load_errors:
        flags = (*_PORTABLE, "--single-transaction", "--file=-", str(path.absolute()))
        quietly = ("--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1", f"--output={os.devnull}")
        load = _start(install, "psql", *quietly, login=login, stdin=subprocess.PIPE, stderr=load_errors)
        unpack = _start(install, "pg_restore", *flags, stdout=subprocess.PIPE, stderr=unpack_errors)
        with suppress(BrokenPipeError), unpack, load:
            assert unpack.stdout
            assert load.stdin
            for line in unpack.stdout:
                if line == _UNKNOWN_BEFORE_17:
                    break
                load.stdin.write(line)
            shutil.copyfileobj(unpack.stdout, load.stdin)
        if damage := unpack.wait() and _complaint(unpack_errors):
            raise InputError(f"{path}: not a whole backup ({damage}); nothing was restored; copy it again")
        if load.wait() or unpack.wait():
            raise FleetlocError(f"the restore failed ({_complaint(load_errors)}); nothing was restored")


@contextmanager
def _source(data_dir: Path, database: str | None) -> Iterator[_Login]:
    """Gives the login of the database to back up. It starts the embedded one if that is not running."""
    if database is None and not os.path.exists(data_dir / "postgres/cluster"):  # noqa: PTH110
        raise InputError(f"{data_dir}: holds no site that you may read; give its --data or --database")
    if database is None and (login := _running(data_dir / "postgres")):
        yield login
    else:
        with _target(data_dir, database) as login:
            yield login


@contextmanager
def _target(data_dir: Path, database: str | None) -> Iterator[_Login]:
    """Gives the login of the external database, or else starts the embedded one and gives that login."""
    if database is None:
        with EmbeddedPostgres(data_dir) as embedded:
            yield _parse(embedded.url)
    else:
        yield _parse(database)


def _running(folder: Path) -> _Login | None:
    """Returns the login of an embedded database that is running. Line 4 of its lock file has the port."""
    try:
        port = int((folder / "cluster/postmaster.pid").read_text().splitlines()[3])
        password = read_text(folder / "password", "the database's password", 1024).strip()
        login = _parse(f"postgresql://fleetloc@127.0.0.1:{port}/postgres") | {"password": password}
        _connect(login).close()
    except (OSError, ValueError, IndexError, InputError):
        return None
    return login


def _parse(url: str) -> _Login:
    if match := re.fullmatch(r"postgres(?:ql)?(?:\+\w+)?(://.*)", url):
        with suppress(psycopg.Error):  # The error's message may repeat the password.
            return {"connect_timeout": 5, **conninfo_to_dict(f"postgresql{match[1]}")}
    raise InputError("database is not a PostgreSQL URL; give postgresql://USER:PASSWORD@HOST:5432/NAME")


def _name(login: _Login) -> str:
    return f"the database {login.get('dbname', '')!r}"


def _connect(login: _Login) -> psycopg.Connection:
    """Connects. If the connection is encrypted, `login` is changed so that the tools require that too."""
    try:
        connection = psycopg.connect(**login, autocommit=True)
    except psycopg.Error as error:
        raise InputError(f"cannot use {_name(login)} ({cause(error)}); check that it runs") from None
    if connection.pgconn.ssl_in_use and login.get("sslmode") not in _ENCRYPTED:
        login["sslmode"] = "require"
    return connection


def _start(
    install: Path | None, tool: str, *flags: str, login: _Login | None = None, **streams: Any
) -> "subprocess.Popen[bytes]":
    """Starts a PostgreSQL tool. The password goes in the environment, since other users can see flags."""
    command, environment = [_program(install, tool, login or {}), *flags], dict(os.environ)
    if login:
        shown: _Login = login | {"password": None}
        command += ["--no-password", f"--dbname={make_conninfo(**shown)}"]
        environment |= {"PGPASSWORD": login["password"]} if "password" in login else {}
    return subprocess.Popen(command, env=environment, **streams)


def _program(install: Path | None, tool: str, login: _Login) -> str:
    """Returns the path of a tool. `install` is the machine's own PostgreSQL, if it has one that fits."""
    if install:
        return str(install / "bin" / tool)
    if login.get("sslmode") not in _ENCRYPTED:
        return str(wheel_postgres() / "bin" / tool)
    if not (found := shutil.which(tool)):
        raise InputError(
            f"{_name(login)} uses TLS, which the bundled {tool} lacks; install postgresql-client, "
            "or add ?sslmode=disable to the URL if that network is trusted"
        )
    return found


def _complaint(errors: IO[bytes]) -> str:
    """Returns the first line that a tool wrote to its error stream."""
    errors.seek(0)
    return errors.readline(300).decode(errors="replace").strip()
