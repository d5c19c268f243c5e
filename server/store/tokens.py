"""API tokens. They are long and random, so a plain hash is as good as a slow one."""

import hashlib
import secrets
import socket
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, text

from fleet.errors import InputError
from fleet.files import write_bytes
from server.store.database import Lock, hold


class Caller(NamedTuple):
    name: str
    role: str


def caller_of(connection: Connection, token: str) -> Caller | None:
    row = connection.execute(
        text("SELECT name, role FROM tokens WHERE hash = :hash"), {"hash": _hash(token)}
    ).first()
    return Caller(*row) if row else None


def ensure_admin_token(connection: Connection, path: Path) -> str:
    """The token in `path`. If the database does not know it, a new one, which revokes that file's last."""
    hold(connection, Lock.ADMIN_TOKEN)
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
    connection.execute(
        text(
            "INSERT INTO tokens (hash, name, role, origin) VALUES (:hash, 'admin', 'admin', :origin) "
            "ON CONFLICT (origin) DO UPDATE SET hash = excluded.hash, created_at = excluded.created_at"
        ),
        {"hash": _hash(token), "origin": f"{socket.gethostname()}:{path.resolve()}"},
    )
    return token


def _hash(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()
