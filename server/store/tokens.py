"""The API's tokens. Only their hashes are stored. A token is long and random, so a fast hash is safe."""

import hashlib
import secrets
import socket
from pathlib import Path
from typing import Literal, NamedTuple

from sqlalchemy import Connection

from fleet.errors import InputError
from fleet.files import write_bytes
from server.records import Record
from server.store import audit
from server.store.database import Lock, hold
from server.store.errors import ConflictError, NotFoundError
from server.store.queries import run, select

Role = Literal["viewer", "admin"]


class Caller(NamedTuple):
    """The holder of the token that came with a request."""

    name: str
    role: str


class Token(Record):
    """A token's name and role. The secret itself is not stored."""

    name: str
    role: Role
    created_at: float


def caller_of(connection: Connection, token: str) -> Caller | None:
    return next(iter(select(connection, Caller, "tokens WHERE hash = :hash", hash=_hash(token))), None)


def add(connection: Connection, name: str, role: str) -> str:
    """Makes a token and returns it. It cannot be read again later."""
    hold(connection, Lock.TOKENS)
    if run(connection, "SELECT true FROM tokens WHERE name = :name", name=name).scalar():
        raise ConflictError(f"a token named {name} exists; revoke it, or choose another name")
    token = secrets.token_hex(32)
    query = "INSERT INTO tokens (hash, name, role) VALUES (:hash, :name, :role)"
    run(connection, query, hash=_hash(token), name=name, role=role)
    return token


def listed(connection: Connection) -> list[Token]:
    return select(connection, Token, "tokens ORDER BY name, created_at")


def revoke(connection: Connection, name: str) -> None:
    """Deletes a token. The server's own is refused, so that a site cannot lock itself out."""
    if name == "admin":
        raise ConflictError("admin is the server's own token; to replace it, delete admin.token and restart")
    if not run(connection, "DELETE FROM tokens WHERE name = :name", name=name).rowcount:
        raise NotFoundError(f"there is no token named {name}; `fleetloc token list` shows them")


def ensure_admin_token(connection: Connection, path: Path) -> str:
    """Returns the admin token in the file `path`.

    If the database does not know it, a new one is written there, which replaces the last token of that file.
    """
    hold(connection, Lock.TOKENS)
    try:
        token = path.read_text(errors="replace").strip()
    except FileNotFoundError:
        token = ""
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; delete it to get a new admin token") from None
    if caller_of(connection, token):
        return token
    token = secrets.token_hex(32)
    write_bytes(path, f"{token}\n".encode(), secret=True)
    query = (
        "INSERT INTO tokens (hash, name, role, origin) VALUES (:hash, 'admin', 'admin', :origin) "
        "ON CONFLICT (origin) DO UPDATE SET hash = excluded.hash, created_at = excluded.created_at"
    )
    run(connection, query, hash=_hash(token), origin=f"{socket.gethostname()}:{path.resolve()}")
    audit.record(connection, "server", "token.added", "admin", role="admin")
    return token


def _hash(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()
