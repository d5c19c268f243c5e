"""Mistakes of commissioning, written into bags of a simulated drive."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import yaml

from edge.inputs.bag_writer import write_bag
from edge.inputs.recording import open_recording
from edge.measurements import Imu, OdometryPose, Scan
from fleet.geometry import Pose, wrap
from fleet.vehicle import VehicleSettings
from fleetloc.commissioning.inspection.clips import CLIPS_OF_A_KIND, Sampler, SummedMotion
from fleetloc.commissioning.inspection.position import scanner_position
from fleetloc.commissioning.inspection.report import inspect_recording
from fleetloc.commissioning.inspection.scan_motion import ScanMotion
from fleetloc.commissioning.inspection.starter import starter_file
from fleetloc.sim import InertialUnit, Route, Scanner, Simulation, Vehicle, Wheels, corridor
from tests.support.hall import HALL

VEHICLE = Vehicle(
    (Scanner(beams=361, reflector_intensity=None),), Wheels(rate_hz=20), InertialUnit(rate_hz=40)
)
LEVEL = {"roll": 0.0, "yaw": 0.0}
TRUE_MOUNT = {"x": 0.45, "y": 0.12} | LEVEL


@cache
def drive():
    route = Route(HALL.lap().pose(0.0)).straight(3)
    for turn_rad in (0.8, -1.6, 0.8, math.pi):
        route.turn(turn_rad)
    return list(Simulation(HALL.world(), route.straight(3).trajectory(), VEHICLE).arrivals())


def misstated(yaw=0.0, mirrored=False):
    """The scanner faces forward, but the bag's tf says otherwise."""

    @cache
    def stated(geometry):
        beams = Pose(yaw=yaw).transform(geometry.directions)
        return replace(geometry, directions=beams * (1, -1 if mirrored else 1))

    return lambda each: replace(each, geometry=stated(each.geometry)) if isinstance(each, Scan) else each


def moved(x, y):
    @cache
    def stated(geometry):
        return replace(geometry, origin=(geometry.origin[0] + x, geometry.origin[1] + y))

    return lambda each: replace(each, geometry=stated(each.geometry)) if isinstance(each, Scan) else each


def reversed_turns(section):
    def reverse(each):
        if section == "imu" and isinstance(each, Imu):
            return replace(each, gyro=(*each.gyro[:2], -each.gyro[2]))
        if section == "odometry" and isinstance(each, OdometryPose):
            return replace(each, pose=Pose(each.pose.x, -each.pose.y, -each.pose.yaw))
        return each

    return reverse


def late(kind, by_s):
    return lambda each: replace(each, stamp=each.stamp + by_s) if isinstance(each, kind) else each


def scaled(factor):
    def change(each):
        if not isinstance(each, OdometryPose):
            return each
        return replace(each, pose=Pose(each.pose.x * factor, each.pose.y * factor, each.pose.yaw))

    return change


def recorded(tmp_path, *mistakes, arrivals=None):
    arrivals = arrivals or drive()
    for mistake in mistakes:
        arrivals = [(at_s, mistake(each)) for at_s, each in arrivals]
    write_bag(tmp_path / "bag", [(Simulation.start_time + at_s, each) for at_s, each in arrivals])
    return tmp_path / "bag"


def inspected(bag, **settings):
    return inspect_recording(open_recording(bag, VehicleSettings(**settings)))


def suggested(report):
    return {(each["kind"], each["setting"]): each["value"] for each in report["suggestions"]}


def test_a_sound_drive_has_no_finding(tmp_path):
    assert inspected(recorded(tmp_path))["problems"] == []


def test_a_plain_corridor_does_not_pass_for_wrong_odometry(tmp_path):
    route = Route(Pose(100)).straight(8).turn(math.pi).straight(4).trajectory()
    arrivals = list(Simulation(corridor(map_from_corridor=Pose()), route, VEHICLE).arrivals())
    assert inspected(recorded(tmp_path, arrivals=arrivals))["problems"] == []


def test_one_circle_does_not_show_where_the_scanner_sits():
    times = np.arange(41) / 10
    turns = np.column_stack([times[:-1], times[1:], np.full(40, 0.1)])
    chord = 1j * (1 - np.exp(0.4j)) + 0.5 * (np.exp(0.4j) - 1)
    legs = np.array([(times[at], times[at + 4], chord.real, chord.imag, 0.4) for at in range(0, 40, 4)])
    noise = np.random.default_rng(0).normal(0, 0.005, (41, 3)).cumsum(axis=0)
    summed = SummedMotion(times, np.outer(times, (1, 0, 1)) + noise, 0.0)
    assert scanner_position([(ScanMotion(turns, legs, []), summed)], 1, 0.0) is None


def test_too_little_motion_tells_nothing(tmp_path):
    bag = recorded(tmp_path, misstated(math.pi, mirrored=True), arrivals=drive()[:100])
    assert inspected(bag)["problems"] == []


def started_from(report):
    return VehicleSettings(**yaml.safe_load(starter_file(report, VehicleSettings())))


def test_four_mistakes_at_once_are_named_and_the_starter_mends_them_in_one_pass(tmp_path):
    mistakes = misstated(math.pi / 2, mirrored=True), moved(0.2, -0.25), late(Scan, 0.075), scaled(1000)
    bag = recorded(tmp_path, *mistakes)
    report = inspected(bag)
    assert len(report["problems"]) == 5  # Millimetres also show as an impossible speed.
    assert any("upside down" in each for each in report["problems"])
    settings = started_from(report)
    (laser,) = settings.lasers
    assert laser.mount.model_dump(include=set(TRUE_MOUNT)) == pytest.approx(TRUE_MOUNT, abs=0.03)
    assert laser.delay_s == pytest.approx(0.075, abs=0.01)
    assert settings.odometry.scale == 0.001
    assert inspect_recording(open_recording(bag, settings))["problems"] == []


def test_a_scanner_that_faces_backwards_is_blamed_for_sure_as_it_sits_where_stated(tmp_path):
    report = inspected(recorded(tmp_path, misstated(math.pi)))
    assert "unless" not in report["problems"][0]
    assert started_from(report).lasers[0].mount.yaw == pytest.approx(0, abs=0.02)


def test_swapped_wheels_without_a_gyro_do_not_turn_the_scanner_over(tmp_path):
    report = inspected(recorded(tmp_path, reversed_turns("odometry")), imu={"enabled": False})
    assert "unless left and right are swapped" in report["problems"][0]
    assert started_from(report).lasers[0].mount is None


def test_turns_in_degrees_are_named_and_nothing_is_fitted_to_them(tmp_path):
    def in_degrees(each):
        if isinstance(each, Imu):
            return replace(each, gyro=tuple(map(math.degrees, each.gyro)))
        if isinstance(each, OdometryPose):
            return replace(each, pose=each.pose._replace(yaw=math.degrees(each.pose.yaw)))
        return each

    report = inspected(recorded(tmp_path, in_degrees))
    assert any(
        each.startswith("odometry: it turns") and "as /scan sees" in each for each in report["problems"]
    )
    assert suggested(report) == {("imu", "scale"): pytest.approx(math.radians(1), rel=1e-4)}


def test_a_mended_mount_builds_on_the_one_that_was_given(tmp_path):
    report = inspected(recorded(tmp_path), lasers=[{"mount": {"x": 0.45, "roll": math.pi, "yaw": 0.8}}])
    mount = suggested(report)["laser", "mount"]
    assert (mount.get("roll", 0), mount.get("yaw", 0)) == pytest.approx((0, 0), abs=0.02)


def test_a_scanner_turned_by_45_degrees_gets_its_yaw(tmp_path):
    found = suggested(inspected(recorded(tmp_path, misstated(-0.785))))
    assert LEVEL | found.pop(("laser", "mount")) == pytest.approx(TRUE_MOUNT, abs=0.02)
    assert not found


def test_odometry_that_counts_backwards_is_named_beside_a_rear_facing_scanner(tmp_path):
    bag = recorded(tmp_path, scaled(-1))
    report = inspected(bag)
    assert wrap(suggested(report)["laser", "mount"]["yaw"] - math.pi) == pytest.approx(0, abs=0.02)
    assert "odometry.mount: {yaw: 3.1416}" in report["problems"][0]
    assert started_from(report).lasers[0].mount is None
    assert inspected(bag, odometry={"mount": {"yaw": 3.1416}})["problems"] == []


@pytest.mark.parametrize("section", ["odometry", "imu"])
def test_the_one_sensor_that_turns_the_wrong_way_is_named(tmp_path, section):
    report = inspected(recorded(tmp_path, reversed_turns(section)))
    assert report["problems"][-1].startswith(f"{section}: it turns the opposite way to /scan and")
    assert not report["suggestions"]


@pytest.mark.parametrize(("kind", "section", "by_s"), [(Scan, "laser", -0.04), (Imu, "imu", 0.1)])
def test_the_sensor_whose_stamps_are_off_is_the_one_blamed(tmp_path, kind, section, by_s):
    found = suggested(inspected(recorded(tmp_path, late(kind, by_s))))
    assert found == {(section, "delay_s"): pytest.approx(by_s, abs=0.01)}


@pytest.mark.parametrize(("factor", "said"), [(0, "states no beam times"), (1, "states last to first")])
def test_beam_times_that_are_missing_or_in_the_wrong_order_are_mended_by_a_setting(tmp_path, factor, said):
    @cache
    def stated(geometry):
        return replace(geometry, offsets_s=geometry.offsets_s[::-1] * factor)

    def restate(each):
        return replace(each, geometry=stated(each.geometry)) if isinstance(each, Scan) else each

    bag = recorded(tmp_path, restate)
    report = inspected(bag)
    assert said in report["problems"][0]
    sweep_s = suggested(report)["laser", "sweep_s"]
    assert sweep_s == pytest.approx(0.075, abs=0.01)
    assert not inspected(bag, lasers=[{"sweep_s": sweep_s}])["problems"]


def test_the_sample_is_bounded_and_spans_the_recording():
    sampler, scan = Sampler(VehicleSettings()), next(each for _, each in drive() if isinstance(each, Scan))
    for time in (each * 0.4 for each in range(5000)):
        sampler.add(replace(scan, time=time, odometry=Pose(time)))
    starts = [each.scans["scan"][0].time for each in sampler.clips()]
    assert len(starts) == CLIPS_OF_A_KIND
    assert min(starts) < 500 < 1500 < max(starts)


def test_one_pass_mends_a_real_scanner_that_is_upside_down_and_backwards(data):
    settings = started_from(inspected(data / "bags/rplidar/bag"))
    mount = settings.lasers[0].mount
    assert (mount.roll, abs(mount.yaw)) == pytest.approx((math.pi, math.pi), abs=0.03)
    assert inspect_recording(open_recording(data / "bags/rplidar/bag", settings))["problems"] == []


@pytest.mark.parametrize("stated", [(0.0, 0.0), (0.3, 0.0), (0.0, -0.15)])
def test_one_pass_mends_a_real_scanners_beam_order_then_its_delay_then_its_position(data, stated):
    mount = dict(zip("xy", stated, strict=True), yaw=math.pi / 2)
    found = suggested(inspected(data / "bags/turtlebot4/take_2_mcap", lasers=[{"mount": mount}]))
    assert found.pop(("laser", "sweep_s")) == pytest.approx(-0.134, abs=0.01)
    assert found.pop(("laser", "delay_s")) > 0.1
    assert bool(found) == any(stated)
    mended = found.get(("laser", "mount"), mount)
    assert math.hypot(mended.get("x", 0), mended.get("y", 0)) < 0.03
