"""Runs an engine, PostgreSQL or NATS, as a child process that is restarted if it dies and ends with us."""

import logging
import os
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

import psutil

from fleet.errors import FleetlocError

log = logging.getLogger(__name__)

START_TIMEOUT_S = 300.0  # Recovery after a crash replays up to a gigabyte of log.
STOP_TIMEOUT_S = 30.0  # Past this the engine is killed; both recover from that.
REPLY_TIMEOUT_S = 30.0
RESTART_DELAYS_S = (0.2, 10.0)  # These are the first and the longest pause, so a broken engine does not spin.

# The tether is a small shell that stops the engine when this process ends, even by SIGKILL. It reads the
# engine's pid from a pipe, and then waits for that pipe to close. It sends the signal three times, since an
# engine may miss one while it starts.
_TETHER = """read -r pid || exit; read -r _
for pause in 1 1 0; do kill -s "$1" "$pid" || exit; sleep $pause; done"""
_REPORT_PID = 'echo $$ >&0 && exec "$@" </dev/null'
SAME_START_S = 1.0  # Two readings of one process's start time differ by less than this.


@dataclass(frozen=True)
class Account:
    """The user and group that a child runs as."""

    uid: int
    gid: int


@dataclass(frozen=True)
class Command:
    """A command line, with where and as whom it runs, and the file descriptors that it inherits."""

    arguments: Sequence[str | Path]
    cwd: Path = Path("/")
    account: Account | None = None
    descriptors: tuple[int, ...] = ()

    def spawn(self, tether: IO[str] | None = None) -> subprocess.Popen[str]:
        """Starts the command in a session of its own, so that Ctrl-C leaves the order of stopping to us."""
        return subprocess.Popen(
            ["/bin/sh", "-c", _REPORT_PID, "fleetloc", *self.arguments] if tether else self.arguments,
            cwd=self.cwd,
            env={"PATH": os.defpath, "LC_ALL": "C"},  # The user's PG* variables are for other databases.
            stdin=tether or subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
            pass_fds=self.descriptors,
            user=self.account.uid if self.account else None,
            group=self.account.gid if self.account else None,
            extra_groups=[] if self.account else None,
        )


def _start_tether(stop_signal: signal.Signals, engine_name: str) -> subprocess.Popen[str]:
    """Starts the tether. `engine_name` only labels it in a list of processes."""
    return subprocess.Popen(
        ["/bin/sh", "-c", _TETHER, "fleetloc", stop_signal.name.removeprefix("SIG"), engine_name],
        env={"PATH": os.defpath},
        text=True,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def stop_orphan(pid_file: Path, stop_signal: signal.Signals) -> None:
    """Ends an engine that a killed server left running. The start time guards against a reused pid."""
    with suppress(OSError, ValueError, psutil.Error):
        pid, started = pid_file.read_text().split()
        orphan = psutil.Process(int(pid))
        if abs(orphan.create_time() - float(started)) > SAME_START_S:
            return
        for last_word in (stop_signal, signal.SIGKILL):
            orphan.send_signal(last_word)
            deadline = time.monotonic() + STOP_TIMEOUT_S
            while time.monotonic() < deadline:
                if orphan.status() == psutil.STATUS_ZOMBIE:
                    return
                time.sleep(0.02)


class Child:
    """Runs a command for the length of a `with` block. It is up once it prints a line that holds `ready`."""

    def __init__(
        self, name: str, command: Command, pid_file: Path, *, ready: str, stop_signal: signal.Signals
    ) -> None:
        self._name = name
        self._command = command
        self._pid_file = pid_file
        self._ready_text = ready
        self._stop_signal = stop_signal
        self._changed = threading.Condition()  # This guards the fields below.
        self._process: subprocess.Popen[str] | None = None
        self._ready = False
        self._starts = 0  # This counts the starts after which the engine was up.
        self._ended = False
        self._stopping = False
        self._recent: deque[str] = deque(maxlen=20)
        self._listener: Callable[[str], None] | None = None
        self._thread = threading.Thread(target=self._supervise, name=name, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        try:
            with self._changed:
                self._changed.wait_for(lambda: self._starts or self._ended, START_TIMEOUT_S)
                if not self._starts:
                    raise FleetlocError(f"{self._name} did not start: {self._last_words()}")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for last_word in (self._stop_signal, signal.SIGKILL):
            with self._changed:
                self._stopping = True
                self._changed.notify_all()
                if self._process:
                    self._process.send_signal(last_word)
            self._thread.join(STOP_TIMEOUT_S)
        self._pid_file.unlink(missing_ok=True)

    def reload(self, *, done: str, failed: str) -> None:
        """Sends SIGHUP, and waits until the engine prints `done` or has restarted. It is not thread-safe."""
        replies: list[str] = []

        def listen(line: str) -> None:
            if done in line or failed in line:
                replies.append(line)

        with self._changed:
            if not self._changed.wait_for(lambda: self._ready, REPLY_TIMEOUT_S) or not self._process:
                raise FleetlocError(f"{self._name} is not running: {self._last_words()}")
            starts = self._starts
            self._listener = listen
            self._process.send_signal(signal.SIGHUP)
            answered = self._changed.wait_for(lambda: replies or self._starts > starts, REPLY_TIMEOUT_S)
            self._listener = None
            if not answered or any(failed in reply for reply in replies):
                raise FleetlocError(f"{self._name} did not take its new settings: {self._last_words()}")

    def _supervise(self) -> None:
        """Runs the engine again and again until it is told to stop, or fails before it was ever up."""
        delay_s, longest_s = RESTART_DELAYS_S
        while True:
            starts = self._starts
            try:
                self._run_once()
            except (OSError, psutil.Error) as error:
                self._hear(str(error))
            with self._changed:
                if self._starts and not self._stopping:
                    log.warning("%s stopped (%s); starting it again", self._name, self._last_words())
                    delay_s = RESTART_DELAYS_S[0] if self._starts > starts else min(2 * delay_s, longest_s)
                    if not self._changed.wait_for(lambda: self._stopping, delay_s):
                        continue
                self._ended = True
                self._changed.notify_all()
                return

    def _run_once(self) -> None:
        with ExitStack() as stack:
            with self._changed:
                if self._stopping:
                    return
                self._recent.clear()
                tether = _start_tether(self._stop_signal, self._name)
                stack.callback(self._end, tether)
                process = self._process = self._command.spawn(tether.stdin)
                stack.callback(self._end, process)
            self._pid_file.write_text(f"{process.pid} {psutil.Process(process.pid).create_time()}\n")
            for line in process.stdout or ():  # Ends only when the engine's own children are gone too.
                self._hear(line.strip())

    def _end(self, process: subprocess.Popen[str]) -> None:
        with self._changed:
            self._ready = False
        process.kill()
        process.communicate()

    def _hear(self, line: str) -> None:
        log.debug("%s: %s", self._name, line)
        with self._changed:
            self._recent.append(line)
            if self._ready_text in line and not self._ready:
                self._ready = True
                self._starts += 1
            if self._listener:
                self._listener(line)
            self._changed.notify_all()

    def _last_words(self) -> str:
        """Returns the best explanation that there is of why the engine ended."""
        faults = [line for line in self._recent if any(m in line for m in ("FATAL", "PANIC", "[FTL]"))]
        if self._process and (status := self._process.returncode) and status < 0:
            return f"ended by signal {-status}"
        return (faults or self._recent or ["it gave no reason"])[-1]
