"""A vehicle's end of the protocol, driven message by message."""

import queue
import secrets
from collections import defaultdict

import numpy as np
import paho.mqtt.client as paho

from fleet.maps.delta import MapDelta
from fleet.wire.delivery import Envelope, Receipt
from fleet.wire.reports import DeltaReport, Health, PoseBatch, PoseRow, SensorHealth
from fleet.wire.status import Status
from fleet.wire.topics import Down, Up, down_topic, up_topic

PATIENCE_S = 30


class ScriptedVehicle:
    def __init__(self, link):
        self.id, self.stream = link.vehicle, secrets.token_hex(8)
        self._link, self._seq = link, 0
        self._heard = defaultdict(queue.Queue, {kind: queue.Queue() for kind in Down})
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, secrets.token_hex(8))

    def __enter__(self):
        login, client, ready = self._link.login(), self._client, queue.Queue()
        client.username_pw_set(login.username, login.password)
        client.will_set(self._topic(Up.STATUS), Status(online=False).encode(), qos=1, retain=True)
        client.on_connect = lambda _c, _u, _f, code, _p: (
            ready.put(str(code))
            if code.is_failure
            else client.subscribe(down_topic(self._link.site, self.id))
        )
        client.on_subscribe = lambda *_: ready.put(None)
        client.on_message = lambda _c, _u, got: self._heard[got.topic.rpartition("/")[2]].put(got.payload)
        client.connect(login.host, login.port)
        client.loop_start()
        if refusal := ready.get(timeout=PATIENCE_S):
            self.__exit__()
            raise ConnectionRefusedError(refusal)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, kind, payload, **options):
        self._client.publish(self._topic(kind), payload, **options)

    def say(self, message, **options):
        self.publish(message.kind, message.encode(), **options)

    def hear(self, message_type, timeout_s=PATIENCE_S):
        return message_type.decode(self._heard[message_type.kind].get(timeout=timeout_s))

    def send(self, kind, data, seq):
        self.publish(kind, Envelope(stream=self.stream, seq=seq, sent=0, data=data).encode())

    def confirmed(self, expected, timeout_s=PATIENCE_S):
        """Every number that receipts have covered by the time that they cover `expected`."""
        covered = set()
        while not covered >= set(expected):
            for first, last in self.hear(Receipt, timeout_s).ranges:
                covered.update(range(first, last + 1))
        return covered

    def deliver(self, *reports, seq=None):
        """Sends reports, again if need be, until all are confirmed."""
        numbered = dict(enumerate(reports, self._seq if seq is None else seq))
        self._seq = max(self._seq, max(numbered) + 1)
        for _ in range(PATIENCE_S):
            for number, report in numbered.items():
                self.send(report.kind, report.encode(), number)
            try:
                return self.confirmed(numbered, timeout_s=1)
            except queue.Empty:
                continue
        raise AssertionError("no receipt came")

    def _topic(self, kind):
        return up_topic(self._link.site, self.id, kind)


def pose_batch(*stamps, x=1.0, state="localized", **fields):
    covariance = (0.01, 0.002, 0.003, 0.04, 0.005, 0.06)
    rows = [PoseRow(t, x, -2.0, 0.5, covariance, (1.0, 0.0, 0.1), state, 0.75, 3) for t in stamps]
    return PoseBatch(poses=rows, **fields)


def seen_occupied(t, cells, map_name, version=1):
    """The report of one pass."""
    delta = MapDelta(cells, np.ones(len(cells), np.uint8), np.zeros(len(cells), np.uint8))
    return DeltaReport(t=t, map=map_name, map_version=version, data=delta.to_bytes())


def health(t, scanned, started=0.0, state="localized"):
    scanner = SensorHealth(kind="laser", name="front", last=scanned, last_nonempty=scanned)
    return Health(t=t, started=started, state=state, sensors=[scanner])
