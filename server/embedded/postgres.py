"""The embedded database: PostgreSQL as a child process, on loopback, under the data folder."""

import os
import shutil
import signal
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Self

import psutil

from fleet.errors import FleetlocError, InputError
from fleet.files import write_bytes
from server.embedded.child import Account, Child, Command, stop_orphan
from server.embedded.folder import claimed_folder, kept_password
from server.embedded.ports import free_port
from server.embedded.programs import POSTGRES_MAJOR, postgres_install
from server.embedded.unprivileged import database_account, passage_to, runnable_by_all

_HOST = "127.0.0.1"
_USER = "fleetloc"
_FAST_SHUTDOWN = signal.SIGINT  # SIGTERM would wait for every client to leave.


class EmbeddedPostgres:
    """Accepts connections at `url` for the length of a `with` block."""

    url: str

    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            try:
                self._start(stack)
            except OSError as error:
                raise FleetlocError(
                    f"{self._data_dir}: cannot start the embedded database ({error}); "
                    "give --data another folder, or --database a URL"
                ) from None
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _start(self, stack: ExitStack) -> None:
        folder = stack.enter_context(claimed_folder(self._data_dir, "postgres"))
        cluster = folder / "cluster"
        _note_untracked(cluster, folder / "pid")
        stop_orphan(folder / "pid", _FAST_SHUTDOWN)
        install, account, seen_as = postgres_install(), None, folder
        descriptors: tuple[int, ...] = ()
        if os.geteuid() == 0:
            account = database_account(cluster)
            install = stack.enter_context(runnable_by_all(install))
            seen_as, descriptors = stack.enter_context(passage_to(folder))
        command = partial(Command, account=account, descriptors=descriptors)
        if not cluster.exists():
            _create_cluster(folder, seen_as, account, lambda flags: command([install / "bin/initdb", *flags]))
        _check_cluster(cluster, account)
        port = free_port(_HOST)
        self.url = f"postgresql://{_USER}:{kept_password(folder)}@{_HOST}:{port}/postgres"
        flags = ["-D", str(seen_as / cluster.name), "-h", _HOST, "-p", str(port), "-k", ""]
        flags += ["-c", "jit=off"]  # Only some builds have it, and it costs short queries more than it saves.
        stack.enter_context(
            Child(
                f"the embedded database in {folder}",
                command([install / "bin/postgres", *flags]),
                folder / "pid",
                ready="database system is ready to accept connections",
                stop_signal=_FAST_SHUTDOWN,
            )
        )


def _note_untracked(cluster: Path, pid_file: Path) -> None:
    """Rebuilds our pid file from PostgreSQL's own, in case a server was killed before it could write it."""
    with suppress(OSError, ValueError, psutil.Error):
        process = psutil.Process(int((cluster / "postmaster.pid").read_text().partition("\n")[0]))
        if process.name() == "postgres" and cluster.samefile(process.cwd()):
            pid_file.write_text(f"{process.pid} {process.create_time()}\n")


def _create_cluster(
    folder: Path, seen_as: Path, account: Account | None, initdb: Callable[[list[str]], Command]
) -> None:
    """Runs initdb in a draft folder and renames that, so an interrupted start leaves no broken database."""
    draft, password_file = folder / f"draft-{os.getpid()}", folder / "draft-password"
    for leftover in folder.glob("draft-*"):
        shutil.rmtree(leftover, ignore_errors=True)
    draft.mkdir(mode=0o700)
    write_bytes(password_file, kept_password(folder).encode(), secret=True)
    if account:
        for path in (draft, password_file):
            os.chown(path, account.uid, account.gid)
    flags = [f"--pgdata={seen_as / draft.name}", f"--pwfile={seen_as / password_file.name}"]
    flags += [f"--username={_USER}", "--auth=scram-sha-256", "--encoding=UTF8", "--locale=C"]
    flags += ["--set=timezone=UTC", "--set=log_timezone=UTC"]
    with initdb(flags).spawn() as process:
        try:
            output, _ = process.communicate()
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            raise
        finally:
            password_file.unlink()
    if process.returncode:
        faults = [line for line in output.splitlines() if "FATAL" in line or "error" in line]
        raise FleetlocError(
            f"{folder}: cannot create the embedded database ({(faults or [output.strip()])[0]}); "
            "give --data another folder, or --database a URL"
        )
    draft.rename(folder / "cluster")


def _check_cluster(cluster: Path, account: Account | None) -> None:
    """Checks that an existing database can be started, and repairs its owner and a stale lock file."""
    version = (cluster / "PG_VERSION").read_text().strip()
    if version != str(POSTGRES_MAJOR):
        raise InputError(
            f"{cluster}: made by PostgreSQL {version}, and this fleetloc has {POSTGRES_MAJOR}; "
            "use the fleetloc that made it"
        )
    if not cluster.with_name("password").exists():
        raise InputError(
            f"{cluster.with_name('password')}: the database's password is gone; restore the file"
        )
    if account and cluster.stat().st_uid == 0:  # Root restored it from a copy.
        for path in (*cluster.rglob("*"), cluster):
            os.chown(path, account.uid, account.gid, follow_symlinks=False)
    # In a container without an init, a dead orphan is never reaped, and PostgreSQL takes it for alive.
    lock = cluster / "postmaster.pid"
    with suppress(OSError, ValueError, psutil.Error):
        if psutil.Process(int(lock.read_text().partition("\n")[0])).status() == psutil.STATUS_ZOMBIE:
            lock.unlink()
