import resource
import sqlite3
from contextlib import closing, contextmanager

import numpy as np
import pytest

from edge.agent import outbox as outbox_module
from edge.agent.outbox import DAMAGED_KEPT, Outbox
from edge.agent.shedding import bears_on_alerts
from fleet.wire.delivery import Receipt
from fleet.wire.reports import REPORTS, DeltaReport, Health, PoseBatch, SensorHealth

LIMIT_BYTES = 400_000


def batch(t):
    rest = (1.2345, 2.3456, 0.1234, (1.2345e-4,) * 6, (1.2345,) * 3, "localized", 1, 0)
    return PoseBatch(poses=[(t + step / 10, *rest) for step in range(10)])


def health(t, **fields):
    return Health(**{"t": t, "started": 0, "state": "localized"} | fields)


def delta(t, size=300):
    return DeltaReport(t=t, map="hall", map_version=1, data=bytes(size))


def held(outbox, kind):
    return [REPORTS[kind].decode(each.data) for each in outbox.after(0, 10**6) if each.kind == kind]


def drive(outbox, seconds):
    """Lost, and with a delta, once in 100 s."""
    for first in range(0, seconds, 20):
        reports = []
        for t in range(first, first + 20):
            reports += [batch(t), *([health(t, state="lost"), delta(t)] if t % 100 == 55 else [health(t)])]
        outbox.add(reports)
        outbox.maintain()


@contextmanager
def full_disk():
    """The system refuses to let any file of this process grow."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "outbox.sqlite"


@pytest.fixture
def outbox(path):
    with closing(Outbox(path, "plant/a", LIMIT_BYTES)) as opened:
        yield opened


def test_old_poses_are_thinned_before_anything_else_goes(outbox):
    drive(outbox, 360)
    times = [each.poses[0].t for each in held(outbox, "poses")]
    assert times[:3] == [0, 10, 20]
    assert times[-100:] == list(range(260, 360))
    assert outbox.shed == {"poses": 10 * (360 - len(times))}


def test_a_long_outage_keeps_the_limit_every_delta_and_every_alert(outbox, path):
    drive(outbox, 6000)
    poses, reports = held(outbox, "poses"), held(outbox, "health")
    assert [each.t for each in held(outbox, "delta")] == list(range(55, 6000, 100))
    assert [each.t for each in reports if each.state == "lost"] == list(range(55, 6000, 100))
    assert poses[-1].poses[0].t == 5999
    outbox.close()
    assert path.stat().st_size < 1.2 * LIMIT_BYTES
    with closing(Outbox(path, "plant/a")) as again:
        assert again.shed == {"poses": 10 * (6000 - len(poses)), "health": 6000 - len(reports)}


def test_the_oldest_deltas_go_only_when_nothing_else_is_left(outbox):
    outbox.add([delta(t, 50_000) for t in range(20)])
    outbox.maintain()
    assert [each.t for each in held(outbox, "delta")] == list(range(13, 20))
    assert outbox.shed == {"delta": 13}


@pytest.mark.parametrize(
    ("fields", "bears"),
    [
        ({"sensors": [SensorHealth(kind="laser", last=9.9, last_nonempty=9.9)]}, False),
        ({"sensors": [SensorHealth(kind="laser", last=9.9, last_nonempty=8)]}, True),
        ({"sensors": [SensorHealth(kind="odometry", last=8)]}, True),
        ({"strain": {"jump_m": 1}}, True),
        ({"lost": ""}, True),
        ({"passes": [("r1", 20, 19, 0.01, 0, True)]}, False),
        ({"passes": [("r1", 20, 0, 0, 0, True)]}, True),
    ],
)
def test_health_with_a_symptom_bears_on_alerts(fields, bears):
    assert bears_on_alerts(health(10, **fields)) is bears


@pytest.mark.parametrize(
    "damage",
    ["DROP TABLE reports", "UPDATE reports SET kind = '#'", "UPDATE reports SET kind = CAST(x'ff' AS TEXT)"],
)
def test_damage_met_while_running_starts_a_new_stream(outbox, path, damage):
    for _ in range(DAMAGED_KEPT + 1):
        outbox.add([batch(1)])
        stream = outbox.stream
        with closing(sqlite3.connect(path)) as other:
            other.executescript(damage)
        assert outbox.after(0, 10) == []
        assert outbox.stream != stream
    outbox.add([batch(2)])
    assert (held(outbox, "poses"), outbox.depth) == ([batch(2)], 1)
    assert len(list(path.parent.glob("*.damaged-*"))) == DAMAGED_KEPT


def test_no_overwritten_page_stops_the_outbox(outbox, path):
    drive(outbox, 20)
    outbox.close()
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for at in range(0, len(whole), 4096):
        path.write_bytes(whole[:at] + rng.bytes(4096) + whole[at + 4096 :])
        with closing(Outbox(path, "plant/a")) as again:
            again.after(0, 1000)
            again.add([delta(7)])
            assert held(again, "delta") == [delta(7)]


def test_on_a_full_disk_reports_go_on_from_memory_and_then_return(outbox, monkeypatch):
    monkeypatch.setattr(outbox_module, "RETRY_DISK_S", 0)
    outbox.add([batch(1)])
    on_disk = outbox.stream
    with full_disk():
        outbox.add([batch(2), delta(2), batch(3)])
        outbox.maintain()
        sent = outbox.after(0, 10)
    assert (len(sent), outbox.depth) == (3, 4)
    outbox.maintain()
    assert outbox.stream != on_disk  # The delta may be stored under this stream's number.
    outbox.confirm([Receipt(stream=outbox.stream, ranges=[(1, 2)])])
    outbox.maintain()
    assert (outbox.stream, outbox.depth, held(outbox, "poses")) == (on_disk, 2, [batch(1), batch(3)])


def test_a_start_on_a_full_disk_works_and_the_stop_saves_what_it_can(path):
    with full_disk():
        outbox = Outbox(path, "plant/a")
        outbox.add([batch(1)])
    outbox.close()
    with closing(Outbox(path, "plant/a")) as again:
        assert held(again, "poses") == [batch(1)]
