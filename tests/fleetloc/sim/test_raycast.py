import math

import numpy as np
import pytest

from fleet.geometry import Pose
from fleetloc.sim.items import NO_SHAPES, box_shape, cylinder_shape
from fleetloc.sim.raycast import cast


def ranges_by_numpy(poses, mount, angles, reach_m, shapes):
    """Every beam against every edge and circle, with points as complex numbers."""
    origins = poses[:, 0] + 1j * poses[:, 1] + np.exp(1j * poses[:, 2]) * complex(*mount)
    beams = np.exp(1j * (poses[:, 2] + angles))
    nearest = np.full(len(angles), np.inf)
    for x, y, yaw, half_length, half_width, is_round, _ in shapes:
        centre = (complex(x, y) - origins) / beams  # In each beam's frame, where it is the real axis.
        with np.errstate(invalid="ignore", divide="ignore"):
            if is_round:
                entry = centre.real - np.sqrt(half_length**2 - centre.imag**2)
            else:
                corners = np.array([1, -1, -1, 1]) * half_length + np.array([1j, 1j, -1j, -1j]) * half_width
                a = centre + corners[:, None] * np.exp(1j * yaw) / beams
                b = np.roll(a, 1, axis=0)
                crossings = (a + (b - a) * a.imag / (a.imag - b.imag)).real
                entry = np.where(a.imag * b.imag < 0, crossings, np.inf).min(axis=0)
        nearest = np.fmin(nearest, np.where(entry > 0, entry, np.inf))
    return np.where(nearest <= reach_m, nearest, np.inf)


def clutter(rng, count):
    shapes = np.column_stack(
        [
            rng.uniform(-12, 12, (count, 3)),
            rng.uniform(0.03, 3.0, count),
            rng.uniform(0.03, 0.5, count),
            rng.random(count) < 0.4,
            np.full(count, 0.1),
        ]
    )
    shapes[:, 3] = np.where(shapes[:, 5], shapes[:, 4], shapes[:, 3])
    return shapes


@pytest.mark.parametrize("field_of_view", [math.radians(90), math.radians(270), math.tau, -math.radians(270)])
@pytest.mark.parametrize("motion", [(0, 0, 0), (0.15, 0.05, 0.1), (-1.0, 0.5, -1.5)])
def test_kernel_agrees_with_trying_every_beam_on_every_shape(field_of_view, motion):
    rng = np.random.default_rng(1)
    angles = np.linspace(-0.5, 0.5, 360, endpoint=False) * field_of_view
    hits = 0
    for _ in range(8):
        shapes = clutter(rng, 40)
        poses = rng.uniform(-3, 3, 3) + np.outer(np.linspace(0, 1, len(angles)) ** 2, motion)
        poses[:, 2] = (poses[:, 2] + math.pi) % math.tau - math.pi
        ranges, _ = cast(poses, 0.4, -0.1, angles, 10.0, shapes[:30], shapes[30:])
        expected = ranges_by_numpy(poses, (0.4, -0.1), angles, 10.0, shapes)
        np.testing.assert_allclose(ranges, expected, atol=1e-7)
        hits += np.isfinite(ranges).sum()
    assert hits > 1000


def test_paint_dims_at_a_grazing_angle_and_reflective_film_does_not():
    angles, poses = np.array([0.0, 1.2]), np.zeros((2, 3))
    paint, film = (
        cast(poses, 0.0, 0.0, angles, 30.0, box_shape(Pose(2), 0.2, 40, brightness)[None], NO_SHAPES)[1]
        for brightness in (0.12, 1.0)
    )
    assert paint[1] < 0.6 * paint[0]
    assert film.tolist() == [1.0, 1.0]


def test_an_absent_mover_is_not_seen():
    absent = cylinder_shape(1.0)[None]
    absent[:, :3] = np.nan
    ranges, _ = cast(np.zeros((9, 3)), 0.0, 0.0, np.linspace(-3, 3, 9), 30.0, NO_SHAPES, absent)
    assert np.isinf(ranges).all()
