import json
import queue
import time

import numpy as np
import pytest
from sqlalchemy import text

from fleet.wire.reports import DeltaReport
from server.ingest.inbox import Arrival, Inbox
from server.store.partitions import DAY_S, Partitions
from tests.support.scripted_vehicle import health, pose_batch, seen_occupied
from tests.support.site import eventually

NOW = float(int(time.time()))
OF_VEHICLE = "WHERE vehicle = (SELECT key FROM vehicles WHERE id = :id)"


def test_repeated_and_reordered_batches_store_each_pose_once(site, vehicle):
    before = site.metric("fleetloc_poses_stored_total")
    stamps = [round(NOW + 0.100001 * step, 6) for step in range(30)]
    for seq in (2, 0, 2, 1, 0):
        vehicle.deliver(pose_batch(*stamps[10 * seq : 10 * seq + 10], x=seq), seq=seq)
    assert [pose["t"] for pose in site.poses(vehicle.id, limit=7)] == stamps
    assert site.metric("fleetloc_poses_stored_total") - before == 30
    assert site.vehicle(vehicle.id)["pose"]["t"] == stamps[-1]


def test_a_pose_comes_back_as_sent_even_far_from_the_origin(site, vehicle):
    vehicle.deliver(pose_batch(NOW, x=5_400_000.0001, state="odometry_only", map="hall", map_version=4))
    covariance = [0.01, 0.002, 0.003, 0.002, 0.04, 0.005, 0.003, 0.005, 0.06]
    pose = {"t": NOW, "x": 5_400_000.0001, "y": -2, "yaw": 0.5, "covariance": covariance, "bound": None}
    assert site.poses(vehicle.id) == [pose | {"state": "odometry_only", "match": 0.75, "epoch": 3}]
    listed = site.vehicle(vehicle.id)
    assert (listed["pose"], listed["state"], listed["map_version"]) == (pose, "odometry_only", 4)


def test_the_state_follows_health_when_poses_stop(site, vehicle):
    vehicle.deliver(pose_batch(NOW), health(NOW + 1, NOW + 1, state="lost"))
    assert site.vehicle(vehicle.id)["state"] == "lost"


def test_no_receipt_is_sent_before_the_commit(site, vehicle):
    vehicle.deliver(pose_batch(NOW))
    with site.engine.begin() as blocker:
        blocker.execute(text("LOCK TABLE poses"))
        vehicle.send("poses", pose_batch(NOW + 1).encode(), 1)
        eventually(lambda: site.sql("SELECT 1 FROM pg_locks WHERE NOT granted"))
        with pytest.raises(queue.Empty):
            vehicle.confirmed([1], timeout_s=0.2)
    vehicle.confirmed([1])
    assert len(site.poses(vehicle.id)) == 2


def test_bad_reports_are_counted_and_do_not_hold_up_good_ones(site, vehicle):
    def refused():
        causes = ("malformed", "oversized", "unknown_version", "unknown_kind")
        return np.array([site.metric("fleetloc_messages_refused_total", cause=cause) for cause in causes])

    before, good = refused(), pose_batch(NOW).encode()
    vehicle.publish("poses", b"\xff\x00")
    vehicle.publish("poses", b" " * 200_000)
    vehicle.send("gossip", good, 0)
    vehicle.send("poses", good.replace(b"-2.0", b"NaN"), 1)
    vehicle.send("delta", DeltaReport(t=NOW, map="hall", map_version=1, data=b"junk").encode(), 2)
    vehicle.send("poses", json.dumps(json.loads(good) | {"v": 2}).encode(), 3)
    vehicle.send("poses", good, 4)
    assert vehicle.confirmed([4]) == {1, 2, 4}  # The vehicle keeps what a newer server could store.
    assert list(refused() - before) == [3, 1, 1, 1]
    assert len(site.poses(vehicle.id)) == 1


def test_numbers_too_small_for_the_columns_are_stored_as_zero(site, vehicle):
    vehicle.send("poses", pose_batch(NOW).encode().replace(b"0.002", b"1e-300"), 0)
    vehicle.confirmed([0])
    assert site.poses(vehicle.id)[0]["covariance"][1] == 0


def test_deltas_and_health_are_stored_once(site, vehicle, wall):
    delta = seen_occupied(NOW, wall(1).cells(), "hall", 2)
    for _ in range(2):
        vehicle.deliver(delta, health(NOW, NOW), seq=0)
    assert site.sql(f"SELECT map_version, data FROM deltas {OF_VEHICLE}", id=vehicle.id) == [(2, delta.data)]
    assert site.sql(f"SELECT t FROM health {OF_VEHICLE}", id=vehicle.id) == [(NOW,)]


def test_a_wrong_clock_loses_nothing_and_creates_no_partitions(site, vehicle):
    def tables():
        query = f"SELECT CAST(CAST(tableoid AS regclass) AS text) FROM poses {OF_VEHICLE} ORDER BY t"
        return [name for (name,) in site.sql(query, id=vehicle.id)]

    def daily(t):
        return time.strftime("poses_%Y%m%d", time.gmtime(t))

    ahead = NOW + 10 * DAY_S
    vehicle.deliver(pose_batch(5.0, ahead, 8e9), pose_batch(NOW - DAY_S, NOW))
    assert tables() == ["poses_stray", daily(NOW - DAY_S), daily(NOW), "poses_stray", "poses_stray"]
    assert site.vehicle(vehicle.id)["pose"]["t"] == NOW
    Partitions(site.engine).prepare([ahead], now=ahead)
    assert tables()[3:] == [daily(ahead), "poses_stray"]


async def test_a_full_inbox_turns_reports_away_but_still_takes_a_status():
    inbox, report = Inbox(limit_bytes=10_000), Arrival("a", "poses", bytes(695))
    assert [inbox.offer(report) for _ in range(11)] == [True] * 10 + [False]
    assert inbox.offer(Arrival("a", "status", b"{}"), reserve=True)
    assert len(await inbox.take()) == 11
    assert inbox.offer(report)
