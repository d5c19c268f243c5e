import math

import numpy as np
import pytest

from edge.measurements import Imu, OdometryPose, Scan
from fleet.geometry import Pose, wrap
from fleetloc.sim import InertialUnit, Route, Scanner, Simulation, Vehicle, Warehouse, Wheels, World, wall

HALL = Warehouse(people=0)
STILL = Route(HALL.lap().pose(0)).wait(1).trajectory().repeating()
EXACT_WHEELS = {"radius_errors": (0.0, 0.0), "track_error": 0.0, "slip_sigma": 0.0}


def readings(sensor, trajectory, duration_s=None, seed=0, world=None):
    vehicle = Vehicle(
        (sensor,) if isinstance(sensor, Scanner) else (),
        sensor if isinstance(sensor, Wheels) else None,
        sensor if isinstance(sensor, InertialUnit) else None,
    )
    simulation = Simulation(world or World((0, 0)), trajectory, vehicle, seed, start_time=0.0)
    return list(simulation.measurements(duration_s))


def test_ranges_scatter_by_ten_millimetres_about_the_truth():
    world = HALL.world()
    exact = readings(Scanner(range_sigma_m=0), STILL, 0.1, world=world)[0].ranges
    errors = np.array([scan.ranges for scan in readings(Scanner(), STILL, 2, world=world)]) - exact
    assert np.nanstd(errors) == pytest.approx(0.010, rel=0.03)
    assert abs(np.nanmean(errors)) < 0.0003


@pytest.mark.parametrize("upside_down", [False, True])
def test_a_wall_is_straight_only_when_each_beam_is_placed_at_its_own_time(upside_down):
    world = World((0, 0))
    world.add("wall", wall((20.1, -9), (20.1, 9)))
    trajectory = Route(Pose()).straight(18).trajectory()
    scan = readings(Scanner(range_sigma_m=0, upside_down=upside_down), trajectory, 11, world=world)[-1]
    ahead_m = scan.geometry.origin[0] + scan.ranges * scan.geometry.directions[:, 0]
    fired_at_m = trajectory.poses(scan.time + scan.geometry.offsets_s)[:, 0]
    assert np.nanmax(np.abs(fired_at_m + ahead_m - 20)) < 1e-6
    assert np.nanmax(ahead_m) - np.nanmin(ahead_m) > 0.04


def test_only_reflectors_are_bright():
    world = HALL.world()
    scan = readings(Scanner(), STILL, 0.1, world=world)[0]
    points = STILL.pose(0).transform(scan.geometry.origin + scan.ranges[:, None] * scan.geometry.directions)
    reflectors = np.array([item.pose[:2] for item in world.items().values() if item.kind == "reflector"])
    nearest_m = np.linalg.norm(points[:, None] - reflectors, axis=2).min(axis=1)
    bright = scan.intensities > 1000
    assert bright.sum() >= 5
    assert nearest_m[bright].max() < 0.09
    assert bright[nearest_m < 0.05].all()


def test_faultless_wheels_add_up_to_the_true_path():
    lap = HALL.lap()
    for odometry in readings(Wheels(**EXACT_WHEELS), lap)[::100]:
        assert lap.pose(0).compose(odometry.pose).distance(lap.pose(odometry.time)) < 0.001


def test_wheel_radii_are_off_by_up_to_one_percent_and_the_track_by_up_to_two():
    trajectory = Route(Pose()).straight(0.2).wait(0.1).turn(0.3).wait(0.1).trajectory()
    radius_errors, track_errors = [], []
    for seed in range(100):
        twists = readings(Wheels(slip_sigma=0, as_twist=True), trajectory, seed=seed)
        straight = np.array([trajectory.pose(each.time).yaw == 0 for each in twists])
        steps = np.array([(each.vx, each.wz) for each in twists]) / 50
        (forward_m, veer), (_, turn) = steps[straight].sum(axis=0), steps[~straight].sum(axis=0)
        track_scale = forward_m / 0.2 * 0.3 / turn
        track_errors.append(track_scale - 1)
        radius_errors += [(forward_m + side * veer * 0.3 * track_scale) / 0.2 - 1 for side in (-1, 1)]
    assert 0.009 < np.abs(radius_errors).max() <= 0.0101
    assert 0.018 < np.abs(track_errors).max() <= 0.0201


def test_each_wheel_slips_by_one_percent():
    wheels = Wheels(radius_errors=(0.0, 0.0), track_error=0.0, as_twist=True)
    cruising = readings(wheels, Route(Pose()).straight(90).trajectory())[250:-250]
    left = np.array([each.vx - each.wz * 0.3 for each in cruising]) / 1.5
    assert left.std() == pytest.approx(0.01, rel=0.05)
    assert left.mean() == pytest.approx(1, abs=0.001)


def test_wheels_do_not_count_being_carried():
    carried = Route(Pose()).wait(0.5).carry(Pose(5, 2, 1), 2).carry(Pose(9, 9, 0)).wait(0.5).trajectory()
    assert readings(Wheels(), carried)[-1].pose == pytest.approx(Pose(), abs=1e-9)


def test_gyro_has_the_stated_rate_noise_and_bias():
    samples = readings(InertialUnit(), STILL, 20)
    gyro = np.array([each.gyro for each in samples])
    assert np.diff([each.time for each in samples]) == pytest.approx(0.01)
    assert gyro.std(axis=0) == pytest.approx(0.002, rel=0.05)
    assert np.abs(gyro.mean(axis=0)) == pytest.approx(0.005, abs=0.0003)


def test_gyro_bias_walks_by_the_stated_amount_in_a_minute():
    minutes = readings(InertialUnit(rate_hz=2, gyro_sigma_rad_s=0), STILL, 100 * 60)[::120]
    assert np.diff([each.gyro for each in minutes], axis=0).std() == pytest.approx(0.0002, rel=0.12)


def test_a_faultless_imu_off_the_centre_integrates_to_its_true_path():
    trajectory = Route(Pose()).drive([(6, 0), (6, 6)]).turn(1).trajectory()
    samples = readings(InertialUnit(100, (0.4, -0.2, 0.0), 0, 0, 0, 0, 0, 0), trajectory)
    rate = np.array([each.gyro[2] for each in samples])
    yaw = (np.cumsum(rate) - rate / 2) / 100
    accel = np.array([complex(*each.accel[:2]) for each in samples]) * np.exp(1j * yaw)
    moved = np.cumsum(accel).sum() / 100**2
    end = trajectory.pose(math.inf).compose(Pose(0.4, -0.2))
    assert abs(wrap(yaw[-1] - end.yaw)) < 1e-4
    assert abs(complex(0.4, -0.2) + moved - complex(end.x, end.y)) < 0.01


def numbers(vehicle, seed):
    found = {Scan: [], OdometryPose: [], Imu: []}
    for each in Simulation(Warehouse().world(), HALL.lap(), vehicle, seed).measurements(2):
        field = {Scan: "ranges", OdometryPose: "pose", Imu: "gyro"}[type(each)]
        found[type(each)].append(getattr(each, field))
    return [np.array(each).tobytes() for each in found.values()]


def test_a_seed_repeats_exactly_and_another_changes_every_sensor():
    first = numbers(Vehicle(), 3)
    assert numbers(Vehicle(), 3) == first
    assert all(a != b for a, b in zip(numbers(Vehicle(), 4), first, strict=True))


def test_removing_a_sensor_leaves_the_noise_of_the_others():
    assert numbers(Vehicle(imu=None), 3)[:2] == numbers(Vehicle(), 3)[:2]


def test_measurements_do_not_give_away_the_place_in_the_map():
    def sensed(map_from_hall):
        hall = Warehouse(map_from_hall=map_from_hall)
        return list(Simulation(hall.world(), hall.lap()).measurements(3))

    for here, there in zip(sensed(Pose()), sensed(Pose(100, -40, 2)), strict=True):
        for field in set(here.__slots__) - {"geometry", "sensor"}:
            assert getattr(here, field) == pytest.approx(getattr(there, field), abs=1e-5, nan_ok=True)


def test_a_scan_arrives_after_its_last_beam_and_is_stamped_at_its_first():
    simulation = Simulation(HALL.world(), HALL.lap())
    arrivals = list(simulation.arrivals(1))
    assert np.diff([at_s for at_s, _ in arrivals]).min() >= 0
    delays_s = [
        simulation.start_time + at_s - each.stamp for at_s, each in arrivals if isinstance(each, Scan)
    ]
    assert delays_s == pytest.approx([0.075] * 10, abs=1e-6)
