import sqlite3
from contextlib import closing

import numpy as np
import pytest

from edge.agent.outbox import Outbox
from edge.agent.window import FIRST_RESEND_S, LIVE_REPORTS, WINDOW_BYTES, WINDOW_REPORTS, Window
from fleet.errors import InputError
from fleet.wire.delivery import Receipt
from fleet.wire.reports import DeltaReport, PoseBatch


def batch(t):
    return PoseBatch(poses=[(t, 0, 0, 0, (1, 0, 0, 1, 0, 1), (0, 0, 0), "localized", 1, 0)])


def large_delta():
    return DeltaReport(t=1, map="hall", map_version=1, data=bytes(WINDOW_BYTES // 2))


def seqs(entries):
    return [each.seq for each in entries]


def confirm(outbox, window, entries, now_s):
    for receipt in Receipt.covering(outbox.stream, seqs(entries)):
        outbox.confirm([receipt])
        window.confirm(receipt, now_s)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "outbox.sqlite"


@pytest.fixture
def outbox(path):
    with closing(Outbox(path, "plant/a")) as opened:
        yield opened


def test_a_receipt_removes_only_its_ranges_of_its_stream(outbox):
    outbox.add([batch(t) for t in range(6)])
    outbox.confirm([Receipt(stream=outbox.stream, ranges=[(1, 2), (5, 5), (2, 2)])])
    outbox.confirm([Receipt(stream="0" * 16, ranges=[(1, 6)])])
    assert (seqs(outbox.after(0, 10)), outbox.depth) == ([3, 4, 6], 3)


def test_reopening_keeps_the_stream_and_never_reuses_a_number(outbox, path):
    outbox.add([batch(10), batch(11)])
    outbox.confirm([Receipt(stream=outbox.stream, ranges=[(2, 2)])])
    outbox.close()
    with closing(Outbox(path, "plant/a")) as again:
        assert (again.stream, again.depth, again.newest_time) == (outbox.stream, 1, 11)
        again.add([batch(12)])
        assert seqs(again.after(0, 10)) == [1, 3]


def test_a_damaged_outbox_is_set_aside_and_a_new_stream_starts(outbox, path):
    outbox.close()
    path.write_bytes(b"not a database" * 100)
    with closing(Outbox(path, "plant/a")) as fresh:
        assert fresh.stream != outbox.stream
    assert [each.read_bytes() for each in path.parent.glob("*.damaged-*")] == [b"not a database" * 100]


def test_another_vehicle_cannot_take_over_an_outbox(outbox, path):
    with pytest.raises(InputError, match="belongs to plant/a"):
        Outbox(path, "plant/b")


def test_a_newer_outbox_is_refused(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="upgrade fleetloc"):
        Outbox(path, "plant/a")


def test_the_newest_poses_go_ahead_of_a_backlog(outbox):
    outbox.add([batch(t) for t in range(1000)])
    window = Window(outbox)
    assert seqs(window.take(0.0)) == [1000, *range(1, WINDOW_REPORTS)]
    outbox.add([batch(1000)])
    assert seqs(window.take(0.1)) == [1001]


def test_without_receipts_sending_stops_then_starts_over(outbox):
    window, sent = Window(outbox), []
    for t in range(200):
        outbox.add([batch(t)])
        sent += window.take(0.0)
    assert len(sent) == WINDOW_REPORTS + LIVE_REPORTS
    assert seqs(window.take(FIRST_RESEND_S))[:3] == [200, 1, 2]


def test_a_slow_link_gets_no_repeats(outbox):
    outbox.add([batch(t) for t in range(200)])
    window = Window(outbox)
    sent = window.take(0.0)
    for second in range(200):
        confirm(outbox, window, sent[second : second + 1], second + 1.0)
        sent += window.take(second + 1.0)
    assert sorted(seqs(sent)) == list(range(1, 201))


def test_reports_that_never_arrive_do_not_block_the_others(outbox):
    outbox.add([large_delta() for _ in range(5)] + [batch(t) for t in range(200)])
    window = Window(outbox)
    for now_s in np.arange(0, 30, 0.5):
        confirm(outbox, window, [each for each in window.take(now_s) if each.kind == "poses"], now_s)
    assert seqs(outbox.after(0, 1000)) == [1, 2, 3, 4, 5]


def test_everything_arrives_over_a_link_that_drops_a_third_each_way(outbox):
    rng = np.random.default_rng(1)
    outbox.add([batch(t) for t in range(500)])
    window, stored = Window(outbox), set()
    for now_s in np.arange(0, 200, 0.5):
        arrived = [each for each in window.take(now_s) if rng.random() > 1 / 3]
        stored |= set(seqs(arrived))
        if rng.random() > 1 / 3:
            confirm(outbox, window, arrived, now_s)
    assert (stored, outbox.depth) == (set(range(1, 501)), 0)
