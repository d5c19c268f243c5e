import dataclasses

import numpy as np
import pytest

from edge.measurements import Scan
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.reflector import Reflector
from fleet.vehicle.vehicle import Reflectors
from fleetloc.mapping.posed_scan import PosedScan
from fleetloc.mapping.reflectors import find_reflectors
from fleetloc.mapping.surveying import check_survey, require_same_frame, survey_frame
from fleetloc.sim import Route, Simulation, Vehicle, World, person, reflector, wall

POSTS = {(2.0, 2.5): 0.09, (5.0, -2.0): 0.05, (7.0, 2.0): 0.15}
FRAME = Pose(512_000.0, 6_400_000.0, 2.1)


def room():
    world, corners = World((0, 0)), [(-2, -4), (11, -4), (11, 4), (-2, 4)]
    for n in range(4):
        world.add(f"wall-{n}", wall(corners[n - 1], corners[n]))
    for place, diameter_m in POSTS.items():
        world.add(str(place), reflector(place, diameter_m))
    return world


def posed(world):
    simulation = Simulation(world, Route(Pose()).straight(7.0).trajectory(), Vehicle(wheels=None, imu=None))
    scans = []
    for scan in (each for each in simulation.measurements() if isinstance(each, Scan)):
        first, last = (simulation.truth(scan.stamp + scan.geometry.offsets_s[k]) for k in (0, -1))
        scans.append(PosedScan(scan, first, np.array([Pose(), first.between(last)])))
    return scans


def assert_just_the_posts(scans):
    found = sorted(find_reflectors(lambda: scans, Reflectors()), key=lambda each: each.x)
    assert len(found) == len(POSTS)
    assert places(found) == pytest.approx(np.array(list(POSTS)), abs=0.003)
    assert [each.diameter for each in found] == pytest.approx(list(POSTS.values()), abs=0.006)


def places(reflectors):
    return np.array([(each.x, each.y) for each in reflectors])


def named(points, prefix="S"):
    return [Reflector(id=f"{prefix}{n}", x=x, y=y) for n, (x, y) in enumerate(np.asarray(points).tolist())]


def scattered(count, seed=0):
    return np.random.default_rng(seed).uniform(0, 8 * count**0.5, (count, 2))


def test_centres_and_diameters_are_found_to_millimetres():
    assert_just_the_posts(posed(room()))


def test_vests_and_a_reflector_that_was_taken_away_are_left_out():
    world = room()
    world.add("standing", person(Route(Pose(9, -2.5)).wait(20).trajectory(), vest=True))
    world.add("walking", person(Route(Pose(9, 1, 3.14)).straight(6, 0.8).trajectory(), vest=True))
    world.add("loose", reflector((6.5, -3.0)))
    world.remove("loose", at_s=3.0)
    assert_just_the_posts(posed(world))


@pytest.mark.parametrize("half_angle_rad", [0.05, 0.25])
def test_a_glint_on_a_wall_is_left_out(half_angle_rad):
    def glinting(each):
        beams, intensities = each.beams(), each.scan.intensities.copy()
        square_on = np.abs(beams[:, 0] - beams[:, 2]) < half_angle_rad * beams[:, 5]
        spot = np.hypot(beams[:, 0] - 4, beams[:, 1] - 3.9) < 0.05
        intensities[beams[square_on & spot, 6].astype(int)] = 4000
        return each._replace(scan=dataclasses.replace(each.scan, intensities=intensities))

    assert_just_the_posts([glinting(each) for each in posed(room())])


@pytest.mark.parametrize(("seen", "surveyed"), [(slice(0, 8), slice(None)), (slice(None), slice(0, 5))])
def test_a_part_matches_the_whole_without_ids(seen, surveyed):
    points = scattered(150)
    noisy = points + np.random.default_rng(1).normal(0, 0.003, points.shape)
    frame = survey_frame(named(noisy[seen][::-1]), named(FRAME.transform(points[surveyed])))
    assert np.abs(frame.transform(points[:5]) - FRAME.transform(points[:5])).max() < 0.01


def test_a_moved_reflector_does_not_pull_the_frame_and_every_difference_is_named():
    points = scattered(12)
    survey, found = named(FRAME.transform(points[1:]), "F"), points[:-1].copy()
    found[3, 0] += 0.1
    check = check_survey(named(survey_frame(named(found), survey).transform(found)), survey)
    misses = {name: np.hypot(*each) for name, each in check.residuals.items()}
    assert misses.pop("F2") == pytest.approx(0.1, abs=0.001)
    assert max(misses.values()) < 0.001
    assert check.missed == ["F10"]
    assert places(check.unsurveyed) == pytest.approx(FRAME.transform(points[:1]), abs=0.001)
    assert len({each.id for each in check.reflectors}) == 12


def test_another_site_a_mirror_image_and_other_units_are_refused():
    points = scattered(20)
    for other in (scattered(20, seed=1), points[:, ::-1], points * 1000):
        with pytest.raises(InputError, match="does not match"):
            survey_frame(named(points), named(other))
    with pytest.raises(InputError, match="shows no reflectors"):
        survey_frame([], named(points))
    with pytest.raises(InputError, match="frame of --poses"):
        require_same_frame(named(points), named(FRAME.transform(points)))


def test_a_repeating_pattern_is_refused_unless_the_start_is_roughly_known():
    grid = np.array([(6.0 * i, 4.0 * j) for i in range(8) for j in range(3)])
    found, survey = named(grid[6:15]), named(FRAME.transform(grid))
    with pytest.raises(InputError, match="ways"):
        survey_frame(found, survey)
    assert survey_frame(found, survey, FRAME.compose(Pose(0.6, -0.5, 0.1))).distance(FRAME) < 0.001
