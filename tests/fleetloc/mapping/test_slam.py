import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.mapping.recordings import relation_errors
from edge import measurements as pt
from edge.inputs.recording import open_recording
from edge.measurements import Imu, OdometryPose, Scan
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.cells import cells_from_points
from fleet.vehicle import VehicleSettings
from fleetloc.mapping.building import build_by_slam
from fleetloc.mapping.posing import Posing
from fleetloc.mapping.report import quality
from fleetloc.mapping.slam import surface as su
from fleetloc.mapping.slam.graph import Graph, linearize
from fleetloc.mapping.slam.solve import solve
from fleetloc.sim import Route, Scanner, Simulation, Vehicle, Wheels, World, box, corridor, wall
from fleetloc.sim.faults import Injector
from fleetloc.sim.sites import OFF_GRID
from tests.support.hall import HALL

SCANNER = Scanner(beams=361, reflector_intensity=None)
SHORT_SIGHTED = Scanner(beams=361, rate_hz=5, range_max_m=10, reflector_intensity=None)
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


def test_a_gyro_that_reads_in_degrees_does_not_bend_the_drive():
    simulation = Simulation(HALL.world(), HALL.lap(), Vehicle((SCANNER,)))
    spoiled = [
        replace(each, gyro=tuple(map(math.degrees, each.gyro))) if isinstance(each, Imu) else each
        for each in simulation.measurements(30)
    ]
    assert errors_m(simulation, spoiled).max() < 0.2


def test_a_frozen_scanner_neither_holds_the_drive_still_nor_is_drawn():
    simulation = Simulation(HALL.world(), HALL.lap(), Vehicle((SCANNER,)))
    injector = Injector(simulation, "agv")
    injector.inject("scanner_frozen", 6.0, 9.0)
    measurements = list(injector.measurements(12))
    assert errors_m(simulation, measurements).max() < 0.05  # The vehicle drives 4.5 m meanwhile.

    solution = solve(measurements, VehicleSettings(), simulation.start)
    for scans in (solution.scans, Posing(measurements, solution.poses).scans):
        drawn_s = np.array([each.scan.time for each in scans()]) - simulation.start_time
        assert np.diff(drawn_s).max() == pytest.approx(3.0, abs=0.15)


def test_a_bare_corridor_keeps_its_length_with_wheels_that_read_long_and_veer():
    wheels = Wheels(rate_hz=20, radius_errors=(0.05, 0.03))
    route = Route(OFF_GRID.compose(Pose(8.0))).straight(28.0).trajectory()
    simulation = Simulation(corridor(38.0), route, Vehicle((SHORT_SIGHTED,), wheels, None))
    built = build_by_slam(list(simulation.measurements()), VehicleSettings(), (), None, lambda *_: None)
    assert built.poses[-1, 1] == pytest.approx(28.0, abs=0.25)  # The wheels say 29.1 m.
    assert any("bare corridor" in line for line in quality(built)["advice"])


def ring():
    """A corridor round a core of 44 x 18 m. The boxes along it look alike, and lie about 7 m apart."""
    world, rng, corners = World((1.5, 1.5)), np.random.default_rng(0), [(0, 0), (50, 0), (50, 24), (0, 24)]
    things = [box(Pose(25, 12), 44, 18), *(wall(corners[side - 1], corners[side]) for side in range(4))]
    for x in np.arange(3, 47, 7.0):
        things += [box(Pose(x + rng.uniform(-2, 2), y), rng.uniform(0.3, 1), 0.4) for y in (0.25, 23.75)]
    for y in np.arange(3, 21, 7.0):
        things += [box(Pose(x, y + rng.uniform(-2, 2)), 0.4, rng.uniform(0.3, 1)) for x in (0.25, 49.75)]
    for number, thing in enumerate(things):
        world.add(str(number), thing)
    lap = Route(Pose(4, 1.5)).wait(1).drive([(48.5, 1.5), (48.5, 22.5), (1.5, 22.5), (1.5, 1.5), (4, 1.5)])
    return world, lap.trajectory()


def test_a_drive_that_ends_just_as_its_loop_meets_closes_it():
    simulation = Simulation(*ring(), Vehicle((SHORT_SIGHTED,), Wheels(rate_hz=20), None), seed=1)
    kept = [each for at_s, each in simulation.arrivals() if not (isinstance(each, Scan) and 40 < at_s < 55)]
    assert errors_m(simulation, kept).max() < 0.15  # Left open, the end lies 1.3 m off.


def test_a_look_alike_seen_from_one_spot_closes_no_loop():
    scanner = Scanner(beams=181, field_of_view_rad=math.pi, range_max_m=12, reflector_intensity=None)
    simulation = Simulation(*ring(), Vehicle((scanner,), None, None), seed=1)
    assert errors_m(simulation, list(simulation.measurements())).max() < 0.2


def test_far_returns_on_a_wall_become_stubs_whose_cells_hold_their_moments():
    points = np.zeros((3, pt.POINT_COLUMNS))
    points[:, pt.PX], points[:, pt.PY] = (8.0, 10.0, 13.0), 1.5
    points[:, pt.RANGE] = np.hypot(points[:, pt.PX], 1.5)
    surface = su.surface_of(points, np.tile([0.0, -1.0], (3, 1)), 0.01, True)
    from_a_return_m = np.abs(surface[:, su.X, None] - points[:, pt.PX]).min(axis=1)
    assert from_a_return_m.max() == pytest.approx(0.35, abs=0.01)  # The gaps may be doorways.

    rows = su.placed(surface, *OFF_GRID)
    assert rows[:, :2] == pytest.approx(OFF_GRID.transform(surface[:, :2]), abs=1e-5)
    cells, plain = su.cells_of(rows), cells_from_points(rows[:, :2], rows[:, 2:4], rows[:, su.COUNT])
    plain["cov"][:, ::2] += 0.01**2  # The wall is met at a slant, so nearly all of the noise is made up.
    for name in plain.dtype.names:
        assert cells[name] == pytest.approx(plain[name], abs=5e-6)


def test_far_returns_on_things_that_stand_roughly_in_a_row_are_not_joined():
    points = np.zeros((3, pt.POINT_COLUMNS))
    points[:, pt.PX], points[:, pt.PY] = (8.0, 10.7, 13.4), (1.5, 1.7, 1.6)
    points[:, pt.RANGE] = np.hypot(points[:, pt.PX], points[:, pt.PY])
    assert len(su.surface_of(points, np.tile([0.0, -1.0], (3, 1)), 0.01, True)) == 3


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
