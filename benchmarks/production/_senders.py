"""Many vehicles in one process, each on its own connection, with a minimal MQTT client."""

import json
import resource
import selectors
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fleet.wire.link import Link
from fleet.wire.topics import Down, down_topic, up_topic
from server.app import Site, running_site
from server.settings import MergeSettings, ServerSettings
from server.store import vehicles

MAP = "hall"
_CONNECT, _PUBLISH, _SUBSCRIBE = 0x10, 0x30, 0x82
_POSE = "[%.6f,%.4f,%.4f,0.01234,[0.000412,1.3e-05,2.1e-06,0.000398,1.7e-06,3.1e-05],[1.0,0.0,0.002],%s]"


@contextmanager
def site_with_fleet(size: int, merge: MergeSettings) -> Iterator[tuple[Site, list[Link]]]:
    """The vehicles share a password, since adding them one by one reloads the broker for each."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    names = [f"agv-{number}" for number in range(size)]
    with tempfile.TemporaryDirectory(prefix="fleetloc-benchmark-") as folder:
        settings = ServerSettings(data_dir=Path(folder) / "site", port=0, mqtt_port=0, merge=merge)
        with running_site(settings) as site:
            link = site.add_vehicle(names[0], MAP)
            with site.engine.begin() as connection:
                login = vehicles.logins(connection)[names[0]]
                assert login
                for name in names[1:]:
                    vehicles.add(connection, name, MAP, login, replace=False)
            site.enrolment.start()
            yield site, [link.model_copy(update={"vehicle": name, "username": name}) for name in names]


def poses_json(stamps: list[float], x: float, y: float) -> bytes:
    rows = ",".join(_POSE % (t, x, y, '"localized",0.912,0') for t in stamps)
    return f'{{"v":1,"map":"{MAP}","map_version":1,"poses":[{rows}]}}'.encode()


class Sender:
    """Never sends a report again, so whatever the site drops shows as lost."""

    def __init__(self, link: Link) -> None:
        self._link, self._seq, self._unread = link, 0, b""
        self.unconfirmed: dict[int, list[float]] = {}  # The stamps of each report's poses.
        broker = link.login()
        self.socket = socket.create_connection((broker.host, broker.port), timeout=30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        login = b"".join(_string(each or "") for each in (link.vehicle, link.username, link.password))
        self._write(_CONNECT, _string("MQTT") + b"\x04\xc2\x00\x00" + login)  # No keep-alive.
        if self.socket.recv(4) != b"\x20\x02\x00\x00":
            raise ConnectionError(f"the broker refused {link.vehicle}")
        receipts = _string(down_topic(link.site, link.vehicle, Down.RECEIPT))
        self._write(_SUBSCRIBE, b"\x00\x01" + receipts + b"\x00")
        self.socket.recv(5)

    def send(self, kind: str, data: bytes, stamps: list[float]) -> None:
        self._seq += 1
        self.unconfirmed[self._seq] = stamps
        envelope = b'{"v":1,"stream":"0123456789abcdef","seq":%d,"sent":%.6f}\n' % (self._seq, time.time())
        self._write(_PUBLISH, _string(up_topic(self._link.site, self._link.vehicle, kind)) + envelope + data)

    def read(self) -> list[float]:
        """The stamps of the poses that have just been confirmed."""
        data = self.socket.recv(65_536)
        if not data:
            raise ConnectionError(f"the broker dropped {self._link.vehicle}")
        *packets, self._unread = (self._unread + data).split(b"]]}")  # Only receipts come, and they end so.
        stamps = []
        for packet in packets:
            for first, last in json.loads(packet.rpartition(b'"ranges":')[2] + b"]]"):
                for seq in range(first, last + 1):
                    stamps += self.unconfirmed.pop(seq, [])
        return stamps

    def _write(self, kind: int, body: bytes) -> None:
        header, left = bytearray([kind]), len(body)
        while left > 0x7F:
            header.append(left & 0x7F | 0x80)
            left >>= 7
        self.socket.sendall(header + bytes([left]) + body)


@contextmanager
def connected(links: list[Link]) -> Iterator[tuple[list[Sender], selectors.BaseSelector]]:
    senders = [Sender(link) for link in links]
    with selectors.DefaultSelector() as selector:
        for sender in senders:
            selector.register(sender.socket, selectors.EVENT_READ, sender)
        yield senders, selector
    for sender in senders:
        sender.socket.close()


def _string(words: str) -> bytes:
    return len(words).to_bytes(2) + words.encode()
