"""An engine's folder under the data folder. It is locked by one server, and holds the engine's password."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fleet.errors import InputError
from fleet.files import read_text, write_bytes


@contextmanager
def claimed_folder(data_dir: Path, name: str) -> Iterator[Path]:
    """Makes and locks `data_dir/name`. The lock goes with this process, however it ends."""
    folder = data_dir.absolute() / name
    try:
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        lock = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise InputError(
            f"{data_dir}: cannot keep data here ({error.strerror}); give --data a folder that you can write"
        ) from None
    try:
        if not try_lock(lock):
            raise InputError(
                f"{data_dir}: another server is using this folder; stop it, or give --data another folder"
            )
        yield folder
    finally:
        os.close(lock)


def try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def kept_password(folder: Path) -> str:
    """Returns the engine's password, which is generated on first use and needs no escaping in a URL."""
    path = folder / "password"
    if not path.exists():
        write_bytes(path, secrets.token_hex(24).encode(), secret=True)
    return read_text(path, "the generated password, from a backup", 1024).strip()
