import threading
from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from edge.agent import playback, sender
from edge.agent.agent import Agent
from edge.agent.map_choice import ReadyMap
from edge.agent.outbox import Outbox
from edge.agent.uplink import Uplink
from edge.interfaces.live import loop
from edge.interfaces.live.loop import MAX_BACKLOG, LiveInbox, run_live
from edge.measurements import OdometryTwist
from fleet.errors import FleetlocError
from fleet.vehicle import VehicleSettings
from fleet.wire.maps import MapOffer
from tests.support.hall import prepared
from tests.support.site import eventually, open_site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with open_site(tmp_path_factory.mktemp("site")) as site:
        site.push_map("hall", prepared().site_map)
        yield site


def test_a_backlog_loses_its_oldest_measurements_but_no_task(site, tmp_path):
    inbox, stop, estimates, maps = LiveInbox(), threading.Event(), [], []
    stamps = [step / 100 for step in range(2 * MAX_BACKLOG)]
    inbox.put(maps.append)
    for stamp in stamps:
        inbox.put(OdometryTwist(stamp, stamp, 0.0))
    inbox.put(lambda _: stop.set())
    with Agent(site.add_vehicle("late", "hall"), tmp_path, VehicleSettings()) as agent:
        run_live(agent, inbox, estimates.append, stop)
    assert maps == [agent]
    assert [each.time for each in estimates] == stamps[1 - MAX_BACKLOG :]


def test_a_task_may_bring_the_map_that_the_server_does_not(site, tmp_path, monkeypatch):
    monkeypatch.setattr(playback, "MAP_PATIENCE_S", 0.0)
    inbox, stop, estimates = LiveInbox(), threading.Event(), []
    offer = MapOffer(name="cellar", version=1, manifest=prepared().site_map.manifest().hash)
    inbox.put(OdometryTwist(1.0, 1.0, 0.0))
    inbox.put(lambda agent: agent.pin_map(ReadyMap(offer, prepared())))
    inbox.put(OdometryTwist(2.0, 2.0, 0.0))
    inbox.put(lambda _: stop.set())
    with Agent(site.add_vehicle("new", "cellar"), tmp_path, VehicleSettings()) as agent:
        run_live(agent, inbox, estimates.append, stop)
        assert agent.site_map is prepared().site_map
    assert [each.time for each in estimates] == [2.0]


@pytest.mark.parametrize(("vehicle", "stamp"), [("unix", 1.7e9), ("uptime", 50.0)])
def test_a_long_wait_for_the_map_does_not_shift_stamps_ahead(site, tmp_path, monkeypatch, vehicle, stamp):
    inbox, stop, waited_s = LiveInbox(), threading.Event(), 0.0
    clocks = SimpleNamespace(time=lambda: 1.7e9 + waited_s, monotonic=lambda: waited_s)
    monkeypatch.setattr(loop, "time", clocks)
    inbox.put(OdometryTwist(stamp, stamp, 0.0))
    inbox.put(lambda _: stop.set())
    waited_s = 300.0
    with Agent(site.add_vehicle(vehicle, "hall"), tmp_path, VehicleSettings()) as agent:
        run_live(agent, inbox, bool, stop)
        assert stamp + agent.reporter.shift_s == 1.7e9


def test_a_measurement_that_was_never_queued_has_just_arrived(monkeypatch):
    monkeypatch.setattr(loop, "time", SimpleNamespace(time=lambda: 1000.0, monotonic=lambda: 7.0))
    assert LiveInbox().lag_s(50.0) == 950


def test_a_pose_goes_out_before_any_report_is_made(site, tmp_path):
    with Agent(site.add_vehicle("prompt", "hall"), tmp_path, VehicleSettings()) as agent:
        reported = []
        for time in (1.0, 2.0):
            agent.process(OdometryTwist(time, time, 0.0), lambda _: reported.append(agent.counters["poses"]))
        assert (reported, agent.counters["poses"]) == ([0, 0], 2)


@contextmanager
def running(site, vehicle, folder, inbox, speed=1.0):
    stop = threading.Event()
    with Agent(site.add_vehicle(vehicle, "hall"), folder, VehicleSettings()) as agent:
        thread = threading.Thread(target=run_live, args=(agent, inbox, bool, stop), kwargs={"speed": speed})
        thread.start()
        try:
            yield agent
        finally:
            stop.set()
            thread.join()


def test_health_goes_on_while_the_sensors_are_silent(site, tmp_path):
    inbox = LiveInbox()
    inbox.put(OdometryTwist(1.0, 1.0, 0.0))
    with running(site, "mute", tmp_path, inbox, speed=30):
        assert eventually(lambda: "sensor_outage" in {each["kind"] for each in site.alerts("mute")})


def test_drivers_that_never_start_raise_an_alert_and_may_still_come(site, tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "FIRST_MEASUREMENT_S", 0.0)
    monkeypatch.setattr("server.alerts.vehicle_rules.FIRST_SCAN_GRACE_S", 0.0)
    inbox = LiveInbox()
    with running(site, "deaf", tmp_path, inbox):
        assert "no scan has arrived" in eventually(lambda: site.alerts("deaf"))[0]["reason"]
        inbox.put(OdometryTwist(1.0, 1.0, 0.0))
        assert eventually(lambda: site.poses("deaf"))


@pytest.mark.parametrize(
    ("vehicle", "owner", "step"),
    [("hearing", Uplink, "_receive"), ("storing", Outbox, "add"), ("preparing", ReadyMap, "of")],
)
def test_an_error_on_the_link_thread_stops_no_pose_and_loses_no_report(
    site, tmp_path, monkeypatch, caplog, vehicle, owner, step
):
    inbox, stop, estimates = LiveInbox(), threading.Event(), []
    offer = MapOffer(name="hall", version=1, manifest=prepared().site_map.manifest().hash)
    stamps = [float(second) for second in range(1, 6)]
    monkeypatch.setattr(owner, step, Mock(side_effect=RuntimeError("a bug")))
    with Agent(site.add_vehicle(vehicle, "hall"), tmp_path, VehicleSettings()) as agent:
        agent.pin_map(ReadyMap(offer, prepared()))
        inbox.put(OdometryTwist(stamps[0], stamps[0], 0.0))
        inbox.put(lambda _: agent.flush())
        inbox.put(lambda _: eventually(lambda: "a bug" in caplog.text))
        for stamp in stamps[1:]:
            inbox.put(OdometryTwist(stamp, stamp, 0.0))
        inbox.put(lambda _: stop.set())
        run_live(agent, inbox, estimates.append, stop)
        assert [each.time for each in estimates] == stamps

        monkeypatch.undo()
        eventually(lambda: agent.fetched_version == 1 and not agent.unconfirmed)
    assert len(site.poses(vehicle)) == len(stamps)


def test_a_run_that_waits_for_its_receipts_ends_when_the_link_keeps_failing(site, tmp_path, monkeypatch):
    monkeypatch.setattr(sender, "FIRST_RESTART_S", 0.01)
    monkeypatch.setattr(Outbox, "add", Mock(side_effect=RuntimeError("a bug")))
    with Agent(site.add_vehicle("broken", "hall"), tmp_path, VehicleSettings()) as agent:
        agent.process(OdometryTwist(1.0, 1.0, 0.0))
        with pytest.raises(FleetlocError, match="a bug"):
            agent.wait_until_confirmed(60)
        monkeypatch.undo()
