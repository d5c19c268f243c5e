import dataclasses
import math
from collections import Counter

import numpy as np
import pytest

from edge.filter import layout as at
from edge.filter import odometry
from edge.filter.filter import Filter
from edge.filter.observations import POSITION, Observation
from edge.localizer import Localizer
from edge.measurements import CommandedTwist, Imu, OdometryPose, OdometryTwist, Scan
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings
from fleetloc.sim import Route, Scanner, Simulation, Vehicle, World
from tests.support.hall import HALL, drive, prepared

LIGHT = Vehicle(scanners=(Scanner(beams=361, reflector_intensity=None),))


def begun(**settings):
    fusion = Filter(VehicleSettings(**settings), Counter())
    fusion.begin(0.0, Pose(), np.eye(3) * 1e-4)
    return fusion


def blind(route, seed=0):
    return Simulation(World((0.0, 0.0)), route.trajectory(), Vehicle(scanners=()), seed)


def localizer_after(measurements, **options):
    localizer = Localizer(None, VehicleSettings(), start=Pose(), rng=np.random.default_rng(0), **options)
    for each in measurements:
        localizer.process(each)
    return localizer


def test_shuffled_measurements_end_in_the_same_state_as_ordered_ones():
    simulation = blind(Route(Pose()).drive([(3, 0), (3, 3)]))
    ordered = list(simulation.measurements())
    calls = [
        (m.time - simulation.start_time, "add_imu" if isinstance(m, Imu) else "add_odometry_pose", m)
        for m in ordered
    ]
    calls += [(0.25 + k, "observe", simulation.trajectory.pose(0.25 + k).x) for k in range(5)]
    calls = [(time + 1e-5 * n / len(calls), *rest) for n, (time, *rest) in enumerate(calls)]  # No ties.

    def end_of(calls):
        fusion = begun()
        for time, name, value in calls:
            if name == "observe":
                fusion.observe(time, Observation(POSITION, value, 0.01, a=1.0))
            elif name == "add_imu":
                fusion.add_imu(dataclasses.replace(value, time=time))
            else:
                fusion.add_odometry_pose(time, value.pose)
        return np.r_[fusion.state, fusion.covariance.ravel()]

    delays = np.random.default_rng(0).uniform(0, 1.0, len(calls))
    shuffled = [calls[i] for i in np.argsort([call[0] for call in calls] + delays)]
    assert np.array_equal(end_of(shuffled), end_of(sorted(calls, key=lambda call: call[0])))


def test_data_older_than_the_history_is_counted_and_left_out():
    fusion = begun()
    for step in range(1, 700):
        fusion.add_odometry_twist(OdometryTwist(step / 100, step / 100, 1.0, 0.0, 0.0))
    before = fusion.state.copy()
    fusion.observe(0.5, Observation(POSITION, 30.0, 0.01, a=1.0))
    assert np.array_equal(fusion.state, before)
    assert fusion._counters["too_late"] == 1


def test_wheels_alone_teach_the_filter_nothing_about_themselves():
    simulation = blind(Route(Pose()).drive([(30, 0), (30, 30), (0, 30)]))
    localizer = localizer_after(each for each in simulation.measurements() if not isinstance(each, Imu))
    assert [value for value, _ in localizer.calibration().values()] == [0] * 5


def test_a_standing_vehicle_learns_its_gyro_bias_and_does_not_drift():
    simulation = blind(Route(Pose()).wait(30))
    measurements = list(simulation.measurements())
    localizer = localizer_after(measurements)
    bias = np.mean([each.gyro[2] for each in measurements if isinstance(each, Imu)])
    assert localizer._filter.state[at.BIAS_GZ] == pytest.approx(bias, abs=3e-4)
    assert abs(localizer.latest().yaw) < 0.002
    assert localizer.latest().pose.distance(Pose()) < 0.001


@pytest.mark.parametrize(("constrained", "low_m", "high_m"), [(True, 0.0, 0.5), (False, 3.0, math.inf)])
def test_the_no_side_slip_constraint_bounds_the_sideways_doubt(constrained, low_m, high_m):
    fusion = begun(odometry={"no_side_slip": constrained})
    for step in range(1, 251):
        fusion.add_odometry_twist(OdometryTwist(step / 50, step / 50, 1.0, math.nan, 0.0))
    assert low_m < math.sqrt(fusion.covariance[at.Y, at.Y]) < high_m


def test_commands_move_the_pose_within_the_acceleration_limit():
    fusion = begun(command={"max_accel": 0.5})
    for step in range(1, 121):
        fusion.add_command(CommandedTwist(step / 20, step / 20, (1.0, 0.0, 0.0)))
    assert fusion.state[at.X] == pytest.approx(5.0, abs=0.3)  # 1 m in the first 2 s, then 4 m.


def test_commands_yield_to_wheels_that_stand():
    fusion = begun()
    for step in range(1, 121):
        fusion.add_command(CommandedTwist(step / 20, step / 20, (1.0, 0.0, 0.0)))
        fusion.add_odometry_pose(step / 20 + 0.01, Pose())
    assert abs(fusion.state[at.X]) < 0.02


def with_odometry(simulation, change, duration_s):
    """`change` turns the second and the step of each odometry sample into another step."""
    before, pose = Pose(), Pose()
    for each in simulation.measurements(duration_s):
        if isinstance(each, OdometryPose):
            step, before = before.between(each.pose), each.pose
            pose = pose.compose(change(each.time - simulation.start_time, step))
            each.pose = pose
        yield each


def test_a_wheel_that_spins_is_noticed_by_the_gyro_and_does_not_turn_the_pose():
    simulation = blind(Route(Pose()).wait(2).straight(12))
    spin = Pose(0.004, 0, 0.013)
    localizer = localizer_after(
        with_odometry(simulation, lambda s, step: step.compose(spin) if 5 < s < 6 else step, None)
    )
    assert localizer.counters["wheel_slip"] == 1
    assert "gyro_contradicts_wheels" not in localizer.counters
    assert abs(localizer.latest().yaw) < 0.03


def test_wheels_that_spin_together_are_noticed_by_the_laser():
    simulation = Simulation(HALL.world(), HALL.lap(), LIGHT)
    spin = Pose(0.02, 0, 0)
    spun = with_odometry(simulation, lambda s, step: step.compose(spin) if 6 < s < 7 else step, 10)
    run = drive(simulation, prepared(), measurements=spun)
    assert run.localizer.counters["wheel_slip"] >= 1
    assert run.between(1).states == {"localized"}
    assert run.errors.max() < 0.25
    assert run.between(8).errors.max() < 0.02


def test_a_clean_lap_reports_no_fault_and_its_calibration_carries_over():
    simulation = Simulation(HALL.world(), HALL.lap(), LIGHT, seed=3)
    first = drive(simulation, prepared(), 40).localizer
    assert not {"wheel_slip", "gyro_contradicts_wheels"} & set(first.counters)
    wheels = [m for m in simulation.measurements(20) if not isinstance(m, Scan | Imu)]
    fresh, restored = (
        drive(simulation, prepared(), measurements=wheels, start=simulation.start, calibration=each).errors[
            -1
        ]
        for each in (None, first.calibration())
    )
    assert restored < 0.5 * fresh  # The rest is random slip.


@pytest.mark.parametrize("factor", [-1.0, 57.3, 0.0])
def test_a_gyro_that_contradicts_the_wheels_is_reported(factor, caplog):
    simulation = blind(Route(Pose()).wait(1).drive([(4, 0), (4, 4), (0, 4), (0, 0), (4, 0), (4, 4)]))
    wrong = [
        dataclasses.replace(m, gyro=(0.0, 0.0, factor * m.gyro[2])) if isinstance(m, Imu) else m
        for m in simulation.measurements()
    ]
    assert localizer_after(wrong).counters["gyro_contradicts_wheels"] == 1
    assert "gyro contradicts" in caplog.text


@pytest.mark.parametrize("kind", [at.ODOMETRY_POSE, at.WHEELS])
@pytest.mark.parametrize("axis", range(3))
def test_the_odometry_gradient_equals_numerical_slopes(kind, axis):
    rng = np.random.default_rng(axis)
    state, event, arc = rng.normal(0, 0.02, at.STATES + 2), np.zeros(at.EVENT), (0.05, 0.0, 0.02)
    state[at.VX : at.WZ + 1] = 1.0
    event[at.KIND], event[at.VALUES + 3 : at.VALUES + 11] = kind, (at.STATES, 2, *rng.normal(0, 0.05, 6))
    gradient, spare = np.zeros(len(state)), np.zeros(len(state))
    # A scale's gradient is taken from the reading, so it is exact where the reading and the state agree.
    state[[at.CRAB, at.SWING, at.TURN_BIAS]] = 0.0
    state[at.TRAVEL + axis] = arc[axis] / (1 + state[at.TURN_SCALE if axis == 2 else at.SCALE])
    odometry._innovation(state, event, arc, axis, False, gradient)
    numerical = [
        odometry._innovation(state - step, event, arc, axis, False, spare)
        - odometry._innovation(state + step, event, arc, axis, False, spare)
        for step in 1e-6 * np.eye(len(state))
    ]
    assert gradient == pytest.approx(np.array(numerical) / 2e-6, abs=1e-6)
