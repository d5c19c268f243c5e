import itertools
import math

import numpy as np
import pytest

from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from edge.measurements import PoseFix, Scan
from fleet.geometry import Pose
from fleet.maps.site_map import SiteMap
from fleet.vehicle import VehicleSettings
from fleetloc.sim import Route, Scanner, Simulation, Vehicle, Warehouse, World, box, corridor, ideal_map, wall
from tests.support.hall import HALL, drive, prepared

PLAIN = Vehicle(scanners=(Scanner(beams=361, reflector_intensity=None),))
TWINS = Warehouse(length_m=28, width_m=28, identical_aisles=True, reflectors=False, pallets=8, people=4)
AISLE = Pose(*HALL.junction(0.3, 1), HALL.map_from_hall.yaw)


def run_of(world, route, seed=0, vehicle=PLAIN):
    return Simulation(world, route.trajectory() if isinstance(route, Route) else route, vehicle, seed)


def assert_never_wrongly_localized(run):
    trusted = np.array([each.state == "localized" for each in run.estimates])
    assert run.errors[trusted].max(initial=0) < 0.1


def changes_of_state(run):
    return [str(state) for state, _ in itertools.groupby(each.state for each in run.estimates)]


def twin_rooms(floor=(2.0, 1.5)):
    """Two corridors with the same alcoves. Only the southern one has a pillar, beyond a bend."""
    world = World(floor)
    outline = [(0, 0), (6, 0), (6, -1), (8, -1), (8, 0), (16, 0), (16, 12), (13, 12), (13, 3), (0, 3), (0, 0)]
    for south in (0, 20):
        for number, (a, b) in enumerate(itertools.pairwise(outline)):
            world.add(f"wall-{south}-{number}", wall((a[0], a[1] + south), (b[0], b[1] + south)))
    world.add("pillar", wall((13.1, 8), (14.2, 8), 0.5))
    return world


def twin_map():
    halves = [ideal_map(twin_rooms((2.0, y))).cells() for y in (1.5, 21.5)]
    return PreparedMap(SiteMap.from_cells(np.concatenate(halves)))


def test_clutter_on_a_third_of_the_beams_lowers_match_and_nothing_else():
    world, rng = HALL.world(), np.random.default_rng(0)
    for number, along in enumerate(np.arange(-3, 12, 2.2)):
        world.add(
            f"crate-{number}",
            box(AISLE.compose(Pose(along, 1.0 * (-1) ** number, rng.normal(0, 0.1))), 1.2, 0.6),
        )
    run = drive(run_of(world, Route(AISLE).wait(1).straight(8)), prepared()).between(0.5)
    assert run.states == {"localized"}
    assert np.mean([each.match for each in run.estimates]) < 0.7
    assert run.errors.max() < 0.02


@pytest.mark.parametrize("to", [Pose(10, 0, 0), Pose(8.7, -5, 0), Pose(8.7, 5, 3.0), Pose(-6, 6, -1.5)])
def test_a_vehicle_that_is_carried_off_says_so_and_is_found_again(to):
    route = Route(AISLE).wait(3).carry(AISLE.compose(to)).wait(1).straight(3).wait(6)
    run = drive(run_of(HALL.world(), route), prepared())
    assert run.between(3, 5).states != {"localized"}
    assert_never_wrongly_localized(run.between(5))
    assert run.between(13).states == {"localized"}
    assert run.estimates[-1].epoch > run.between(0, 2.9).estimates[-1].epoch
    assert len(changes_of_state(run)) <= 5


@pytest.mark.parametrize("moved", [Pose(), Pose(0.8, 0, 0), Pose(0, 5, 0), Pose(9, 0, 3.0)])
def test_a_saved_pose_counts_only_where_scans_confirm_it(moved):
    run = drive(run_of(HALL.world(), Route(AISLE.compose(moved)).wait(3)), prepared(), saved=AISLE)
    assert run.estimates[0].state == "starting"
    assert run.estimates[-1].state == "localized"
    assert_never_wrongly_localized(run)


@pytest.mark.parametrize("error", [Pose(1, 0, 0), Pose(0, -1, 0), Pose(-0.7, 0.7, 0.2), Pose(6, 0, 0), None])
def test_a_start_pose_that_is_wrong_or_missing_converges(error):
    run = drive(run_of(HALL.world(), Route(AISLE).wait(5)), prepared(), start=error and AISLE.compose(error))
    assert run.estimates[-1].state == "localized"
    assert_never_wrongly_localized(run)


@pytest.mark.parametrize("saved", [None, Pose(2, 21.5, 0)])
def test_twins_stay_ambiguous_until_something_tells_them_apart(saved):
    world = twin_rooms()
    route = Route(Pose(2, 1.5, 0)).wait(5).drive([(14.8, 1.5), (14.8, 10)]).wait(4)
    run = drive(run_of(world, route), twin_map(), saved=saved)
    assert run.between(0.5, 11).states == {"ambiguous"}
    assert run.between(1, 11).estimates[-1].covariance[3] > 10
    assert run.estimates[-1].state == "localized"
    assert_never_wrongly_localized(run)


def test_a_search_radius_settles_twins_by_the_saved_pose():
    world, place = twin_rooms(), Pose(2, 1.5, 0)
    near = VehicleSettings(search_radius_m=3)
    run = drive(run_of(world, Route(place).wait(2)), twin_map(), saved=place, settings=near)
    assert run.estimates[-1].state == "localized"
    assert_never_wrongly_localized(run)


@pytest.mark.parametrize("seed", range(20))
def test_identical_racks_cause_no_hop(seed):
    aisle = 1 + seed % 3
    route = Route(Pose(*TWINS.junction(0, aisle - 1), math.pi / 2)).wait(0.5)
    route.drive([TWINS.junction(0, aisle), TWINS.junction(0.7, aisle)])
    run = drive(run_of(TWINS.world(), route, seed), prepared(TWINS)).between(0.5)
    assert run.states == {"localized"}
    assert run.errors.max() < 0.05


def test_covariance_grows_along_a_corridor_only():
    world = corridor(150.0, 3.0, Pose(0.03, 0.02, 0.0))
    simulation = run_of(world, Route(Pose(50, 0.2, 0)).wait(1).straight(40))
    run = drive(simulation, PreparedMap(ideal_map(world)))
    early, late = run.between(2).estimates[0], run.estimates[-1]
    assert late.covariance[0] > 2 * early.covariance[0]
    assert late.covariance[3] < 0.01**2
    assert abs(run.offsets[-1, 0]) < min(3 * math.sqrt(late.covariance[0]), 0.5)
    assert np.abs(run.between(1).offsets[:, 1]).max() < 0.01


@pytest.mark.parametrize("route", [Route(AISLE).wait(1).turn(10 * math.tau, 2.0), Route(AISLE).wait(600)])
def test_spinning_or_parking_among_people_does_not_move_the_estimate(route):
    slow = Vehicle(scanners=(Scanner(beams=361, rate_hz=5, reflector_intensity=None),), imu=None)
    run = drive(run_of(HALL.world(), route, vehicle=slow), prepared()).between(1)
    assert run.states == {"localized"}
    assert run.errors.max() < 0.01


def test_a_scanner_that_is_covered_now_and_then_never_means_lost():
    simulation = run_of(HALL.world(), HALL.lap())
    measurements = list(simulation.measurements(25))
    for each in measurements:
        second = each.time - simulation.start_time
        if isinstance(each, Scan) and (second % 2 > 1.3 or 12 < second < 17):
            each.ranges[:] = 0.25
    run = drive(simulation, prepared(), measurements=measurements)
    assert changes_of_state(run) == ["starting", "localized", "odometry_only", "localized"]
    assert run.errors.max() < 0.1


@pytest.mark.parametrize("gap_m", [0.03, 0.08, 0.2])
def test_a_sheet_before_the_nearest_wall_does_not_shift_the_stop(gap_m):
    world, y = HALL.world(), 0.1 + gap_m
    world.add("sheet", wall(HALL.place(8, y)[:2], HALL.place(20, y)[:2], 0.004))
    route = Route(HALL.place(8, 4)).wait(1).dock(HALL.place(14, 2.2, -math.pi / 2), 1.0)
    run = drive(run_of(world, route, vehicle=Vehicle()), prepared())
    assert run.between(1).states == {"localized"}
    assert run.errors[-1] < 0.002


def test_particles_alone_track_a_lap():
    run = drive(
        run_of(HALL.world(), HALL.lap()), prepared(), 20, settings=VehicleSettings(tracker="particles")
    )
    assert run.between(1).states == {"localized"}
    assert run.between(1).rmse < 0.02


def test_hypotheses_do_not_outlive_a_search_that_pose_fixes_ended():
    """The first search has no pose, and finds both twins. The second must keep within the search radius."""
    simulation = run_of(twin_rooms(), Route(Pose(2, 1.5, 0)).wait(15).carry(Pose(4, 1.2, 0.9)).wait(6))
    measurements = []
    for second, each in simulation.arrivals():
        if isinstance(each, Scan) and 3 < second < 13:
            measurements.append(PoseFix(each.time, each.stamp, simulation.truth(each.time), 0.01, 0.01))
        else:
            measurements.append(each)
    near = VehicleSettings(search_radius_m=3)
    run = drive(simulation, twin_map(), measurements=measurements, settings=near, start=None)
    assert run.between(1, 3).states == {"ambiguous"}
    assert run.between(14, 14.9).states == {"localized"}
    assert run.between(19).states == {"localized"}
    assert run.between(19).errors.max() < 0.1


def test_relocalize_before_the_first_measurement_distrusts_the_start_pose():
    simulation = run_of(twin_rooms(), Route(Pose(2, 1.5, 0)).wait(2))
    localizer = Localizer(None, VehicleSettings(), start=simulation.start, rng=np.random.default_rng(0))
    localizer.set_map(twin_map())
    localizer.relocalize()
    estimates = [each for each in map(localizer.process, simulation.measurements()) if each]
    assert estimates[-1].state == "ambiguous"
