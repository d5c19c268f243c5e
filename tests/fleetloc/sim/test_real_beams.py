import math
from dataclasses import replace

import numpy as np
import pytest

from fleet.geometry import Pose
from fleetloc.sim import Item, Kind, Optics, Route, Scanner, Simulation, Vehicle, World, box, legs
from fleetloc.sim.items import GLASS, NO_SHAPES, box_shape
from fleetloc.sim.raycast import cast
from fleetloc.sim.shape_grid import ShapeGrid

FLAWLESS = Optics(0.0, dropout_share=0.0, stamp_sigma_s=0.0, pitch_rad_per_m_s2=0.0, floor_slope_rad=0.0)
STANDING = Route(Pose()).wait(10).trajectory()
ANGLES = np.radians(np.linspace(-30, 30, 601))


def scans(items, trajectory=STANDING, **flaws):
    world = World((0.0, 0.0))
    for number, item in enumerate(items):
        world.add(str(number), item)
    optics = replace(FLAWLESS, **flaws)
    scanner = Scanner(
        mount=Pose(), field_of_view_rad=math.radians(60), beams=601, range_sigma_m=0, optics=optics
    )
    return list(Simulation(world, trajectory, Vehicle((scanner,), None, None)).measurements())


def ahead_m(scan):
    return scan.ranges * np.cos(ANGLES)


def wall_at(x):
    return box(Pose(x + 0.1), 0.2, 40)


def test_the_grid_finds_the_same_hits_as_a_sweep_over_every_shape():
    rng, angles = np.random.default_rng(0), np.linspace(-math.pi, math.pi, 721)
    sizes = np.column_stack([rng.exponential(0.3, 400), rng.uniform(0.02, 0.1, 400), rng.random(400) < 0.3])
    sizes[:, 0] = np.where(sizes[:, 2], sizes[:, 1], sizes[:, 0])
    shapes = np.column_stack([rng.uniform(-12, 12, (400, 3)), sizes, np.full(400, 0.1)])
    shapes[0, 3:6] = 15, 0.1, 0  # A long wall across many cells.
    grid, hits = ShapeGrid.of(shapes[:-5]), 0
    for x, y in rng.uniform(-16, 16, (20, 2)):  # Some of them lie outside the grid.
        found = grid.cast(np.array([[x, y]]), angles[None], 15.0, shapes[-5:])
        expected = cast(np.tile([x, y, 0.0], (721, 1)), 0.0, 0.0, angles, 15.0, shapes, NO_SHAPES)
        np.testing.assert_allclose(np.vstack(found), expected, atol=1e-7)
        hits += np.isfinite(expected[0]).sum()
    assert hits > 4000


def test_a_wide_beam_gives_mixed_pixels_only_where_the_background_is_close():
    def mixed(wall_m, **flaws):
        x = ahead_m(scans([box(Pose(3.005), 0.01, 0.08), wall_at(wall_m)], **flaws)[0])
        return np.sum((x > 3.02) & (x < wall_m - 0.02))

    assert mixed(3.4) == 0
    assert mixed(3.4, beam_width_rad=0.009) >= 4
    assert mixed(6.0, beam_width_rad=0.009) == 0


def test_a_wide_beam_makes_a_post_look_wider():
    thin, wide = (
        np.sum(scans([box(Pose(5), 0.08, 0.08)], beam_width_rad=each)[0].ranges < 6) for each in (0, 0.009)
    )
    assert 3 <= wide - thin <= 6


def test_beams_hit_the_floor_while_the_vehicle_brakes_and_not_while_it_cruises():
    trajectory = Route(Pose()).straight(10).trajectory()
    taken = scans([wall_at(25)], trajectory, pitch_rad_per_m_s2=math.radians(1))
    cruising, braking = (ahead_m(taken[round(10 * at_s)]) for at_s in (4.5, trajectory.duration_s - 1.4))
    assert np.nanmin(cruising) > 18
    assert np.nanmedian(braking) == pytest.approx(0.12 / math.radians(0.8), abs=0.3)


def test_glass_answers_only_a_beam_that_meets_it_squarely():
    pane = Item(Kind.WALL, Pose(2), box_shape(Pose(), 0.01, 20, GLASS)[None])
    x = ahead_m(scans([pane, wall_at(5)])[0])
    assert np.nanmax(x[np.abs(ANGLES) < 0.08]) < 2.01
    assert np.nanmin(x[np.abs(ANGLES) > 0.1]) > 4.99


def test_the_vehicles_own_parts_move_with_it():
    taken = scans([wall_at(20)], Route(Pose()).straight(5).trajectory(), own_parts=((Pose(1.1), 0.2, 0.2),))
    assert np.nanmax(np.abs([each.ranges[300] - 1.0 for each in taken])) < 1e-6


def test_stamps_jitter_and_beams_drop_out_as_stated():
    taken = scans([wall_at(3)], stamp_sigma_s=0.002, dropout_share=0.05)
    late_s = np.array([each.stamp for each in taken]) - taken[0].stamp - 0.1 * np.arange(len(taken))
    assert late_s.std() == pytest.approx(0.002, rel=0.25)
    assert np.isnan([each.ranges for each in taken]).mean() == pytest.approx(0.05, abs=0.005)


def test_legs_swing_past_each_other_beside_the_trajectory():
    walk, times_s = Route(Pose()).straight(10, 1.0).trajectory(), np.arange(3.0, 8.0, 0.05)
    left, right = (each.trajectory.poses(times_s) for each in legs(walk, aside_m=0.5))
    assert (left[:, 1].mean(), right[:, 1].mean()) == pytest.approx((0.6, 0.4))
    assert np.ptp(left[:, 0] - right[:, 0]) == pytest.approx(1.4, abs=0.05)
