import math
from dataclasses import replace

import numpy as np
import pytest

from edge import measurements as pt
from edge.measurements import Scan, ScanGeometry
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.cells import cell_index, cells_from_points, means
from fleet.maps.flmap import decode_map, encode_map
from fleetloc.mapping import moments, posed_scan, tracing
from fleetloc.mapping.drawing import draw_map
from fleetloc.mapping.posed_scan import PosedScan, facings
from fleetloc.mapping.posing import Posing
from fleetloc.sim import Route, Scanner, Simulation, Vehicle, box, corridor, person, reflector
from fleetloc.sim.sites import OFF_GRID

FACE_M = 1.9  # of either wall, from the centre line
POSTS = [(6.0, 1.0), (9.0, -1.2), (13.0, 0.9)]
BOX, STANDS_AT = Pose(11.0, 1.2), (8.0, -0.7)


def placed(x, y, yaw=0.0):
    return OFF_GRID.compose(Pose(x, y, yaw))


@pytest.fixture(scope="module")
def survey():
    """Up a corridor and back, after a long wait in sight of a person who leaves only before the return."""
    world = corridor(30.0, 4.0)
    for number, post in enumerate(POSTS):
        world.add(f"post-{number}", reflector(placed(*post)[:2], diameter_m=0.02))
    world.add("box", box(placed(*BOX)))
    world.add("standing", person(Route(placed(*STANDS_AT)).wait(1.0).trajectory()))
    world.add("walking", person(Route(placed(20, -1.55, math.pi)).straight(17, 0.8).trajectory()))
    world.remove("walking", 21.0)
    route = Route(placed(3, 0)).wait(8.0).straight(13).turn(math.pi)
    world.remove("standing", route.time_s)
    simulation = Simulation(world, route.straight(13).trajectory(), Vehicle((Scanner(beams=721),), imu=None))
    seconds = np.arange(0, simulation.trajectory.duration_s, 0.02)
    truth = np.column_stack([simulation.start_time + seconds, simulation.trajectory.poses(seconds)])
    return Posing(list(simulation.measurements()), truth)


@pytest.fixture(scope="module")
def drawn(survey):
    return decode_map(encode_map(draw_map(survey.scans)))


def in_corridor(cells):
    return OFF_GRID.inverse().transform(means(cells))


def on_something_fixed(places):
    x, y = places.T
    on_wall = (np.abs(y) > FACE_M - 0.04) | (np.abs(x - 15) > 14.9 - 0.04)
    on_box = (np.abs(x - BOX.x) < 0.64) & (np.abs(y - BOX.y) < 0.44)
    return on_wall | on_box | (np.linalg.norm(places[:, None] - POSTS, axis=2).min(axis=1) < 0.05)


def test_walls_lie_within_a_fifth_of_a_millimetre_and_face_the_floor(drawn):
    cells = drawn.cells()
    x, y = in_corridor(cells).T
    for side in (-1, 1):
        wall = (side * y > FACE_M - 0.06) & (x > 1) & (x < 29)
        assert np.average(side * y[wall], weights=cells["count"][wall]) == pytest.approx(FACE_M, abs=2e-4)
        grazed = wall & (x > 21)
        assert np.median(Pose(yaw=-OFF_GRID.yaw).transform(cells["facing"][grazed])[:, 1] * -side) > 0.9


def test_people_are_traced_away_and_nothing_fixed_with_them(survey, drawn, monkeypatch):
    monkeypatch.setattr(tracing, "MIN_MISSES", math.inf)
    untraced = on_something_fixed(in_corridor(draw_map(survey.scans).cells()))
    places = in_corridor(drawn.cells())
    assert (~untraced).sum() > 200
    assert on_something_fixed(places).all()
    assert on_something_fixed(places).sum() >= 0.997 * untraced.sum()
    assert np.linalg.norm(places[:, None] - POSTS, axis=2).min(axis=0).max() < 0.02


def test_the_floor_is_free_where_a_person_stood_but_not_inside_things(drawn):
    free = drawn.free_space()
    column, row = (cell_index(OFF_GRID.transform(np.array([STANDS_AT, BOX[:2], (5, 2.05)]))) - free.corner).T
    assert free.mask[row, column].tolist() == [True, False, False]


def test_moments_are_exact_in_a_utm_frame_however_they_are_batched(monkeypatch):
    monkeypatch.setattr(moments, "BATCH_POINTS", 100)
    rng = np.random.default_rng(0)
    points, facing = rng.uniform(-0.3, 0.3, (3000, 2)) + np.array([6e5, -6e6]), rng.uniform(-1, 1, (3000, 2))
    sums = moments.Moments()
    for part in np.split(np.arange(3000), 60):
        sums.add(points[part], facing[part])
    for name in ("ix", "iy", "count", "mean", "cov", "facing"):
        np.testing.assert_allclose(sums.cells()[name], cells_from_points(points, facing)[name], 0, 1e-7)


def test_facings_agree_with_numpy(survey):
    beams = next(survey.scans()).beams()
    ends, expected = beams[:, :2], beams[:, pt.OX : pt.OY + 1] - beams[:, :2]
    for i, end in enumerate(ends):
        sides = [
            side[np.hypot(*side.T) > posed_scan.MIN_ARM_M] for side in (ends[:i][::-1] - end, ends[i:] - end)
        ]
        if all(len(side) and np.hypot(*side[0]) <= posed_scan.MAX_ARM_M for side in sides):
            a, b = sides[0][0], sides[1][0]
            normal = (b - a)[::-1] * (-1, 1) / np.hypot(*(b - a))
            if a @ b < 0 and abs(normal @ a) < posed_scan.MAX_BEND * min(
                np.hypot(*a), np.hypot(*b), posed_scan.BENDING_ARM_M
            ):
                expected[i] = normal * np.sign(normal @ expected[i])
    np.testing.assert_allclose(facings(beams), expected / np.hypot(*expected.T)[:, None], atol=1e-9)


def test_seeing_past_agrees_with_numpy():
    rng, angles = np.random.default_rng(0), np.linspace(-1, 1, 201)
    ranges = rng.uniform(2, 8, 21).repeat(10)[:201]
    beams = PosedScan(Scan(0, 0, "", ScanGeometry.upright(Pose(), angles, 0, 30), ranges), Pose()).beams()
    answers = []
    for bearing, distance in rng.uniform((-0.8, 1), (0.8, 8), (300, 2)):
        along, aside = distance * np.cos(angles - bearing), distance * np.sin(angles - bearing)
        within = np.flatnonzero(np.abs(aside) <= tracing.MARGIN_M + tracing.MARGIN_RAD * along)
        fan = slice(within[0] - 1, within[-1] + 2)
        answers.append((ranges[fan] >= along[fan] + tracing.BEHIND_M).all())
        place = distance * math.cos(bearing), distance * math.sin(bearing)
        assert tracing.sees_past(beams, np.abs(aside).argmin(), *place) == answers[-1]
    assert 0.2 < np.mean(answers) < 0.8


def test_what_cannot_be_a_map_is_refused(survey):
    first = next(survey.scans())
    blind = first._replace(scan=replace(first.scan, ranges=first.scan.ranges * np.nan))
    for scans, words in (
        ([blind], "no scan holds a return"),
        ([first, first._replace(pose=Pose(3e3, 3e3))], "past the limit"),
        ([first._replace(pose=Pose(1e30))], "from the origin"),
    ):
        with pytest.raises(InputError, match=words):
            draw_map(scans.copy)
