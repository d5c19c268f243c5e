import numpy as np
import pytest
from PIL import Image

from edge.filter import layout as at
from edge.maps.prepared import PreparedMap
from edge.measurements import Imu, Scan
from fleet.geometry import Pose
from fleet.maps.load import load_map
from fleetloc.sim import InertialUnit, Route, Scanner, Simulation, Vehicle, World, wall
from tests.support.hall import HALL, drive, prepared


def lap(**options):
    return Simulation(HALL.world(), HALL.lap(), **options)


def test_a_lap_among_people_and_unmapped_pallets_is_tracked_to_millimetres():
    run = drive(lap(), prepared(), 30).between(1)
    assert run.states == {"localized"}
    assert run.rmse < 0.003


@pytest.mark.parametrize("vehicle", [Vehicle(imu=None), Vehicle(wheels=None), Vehicle(wheels=None, imu=None)])
def test_the_laser_tracks_without_wheels_or_imu(vehicle):
    run = drive(lap(vehicle=vehicle), prepared(), 20).between(1)
    assert run.states == {"localized"}
    assert run.rmse < 0.01


def test_the_gyro_bias_is_found():
    simulation = lap()
    at_rest = [each.gyro[2] for each in simulation.measurements(0.99) if isinstance(each, Imu)]
    state = drive(simulation, prepared(), 15).localizer._filter.state
    assert state[at.BIAS_GZ] == pytest.approx(sum(at_rest) / len(at_rest), abs=0.0007)


def test_odometry_carries_the_pose_while_the_laser_is_out():
    simulation = lap()
    kept = [m for s, m in simulation.arrivals(25) if not (isinstance(m, Scan) and 15 < s < 20)]
    run = drive(simulation, prepared(), measurements=kept)
    assert run.between(17, 19.8).states == {"odometry_only"}
    assert run.errors.max() < 0.1
    assert run.between(21).states == {"localized"}


def test_a_run_repeats_exactly():
    assert drive(lap(), prepared(), 3).estimates == drive(lap(), prepared(), 3).estimates


@pytest.mark.parametrize(("scan_hz", "odometry_hz"), [(15, 20), (12.5, 20), (12.5, 10)])
def test_odometry_about_as_slow_as_the_scanner_does_not_bend_the_scans(scan_hz, odometry_hz):
    simulation = lap(vehicle=Vehicle(scanners=(Scanner(beams=361, rate_hz=scan_hz),), imu=None))
    kept, due_s = [], 0.0
    for second, each in simulation.arrivals(10):
        if isinstance(each, Scan) or second >= due_s:
            kept.append(each)
            due_s += (not isinstance(each, Scan)) / odometry_hz
    run = drive(simulation, prepared(), measurements=kept).between(1)
    assert run.states == {"localized"}
    assert run.errors.max() < 0.02


def test_the_covariance_allows_for_walls_that_lie_anywhere_in_a_grids_pixels(tmp_path):
    image = np.zeros((120, 200), np.uint8)
    image[1:-1, 1:-1] = 254
    Image.fromarray(image).save(tmp_path / "room.pgm")
    (tmp_path / "room.yaml").write_text(
        "{image: room.pgm, resolution: 0.05, origin: [0, 0, 0], "
        "negate: 0, occupied_thresh: 0.65, free_thresh: 0.2}"
    )
    world, off_m = World((4.0, 3.0)), 0.015
    corners = [(x + off_m, y) for x, y in [(0.025, 0.025), (9.975, 0.025), (9.975, 5.975), (0.025, 5.975)]]
    for number, corner in enumerate(corners):
        world.add(f"wall-{number}", wall(corners[number - 1], corner, 0.001))
    simulation = Simulation(world, Route(Pose(4, 3, 0)).wait(3).trajectory())
    run = drive(simulation, PreparedMap(load_map(tmp_path / "room.yaml")))
    assert off_m / 2 < abs(run.offsets[-1, 0]) < 2 * run.estimates[-1].covariance[0] ** 0.5 < 0.03


def late_scans(delay_s, duration_s):
    simulation = lap(vehicle=Vehicle(scanners=(Scanner(beams=361),), imu=InertialUnit(rate_hz=1000)))
    arrivals = [(s + delay_s * isinstance(m, Scan), m) for s, m in simulation.arrivals(duration_s)]
    kept = [m for s, m in sorted(arrivals, key=lambda each: each[0]) if s <= duration_s]
    return drive(simulation, prepared(), measurements=kept)


def test_late_scans_are_fused_beside_a_fast_imu():
    run = late_scans(0.6, 8)
    assert run.localizer.counters["too_late"] <= 3
    assert run.between(2).states == {"localized"}
    assert run.between(2).errors.max() < 0.02


def test_scans_that_are_too_late_to_fuse_confirm_nothing():
    run = late_scans(9, 12)
    assert run.localizer.counters["too_late"] >= 25
    assert "localized" not in run.states
