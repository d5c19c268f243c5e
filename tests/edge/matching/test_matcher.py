import numpy as np
import pytest

from edge.maps import rays
from edge.maps import surfels as sf
from edge.maps.field import build_field
from edge.matching import patches, solve
from edge.matching import residuals as rs
from edge.matching.likelihood import likelihood
from edge.matching.matcher import match
from edge.measurements import Scan, ScanGeometry
from edge.scan.points import PATH_KNOTS, deskew, pieces
from fleet.geometry import Pose
from fleet.maps.cells import CELL_M, cells_from_points
from fleet.maps.site_map import SiteMap
from fleetloc.sim import corridor, ideal_map
from tests.support.hall import HALL, prepared, standing_points

PLACE = HALL.place(6.0, 4.2, 0.4)


@pytest.mark.parametrize("offset", [Pose(0.3, 0, 0), Pose(-0.2, 0.2, 0.05), Pose(0, 0, -0.1)])
def test_a_rough_guess_converges_to_millimetres(offset):
    found = match(prepared().field, standing_points(HALL.world(), PLACE), PLACE.compose(offset))
    assert found.pose.distance(PLACE) < 0.003
    assert found.pinned == 3


def test_a_wrong_place_is_seen_through_and_the_right_one_is_not():
    points = standing_points(HALL.world(), PLACE)
    assert (
        likelihood(prepared().field, pieces(points), match(prepared().field, points, PLACE).pose).support
        > 100
    )
    assert (
        likelihood(
            prepared().field, pieces(points), match(prepared().field, points, HALL.place(12.0, 9.0, 1.4)).pose
        ).support
        < -100
    )


def test_a_corridor_leaves_its_own_direction_open():
    site = Pose(3.0, 1.0, 0.3)
    world, place = corridor(80.0, 3.0, site), site.compose(Pose(40.0, 0.4, 0.1))
    found = match(build_field(ideal_map(world)), standing_points(world, place), place)
    along, across = np.array([np.cos(0.3), np.sin(0.3), 0]), np.array([-np.sin(0.3), np.cos(0.3), 0])
    assert found.pinned == 2
    assert across @ found.information @ across > 1e4 * (along @ found.information @ along)


def test_a_surfel_of_a_straight_wall_equals_the_wall():
    rng = np.random.default_rng(0)
    wall = Pose(1.0, 2.0, 0.5)
    points = wall.transform(np.column_stack([rng.uniform(0, 5, 20_000), rng.normal(0, 0.01, 20_000)]))
    normal = np.array([-np.sin(0.5), np.cos(0.5)])
    field = build_field(SiteMap.from_cells(cells_from_points(points, np.tile(normal, (len(points), 1)))))
    lines = field.surfels[field.surfels[:, sf.ALONG] >= sf.ENDLESS]
    assert len(lines) > 0.9 * len(field.surfels)
    assert (lines[:, sf.NX : sf.NY + 1] @ normal).min() > 0.999
    assert np.abs((lines[:, :2] + field.origin - wall[:2]) @ normal).max() < 0.003
    assert field.thickness_m == pytest.approx(0.01, rel=0.1)


def test_deskewing_equals_its_numpy_twin():
    geometry = ScanGeometry.upright(Pose(0.4, 0.1, 0.2), np.linspace(-2, 2, 50), 0.002, 30.0)
    ranges = np.random.default_rng(1).uniform(1, 20, 50)
    path = np.linspace([0, 0, 0], [0.15, 0.01, 0.1], PATH_KNOTS)
    ends = np.array(geometry.origin) + ranges[:, None] * geometry.directions
    poses = np.linspace(path[0], path[-1], 50)
    twin = np.vstack([Pose(*pose).transform(end[None]) for pose, end in zip(poses, ends, strict=True)])
    assert deskew(Scan(0.0, 0.0, "scan", geometry, ranges), path)[:, :2] == pytest.approx(twin, abs=1e-6)


def test_the_normal_equations_equal_their_numpy_twin():
    field, points = prepared().field, standing_points(HALL.world(), PLACE)
    layers = rs.Layers(
        field.nearest, field.surfels, field.backs, np.zeros((0, 0), np.int32), field.surfels[:0]
    )
    unknowns = np.array([PLACE.x - field.origin[0] + 0.01, PLACE.y - field.origin[1], PLACE.yaw, 0, 0, 0])
    pairs, system = np.zeros((len(points) + 1, rs.COLUMNS)), np.zeros((6, 7))
    rs.associate(layers, points, 1, unknowns, (0.01, 0.0), (0.0, 0.0), pairs)
    rs.accumulate(points, pairs, 1, PLACE.yaw, system)

    used = pairs[:-1][pairs[:-1, rs.SOURCE] == rs.STATIC]
    twin = np.zeros((3, 4))
    for x, y, error, information in (
        (used[:, rs.NX], used[:, rs.NY], rs.ACROSS, rs.ACROSS_INFO),
        (-used[:, rs.NY], used[:, rs.NX], rs.ALONG, rs.ALONG_INFO),
    ):
        rows = np.column_stack([x, y, y * used[:, rs.ARM_X] - x * used[:, rs.ARM_Y], -used[:, error]])
        twin += (rows[:, :3].T * used[:, rs.WEIGHT] * used[:, information]) @ rows
    assert system[:3, [0, 1, 2, 6]] == pytest.approx(twin)
    assert np.linalg.solve(twin[:, :3], twin[:, 3])[:2] == pytest.approx([-0.01, 0], abs=0.003)


@pytest.mark.parametrize("stride", [1, 2])
def test_beams_on_one_post_count_as_one_and_those_on_a_wall_for_less_the_closer_they_lie(stride):
    pairs = np.zeros((31, rs.COLUMNS))
    pairs[:, [rs.SOURCE, rs.WEIGHT]] = rs.STATIC, 1.0
    pairs[:30, rs.ARM_X] = np.concatenate([np.zeros(10), np.linspace(1, 1.1, 10), np.arange(2, 12)])
    pairs[:10, rs.ALONG_INFO] = 1.0
    patches.thin_out(pairs, stride)
    post, crowded, spread = pairs[:30:stride, rs.SHARE].reshape(3, -1).sum(axis=1)
    beams = 10 / stride
    assert (post, spread) == pytest.approx((1, beams))
    assert crowded == pytest.approx(beams / (1 + (beams - 1) * patches.LINE_SHARED))


def test_the_small_solvers_equal_numpy():
    rng = np.random.default_rng(2)
    root, right, step = rng.normal(size=(5, 5)), rng.normal(size=5), np.zeros(5)
    solve.solve(np.column_stack([root @ root.T, right]), step)
    assert step == pytest.approx(np.linalg.solve(root @ root.T, right))
    matrix = root[:3] @ root[:3].T
    values = matrix.copy()
    vectors = solve.diagonalize(values)
    assert vectors.T @ np.diag(np.diag(values)) @ vectors == pytest.approx(matrix)


@pytest.mark.parametrize("beam", [(2.31, 1.17), (-1.5, 0.02), (0.0, -2.0), (-0.73, -1.9)])
def test_a_beam_walks_the_cells_that_dense_samples_fall_in(beam):
    cells = np.zeros((100, 2), np.int32)
    count = rays.walk((60, 60), 3.033, 2.971, *beam, cells)
    samples = np.floor((np.array([3.033, 2.971]) + np.linspace(0, 1, 100_000)[:, None] * beam) / CELL_M)
    assert set(map(tuple, cells[:count, ::-1])) == set(map(tuple, np.unique(samples, axis=0)))


@pytest.mark.parametrize(("beams", "slide_m", "pinned"), [(2, 0.15, 2), (6, 0.15, 3), (2, 0.0, 3)])
def test_a_match_that_slides_along_a_corridor_needs_over_two_beams_on_a_post(beams, slide_m, pinned):
    def walls(count):
        return np.column_stack([np.linspace(-8, 8, count), np.resize([1.5, -1.5], count)])

    rng = np.random.default_rng(0)
    mapped = np.vstack([walls(20_000), np.tile((9.05, 0.05), (200, 1))]) + rng.normal(0, 0.01, (20_200, 2))
    field = build_field(SiteMap.from_cells(cells_from_points(mapped, -mapped / np.hypot(*mapped.T)[:, None])))
    seen = np.vstack([walls(200) * (0.8, 1), np.tile((9.05, 0.05), (beams, 1))])
    geometry = ScanGeometry.upright(Pose(), np.arctan2(seen[:, 1], seen[:, 0]), 0.0, 30.0)
    points = deskew(Scan(0.0, 0.0, "scan", geometry, np.hypot(*seen.T)))
    assert match(field, points, Pose(slide_m)).pinned == pinned
