"""PostgreSQL refuses to run as root. This lets another account run it, with no new user or opened folder."""

import os
import pwd
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fleet.errors import InputError
from server.embedded.child import Account
from server.embedded.folder import try_lock

_COPY_PREFIX = "fleetloc-postgres-"
_NOBODY = Account(65534, 65534)


def database_account(cluster: Path) -> Account:
    """Returns the account to run PostgreSQL as: the owner of an existing database, or else `nobody`."""
    if cluster.exists() and (status := cluster.stat()).st_uid != 0:
        return Account(status.st_uid, status.st_gid)
    try:
        entry = pwd.getpwnam("nobody")
    except KeyError:
        return _NOBODY
    return Account(entry.pw_uid, entry.pw_gid)


def open_to_all(path: Path) -> bool:
    """Returns whether every user may enter this folder and all folders above it."""
    path = path.resolve()
    return all(part.is_dir() and part.stat().st_mode & stat.S_IXOTH for part in (path, *path.parents))


@contextmanager
def passage_to(folder: Path) -> Iterator[tuple[Path, tuple[int, ...]]]:
    """Gives a path by which any account reaches `folder`, and the descriptors that a child needs for it.

    A path through an inherited descriptor skips the parent folders, and grants nothing outside the folder.
    """
    folder.chmod(0o711)
    if open_to_all(folder):
        yield folder.resolve(), ()
        return
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        passage = Path(f"/proc/self/fd/{descriptor}")
        if not passage.is_dir():
            raise InputError(
                f"{folder.parent}: as root the database runs as 'nobody', who cannot enter this folder; "
                "give --data a folder such as /var/lib/fleetloc, or run as another user"
            )
        yield passage, (descriptor,)
    finally:
        os.close(descriptor)


@contextmanager
def runnable_by_all(install: Path) -> Iterator[Path]:
    """Gives `install`, or a temporary copy of it if other accounts cannot reach it.

    `passage_to` would not do here, since PostgreSQL resolves the real path of its own program.
    """
    if open_to_all(install / "bin"):
        yield install
        return
    place = _place_for_programs()
    _sweep(place)
    with tempfile.TemporaryDirectory(prefix=_COPY_PREFIX, dir=place) as name:
        copy = Path(name)
        lock = os.open(copy, os.O_RDONLY)
        try:
            try_lock(lock)  # The lock keeps `_sweep` and systemd-tmpfiles away.
            _copy_programs(install, copy)
            yield copy / install.parent.name / install.name
        finally:
            os.close(lock)


def _place_for_programs() -> Path:
    for place in map(Path, (tempfile.gettempdir(), "/tmp", "/var/tmp")):
        if open_to_all(place) and os.access(place, os.W_OK):
            no_exec = os.statvfs(place).f_flag & getattr(os, "ST_NOEXEC", 0)
            if not no_exec:
                return place
    raise InputError(
        "as root the database runs as 'nobody', who can run no program from here or from /tmp; "
        "install fleetloc under a folder such as /opt, or run as another user"
    )


def _copy_programs(install: Path, copy: Path) -> None:
    """Copies the programs and their libraries, keeping the relative path by which they find each other."""
    package = install.parent
    target = copy / package.name / install.name
    shutil.copytree(install, target, ignore=shutil.ignore_patterns("include", "bin", "pgxs", "*.a"))
    (target / "bin").mkdir()
    for program in ("initdb", "postgres"):
        shutil.copy(install / "bin" / program, target / "bin")
    if (libraries := package.with_name(f"{package.name}.libs")).is_dir():
        shutil.copytree(libraries, copy / libraries.name)
    for path in (*copy.rglob("*"), copy):
        path.chmod(0o755)


def _sweep(place: Path) -> None:
    """Removes the copies that killed servers left. A copy still being made is not open to all, and stays."""
    for copy in place.glob(f"{_COPY_PREFIX}*"):
        with suppress(OSError):
            lock = os.open(copy, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            try:
                if os.fstat(lock).st_uid == 0 and open_to_all(copy) and try_lock(lock):
                    shutil.rmtree(copy)
            finally:
                os.close(lock)
