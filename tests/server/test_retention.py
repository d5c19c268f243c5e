import time

import pytest

from server.retention import Retention
from server.settings import ServerSettings
from server.store import partitions
from server.store.partitions import DAY_S
from tests.support.scripted_vehicle import ScriptedVehicle, health, pose_batch
from tests.support.site import open_site

NOW = int(time.time()) // DAY_S * DAY_S  # Today's start, so that no track below spans two days.
KEPT = {"full_days": 3, "history_days": 60, "history_step_s": 10}


@pytest.fixture
def own(tmp_path, database, monkeypatch):
    monkeypatch.setattr(partitions, "LOCK_WAIT_S", 60)  # The keeper reads these tables, and nothing retries.
    with (
        open_site(tmp_path, database=database, retention=KEPT) as site,
        ScriptedVehicle(site.add_vehicle("a", "hall")) as vehicle,
    ):
        yield site, vehicle


def expire(site, days_later):
    Retention(site.engine, ServerSettings(retention=KEPT), lambda: True).expire(NOW + days_later * DAY_S)


def stamps(site, **params):
    return [pose["t"] for pose in site.poses("a", limit=4, **params)]


def tables(site):
    with site.engine.connect() as connection:
        return [len(partitions.existing(connection, each)) for each in ("poses", "health", "pose_history")]


def test_old_days_are_thinned_then_dropped_and_served_as_one_track(own):
    site, vehicle = own
    old = NOW - 2 * DAY_S
    vehicle.deliver(
        pose_batch(*range(old, old + 30), bounds=[0.05] * 30), health(old, old), pose_batch(NOW, NOW + 1)
    )
    before = site.poses("a")
    assert [pose["bound"] for pose in before] == [0.05] * 30 + [None] * 2
    expire(site, 1)
    assert site.poses("a") == before
    expire(site, 2)
    assert site.poses("a", limit=2) == before[:30:10] + before[30:]
    assert stamps(site, step_s=15) == [old, old + 20, NOW]
    assert (tables(site), site.items("/vehicles/a/health")) == ([1, 1, 1], [])
    expire(site, 60)
    assert stamps(site)[-1] == NOW
    expire(site, 91)
    assert (tables(site), stamps(site)) == ([0, 0, 0], [])


@pytest.mark.parametrize("step", ["detach", "drop"])
def test_a_pass_that_is_cut_off_repeats_no_pose_and_is_finished_later(own, monkeypatch, step):
    def fail(*_):
        raise InterruptedError

    site, vehicle = own
    vehicle.deliver(pose_batch(NOW, NOW + 1))
    with monkeypatch.context() as patch:
        patch.setattr(partitions, step, fail)
        with pytest.raises(InterruptedError):
            expire(site, 4)
    assert stamps(site) == ([NOW, NOW + 1] if step == "detach" else [NOW])
    expire(site, 4)
    assert (tables(site), stamps(site)) == ([0, 0, 1], [NOW])


def test_rows_of_a_wrong_clock_expire_by_the_day_of_their_arrival(own):
    site, vehicle = own
    late = NOW - 20 * DAY_S
    wrong = [5.0, late, late + 1, *(NOW + days * DAY_S for days in range(100, 110)), 8e9]
    vehicle.deliver(pose_batch(*wrong), health(8e9, 8e9))
    expire(site, 2)
    assert (tables(site), stamps(site)) == ([0, 0, 0], wrong)
    expire(site, 5)
    assert (tables(site), stamps(site), site.items("/vehicles/a/health")) == ([0, 0, 1], [late], [])
