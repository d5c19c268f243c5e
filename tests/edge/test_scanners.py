"""However scanners are mounted and however they fail, through written bags and the real reader."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from edge.agent.reporter import Reporter
from edge.inputs.bag_writer import write_bag
from edge.inputs.recording import open_recording
from edge.inputs.scanner_watch import watch_scanners
from edge.measurements import Scan
from fleet.geometry import Pose
from fleet.maps.flmap import write_flmap
from fleetloc.sim import Route, Scanner, Simulation, Vehicle
from tests.support.hall import HALL, drive, prepared

UPRIGHT = Scanner("front", beams=541)
REAR = Scanner("rear", Pose(-0.5, -0.2, math.pi), rate_hz=12.5, beams=361, phase_s=0.037)
SAME_TRACK_M = 0.004


def simulated(*scanners):
    route = Route(HALL.place(18.0, 4.0)).wait(0.5).drive([HALL.junction(1, 0), HALL.junction(1, 0.6)])
    return Simulation(HALL.world(), route.trajectory(), Vehicle(scanners, imu=None))


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    """Writes a bag. `edit(topic, seconds, message)` may change each LaserScan, or return False to drop it."""
    store, write = get_typestore(Stores.ROS2_HUMBLE), Writer.write

    def record(simulation, edit=lambda *_: None):
        def write_edited(writer, connection, time_ns, data):
            if connection.msgtype.endswith("LaserScan"):
                message = store.deserialize_cdr(data, connection.msgtype)
                message.ranges = message.ranges.copy()
                if edit(connection.topic, time_ns / 1e9 - simulation.start_time, message) is False:
                    return
                data = store.serialize_cdr(message, connection.msgtype)
            write(writer, connection, time_ns, data)

        monkeypatch.setattr(Writer, "write", write_edited)
        write_bag(tmp_path / "bag", ((simulation.start_time + s, each) for s, each in simulation.arrivals()))
        return open_recording(tmp_path / "bag")

    return record


def tracked(simulation, measurements=None):
    run = drive(simulation, prepared(), measurements=measurements).between(0.6)
    assert run.states == {"localized"}
    return run


def count_clockwise(topic, seconds, message):
    """The same fan listed from its other end, whose first beam fires last."""
    message.angle_min, message.angle_max = message.angle_max, message.angle_min
    message.angle_increment, message.time_increment = -message.angle_increment, -message.time_increment
    message.ranges, message.intensities = message.ranges[::-1].copy(), message.intensities[::-1].copy()


@pytest.mark.parametrize(
    "change",
    [
        {"upside_down": True},
        {"mount": Pose(-0.6, 0.0, math.pi)},
        {"mount": Pose(0.7, -0.45, -math.pi / 4)},
        {"mount": Pose(-0.6, 0.4, 2.4), "upside_down": True},
    ],
    ids=["upside down", "rear-facing", "off-centre", "all three"],
)
def test_any_mount_gives_the_track_of_an_upright_scanner(recorded, change):
    simulation = simulated(replace(UPRIGHT, **change))
    apart = tracked(simulation, recorded(simulation)).offsets - tracked(simulated(UPRIGHT)).offsets
    assert np.sqrt(np.mean(np.sum(apart**2, axis=1))) < SAME_TRACK_M


def test_a_negative_angle_step_gives_the_same_track(recorded):
    simulation = simulated(UPRIGHT)
    apart = tracked(simulation, recorded(simulation, count_clockwise)).offsets - tracked(simulation).offsets
    assert np.abs(apart).max() < SAME_TRACK_M


def test_two_unsynchronized_scanners_work_together(recorded, caplog):
    simulation = simulated(UPRIGHT, REAR)
    recording = recorded(simulation)
    both = tracked(simulation, watch_scanners(recording, recording.counters))
    assert {each.sensor for each in recording if isinstance(each, Scan)} == {"/front", "/rear"}
    assert both.rmse < SAME_TRACK_M / 2
    assert not caplog.records


def fall_silent(topic, seconds, message):
    return not (topic == "/front" and seconds > 3)


def go_blind(topic, seconds, message):
    if topic == "/front" and seconds > 3:
        message.ranges[:] = 0.0


def send_no_beams(topic, seconds, message):
    if topic == "/front" and seconds > 3:
        message.ranges = message.intensities = message.ranges[:0]


@pytest.mark.parametrize("fault", [fall_silent, go_blind, send_no_beams])
def test_a_lost_scanner_is_named_and_tracking_goes_on(recorded, caplog, fault):
    simulation, reports = simulated(UPRIGHT, REAR), []
    recording, reporter = recorded(simulation, fault), Reporter(10, reports.append)
    measurements = list(watch_scanners(recording, recording.counters))
    assert tracked(simulation, measurements).between(3).rmse < 2 * SAME_TRACK_M
    assert caplog.messages == ["scanner /front is silent or sends only empty scans from 2.9 s"]
    assert recording.counters == {"laser_outages": 1}

    for each in measurements:
        reporter.observe(each)
        reporter.advance(each.time)
    reporter.report_health(None, 0)
    ages_s = {each.name: reports[-1].t - each.last_nonempty for each in reports[-1].sensors if each.name}
    assert ages_s["/front"] > 4
    assert ages_s["/rear"] < 0.2


def test_replay_warns_of_a_scanner_that_is_lost_and_comes_back(recorded, cli, tmp_path):
    simulation = simulated(UPRIGHT, REAR)
    recording = recorded(simulation, lambda topic, seconds, _: not (topic == "/rear" and 2 < seconds < 5))
    write_flmap(tmp_path / "map.flmap", prepared().site_map)
    start = "--start={},{},{}".format(*simulation.start)
    done = cli(
        "replay", recording.path, "--map", tmp_path / "map.flmap", start, "--out", tmp_path / "out.tum"
    )
    assert done.returncode == 0, done.stderr
    assert "scanner /rear is silent" in done.stderr
    assert "scanner /rear is back at 5.0 s" in done.stderr
    assert "/front" not in done.stderr


def test_a_stall_of_the_recorder_is_no_outage(caplog):
    simulation, counters = simulated(UPRIGHT, REAR), {}
    kept = [each for each in simulation.measurements(5) if not 1 < each.time - simulation.start_time < 4]
    assert list(watch_scanners(kept, counters)) == kept
    assert not caplog.records


def test_invalid_returns_are_dropped(recorded):
    invalid = [math.nan, math.inf, -math.inf, 0.0, -1.5, 0.09, 30.0, 65.535]
    spoiled = np.arange(UPRIGHT.beams) % 3 == 0

    def spoil(topic, seconds, message):
        message.range_min = 0.1
        message.ranges[spoiled] = np.resize(invalid, spoiled.sum())

    simulation = simulated(UPRIGHT)
    measurements = list(recorded(simulation, spoil))
    ranges = np.array([each.ranges for each in measurements if isinstance(each, Scan)])
    assert np.isnan(ranges[:, spoiled]).all()
    assert np.isfinite(ranges[:, ~spoiled]).mean() > 0.95
    assert tracked(simulation, measurements).rmse < 2 * SAME_TRACK_M


def test_empty_scans_leave_the_pose_to_odometry(recorded):
    simulation = simulated(UPRIGHT)
    run = drive(simulation, prepared(), measurements=recorded(simulation, go_blind))
    assert run.between(1, 3).states == {"localized"}
    assert run.between(5).states == {"odometry_only"}
    assert run.localizer.counters["empty_scan"] > 40
