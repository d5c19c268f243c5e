import pytest

from edge.fusion import layout as at
from edge.measurements import Imu, Scan
from fleetloc.sim import Simulation, Vehicle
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
