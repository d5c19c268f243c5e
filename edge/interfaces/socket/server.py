"""Serves a Unix socket for the vehicle's own programs.

Any of them may send readings, and all get the poses.
"""

import io
import logging
import math
import select
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from typing_extensions import Self

from edge.estimate import Estimate
from edge.interfaces.live.intake import Intake, given_pose
from edge.interfaces.live.loop import SCAN_BACKLOG, LiveInbox
from edge.interfaces.live.readings import SetPose
from edge.interfaces.socket import lines
from edge.interfaces.socket.stamp_order import StampOrder
from edge.measurements import Measurement
from fleet.errors import InputError
from fleet.vehicle import VehicleSettings

MAX_CLIENTS = 16
_FULL_INBOX = SCAN_BACKLOG // 3  # A sender is slowed down well before the pose thread would skip anything.
_FULL_WAIT_S = 0.005
_ACCEPT_RETRY_S = 0.5
_LOG_EVERY_S = 60.0  # A driver with a fault sends it in every line, and may connect anew for each.

logger = logging.getLogger(__name__)


class _Incoming(io.RawIOBase):
    """This stream reads from a socket, and calls `on_idle` whenever it is about to wait."""

    def __init__(self, connection: socket.socket, on_idle: Callable[[], None]) -> None:
        self._connection, self._on_idle = connection, on_idle

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with suppress(BlockingIOError):
            return self._connection.recv_into(buffer, 0, socket.MSG_DONTWAIT)
        self._on_idle()
        return self._connection.recv_into(buffer)


class _Client:
    """A client is one connected program."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self._sending = threading.Lock()
        self._rest = b""  # This is the rest of a line that only partly fitted.

    def send(self, line: bytes) -> None:
        """Sends a line without waiting. A client whose buffer is full misses whole lines."""
        with self._sending, suppress(OSError):
            if self._rest:
                self._rest = self._rest[self.connection.send(self._rest, socket.MSG_DONTWAIT) :]
            if not self._rest:
                self._rest = line[self.connection.send(line, socket.MSG_DONTWAIT) :]

    def lines(self, on_idle: Callable[[], None]) -> Iterator[bytes]:
        """Yields the client's lines, cutting short any past the limit.

        `on_idle` is called before each wait.
        """
        with suppress(OSError), io.BufferedReader(_Incoming(self.connection, on_idle)) as stream:
            while line := stream.readline(lines.MAX_LINE_BYTES + 1):
                yield line
                while line and not line.endswith(b"\n"):
                    line = stream.readline(lines.MAX_LINE_BYTES)

    def await_hang_up(self) -> None:
        """Waits until the client disconnects. One that has finished sending may still be reading."""
        poll = select.poll()
        poll.register(self.connection, select.POLLHUP)
        poll.poll()

    def close(self) -> None:
        with self._sending:
            self.connection.close()


class LocalSocket:
    """This context manager listens on the socket, and puts each client's measurements in the inbox.

    `on_measurement` is called on the client's thread, in the order of the inbox.
    """

    def __init__(
        self,
        path: Path,
        settings: VehicleSettings,
        inbox: LiveInbox,
        on_measurement: Callable[[Measurement], None] | None = None,
    ) -> None:
        self._path, self._inbox, self._on_measurement = path, inbox, on_measurement
        self._intake, self._taking = Intake(settings), threading.Lock()
        self._clients: dict[_Client, threading.Thread] = {}
        self._order, self._closing = StampOrder(), threading.Event()
        self._acceptor = threading.Thread(target=self._accept, name="socket", daemon=True)
        self._logged_s = -math.inf
        self._epoch_s = time.time() - time.monotonic()  # Arrivals are on a clock that never steps.

    def __enter__(self) -> Self:
        self._listener = _listen(self._path)
        self._acceptor.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        with suppress(OSError):
            self._path.unlink()
        for client, thread in self._clients.copy().items():
            with suppress(OSError):
                client.connection.shutdown(socket.SHUT_RDWR)
            thread.join()

    def publish(self, estimate: Estimate) -> None:
        if clients := self._clients.copy():
            line = lines.pose_line(estimate)
            for client in clients:
                client.send(line)

    def _accept(self) -> None:
        while not self._closing.is_set():
            try:
                client = _Client(self._listener.accept()[0])
            except OSError:  # It is closing, or short of files for now.
                self._closing.wait(_ACCEPT_RETRY_S)
                continue
            if len(self._clients) >= MAX_CLIENTS:
                client.send(
                    lines.error_line(0, InputError(f"{MAX_CLIENTS} programs are connected; close one"))
                )
                client.close()
                continue
            thread = threading.Thread(target=self._serve, args=(client,), name="socket client", daemon=True)
            client.send(lines.hello_line())
            self._clients[client] = thread
            thread.start()

    def _serve(self, client: _Client) -> None:
        try:
            for number, line in enumerate(client.lines(lambda: self._order.leave(client)), 1):
                while self._inbox.qsize() >= _FULL_INBOX and not self._closing.is_set():
                    self._closing.wait(_FULL_WAIT_S)
                if self._closing.is_set():
                    return
                try:
                    self._take(client, line)
                except InputError as error:
                    self._refuse(client, number, error)
            self._order.leave(client)
            client.await_hang_up()
        finally:
            self._order.leave(client)
            del self._clients[client]
            client.close()

    def _refuse(self, client: _Client, number: int, error: InputError) -> None:
        client.send(lines.error_line(number, error))
        if time.monotonic() - self._logged_s >= _LOG_EVERY_S:  # The sender may never read its answers.
            self._logged_s = time.monotonic()
            logger.warning(
                "%s: line %d: %s; at most one bad line a minute is logged", self._path, number, error
            )

    def _take(self, client: _Client, line: bytes) -> None:
        if line.isspace():
            return
        reading = lines.parse(line)
        if isinstance(reading, SetPose):
            pose = given_pose(reading.x, reading.y, reading.yaw)
            self._inbox.put(lambda agent: agent.set_pose(pose))
            return
        self._order.wait(client, reading.t)
        with self._taking:
            for measurement in self._intake.convert(reading, self._epoch_s + time.monotonic()):
                self._inbox.put(measurement)
                if self._on_measurement:
                    self._on_measurement(measurement)


def _listen(path: Path) -> socket.socket:
    listener = socket.socket(socket.AF_UNIX)
    try:
        if path.is_socket():
            _remove_if_stale(path)
        listener.bind(str(path))
        path.chmod(0o600)  # Nobody can connect before it listens.
        listener.listen(MAX_CLIENTS)
    except OSError as error:
        listener.close()
        cause = error.strerror or error
        raise InputError(
            f"{path}: cannot listen here ({cause}); give --socket a short, unused path"
        ) from None
    return listener


def _remove_if_stale(path: Path) -> None:
    """Removes the socket file if nothing listens on it, as after an agent was killed."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(str(path))
        except ConnectionRefusedError:
            path.unlink()
