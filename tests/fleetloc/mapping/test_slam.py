import numpy as np
import pytest

from benchmarks.mapping.recordings import relation_errors
from edge.inputs.recording import open_recording
from edge.measurements import OdometryPose, Scan
from edge.settings import VehicleSettings
from fleet.errors import InputError
from fleet.geometry import Pose
from fleetloc.mapping.slam.graph import Graph, linearize
from fleetloc.mapping.slam.solve import solve
from fleetloc.sim import Scanner, Simulation, Vehicle
from tests.support.hall import HALL

SCANNER = Scanner(beams=361, reflector_intensity=None)
STIFF = np.diag([1e4, 1e4, 1e5])


def errors_m(simulation, measurements):
    poses = solve(measurements, VehicleSettings(), simulation.start).poses
    assert len(poses) == sum(isinstance(each, Scan) for each in measurements)
    return np.hypot(
        *(poses[:, 1:3] - simulation.trajectory.poses(poses[:, 0] - simulation.start_time)[:, :2]).T
    )


@pytest.mark.parametrize("vehicle", [Vehicle((SCANNER,)), Vehicle((SCANNER,), None, None)])
def test_a_lap_is_solved_with_and_without_odometry(vehicle):
    simulation = Simulation(HALL.world(), HALL.lap(), vehicle)
    assert errors_m(simulation, list(simulation.measurements())).max() < 0.05


def test_a_search_closes_a_loop_that_drifted_while_the_laser_was_out():
    simulation = Simulation(HALL.world(), HALL.lap(2), Vehicle((SCANNER,), imu=None), seed=1)
    kept = [
        each for second, each in simulation.arrivals(75) if not (isinstance(each, Scan) and 14 < second < 34)
    ]
    assert errors_m(simulation, kept).max() < 0.05


def test_a_recording_without_scans_is_refused():
    with pytest.raises(InputError, match="no laser scan"):
        solve([OdometryPose(0.0, 0.0, Pose())], VehicleSettings(), Pose())


def test_the_start_of_intel_meets_its_relations(data):
    folder = data / "carmen" / "intel"
    scans = [each for each in open_recording(folder / "intel.clf.bz2") if isinstance(each, Scan)][:2500]
    poses, relations = solve(scans, VehicleSettings(), Pose()).poses, np.loadtxt(folder / "intel.relations")
    relations = relations[relations[:, :2].max(axis=1) < poses[-1, 0]]
    assert (np.ptp(relations[:, :2], axis=1) > 200).any()  # They span the first loop.
    assert relation_errors(poses, relations).mean() < 0.022


def test_the_graph_survives_a_false_closure():
    step, graph, rng = Pose(1.0, 0.0, np.pi / 20), Graph(), np.random.default_rng(0)
    truth, graph.poses = [Pose()], [Pose()]
    for number in range(1, 60):
        measured = step.compose(Pose(*rng.normal(0, [0.01, 0.01, 0.003])))
        truth.append(truth[-1].compose(step))
        graph.poses.append(graph.poses[-1].compose(measured))
        graph.link(number - 1, number, measured, STIFF, loop=False)
    for number in range(40, 60, 3):
        graph.link(number - 40, number, Pose(), STIFF, loop=True)
    graph.link(10, 30, Pose(), STIFF, loop=True)
    assert graph.optimize(slack=16.0) == pytest.approx(1 / 8)
    assert max(one.distance(other) for one, other in zip(graph.poses, truth, strict=True)) < 0.15


def test_the_edges_slopes_equal_numerical_ones():
    poses, step = np.random.default_rng(1).normal(size=(1, 6)), np.zeros((1, 3))

    def error(at):
        return linearize(at[:, :3], at[:, 3:], step)[0][0]

    numerical = [(error(poses + nudge) - error(poses - nudge)) / 2e-6 for nudge in 1e-6 * np.eye(6)]
    assert linearize(poses[:, :3], poses[:, 3:], step)[1][0] == pytest.approx(
        np.transpose(numerical), abs=1e-6
    )
