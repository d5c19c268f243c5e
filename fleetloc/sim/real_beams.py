"""What a scanner with `Optics` measures: beams that have a width, hit the floor, and sometimes fail."""

import math

import numpy as np

from fleet.arrays import Floats
from fleet.kernel import kernel
from fleetloc.sim.items import MATT, NO_SHAPES, box_shape
from fleetloc.sim.sensors import Optics, Scanner
from fleetloc.sim.shape_grid import ShapeGrid

# A beam is three rays. These are their places across its width, and their shares of its light.
_ACROSS, _LIGHT = np.array([-0.5, 0.0, 0.5]), np.array([0.25, 0.5, 0.25])
_FAINTEST_SHARE = 0.2  # Of a beam's echo. A nearer thing that returns less than this is overlooked.
_FLOOR_BRIGHTNESS = MATT / 10  # Concrete returns little light at a grazing angle.
_FLOOR_ROUGHNESS = 0.02  # The scatter of floor hits, as a share of their range.
_HALF_LOST = MATT / 50**2  # Half of the echoes of this strength are lost: that of cardboard at 50 m.
_FLOOR_WAVES_M = np.array([2.3, 3.7, 6.1])


class RealBeams:
    """The beams of one scanner, at `angles` in the vehicle's frame."""

    def __init__(self, scanner: Scanner, optics: Optics, angles: Floats, rng: np.random.Generator) -> None:
        self._scanner, self._optics, self._rng = scanner, optics, rng
        self._rays = angles[:, None] + optics.beam_width_rad * _ACROSS
        self._directions = np.column_stack([np.cos(angles), np.sin(angles)])
        parts = ShapeGrid.of(np.vstack([NO_SHAPES, *(box_shape(*part) for part in optics.own_parts)]))
        self._own = parts.cast(np.tile(scanner.mount[:2], (len(angles), 1)), self._rays, scanner.range_max_m)
        self._standing, self._grid = NO_SHAPES, ShapeGrid.of(NO_SHAPES)

    def echoes(
        self, poses: Floats, acceleration: Floats, standing: Floats, moving: Floats
    ) -> tuple[Floats, Floats]:
        """The range (inf: no echo) and brightness of each beam, fired from its own pose of the vehicle."""
        if standing is not self._standing:
            self._standing, self._grid = standing, ShapeGrid.of(standing)
        mount, optics = self._scanner.mount, self._optics
        c, s = np.cos(poses[:, 2]), np.sin(poses[:, 2])
        origins = poses[:, :2] + np.column_stack([c * mount.x - s * mount.y, s * mount.x + c * mount.y])
        seen = self._grid.cast(origins, poses[:, 2:] + self._rays, self._scanner.range_max_m, moving)
        rise = self._directions @ (optics.pitch_rad_per_m_s2 * acceleration + self._floor_slope(poses[0]))
        floor_m = optics.height_m / np.maximum(-rise, 1e-9) * self._rng.normal(1, _FLOOR_ROUGHNESS, len(rise))
        ranges, brightness = _merged(*seen, *self._own, floor_m, optics.pulse_m)
        lost_share = optics.dropout_share + 1 / (1 + (brightness / ranges**2 / _HALF_LOST) ** 2)
        ranges[self._rng.random(len(ranges)) < lost_share] = np.inf
        return ranges, brightness

    def stamp_error_s(self) -> float:
        return float(self._rng.normal(0, self._optics.stamp_sigma_s))

    def _floor_slope(self, pose: Floats) -> Floats:
        """Ahead and to the left. It depends on the place alone, so all scanners and all drives share it."""
        x, y, yaw = pose
        east, north = (
            np.sin(math.tau * along / _FLOOR_WAVES_M).sum() * math.sqrt(2 / len(_FLOOR_WAVES_M))
            for along in (x + 0.4 * y, y - 0.4 * x)
        )
        c, s = math.cos(yaw), math.sin(yaw)
        slope: Floats = self._optics.floor_slope_rad * np.array([c * east + s * north, c * north - s * east])
        return slope


@kernel
def _merged(
    ranges: Floats, brightness: Floats, own_m: Floats, own_brightness: Floats, floor_m: Floats, pulse_m: float
) -> tuple[Floats, Floats]:
    """One echo for each beam from those of its rays.

    The nearest echo that is strong enough wins, so a post looks wider than it is. Echoes within a pulse
    length behind it are averaged in by their strength, which gives mixed pixels at edges.
    """
    count, rays = ranges.shape
    merged_m, merged_brightness = np.full(count, np.inf), np.zeros(count)
    strength = np.empty(rays)
    for i in range(count):
        total = 0.0
        for j in range(rays):
            if own_m[i, j] < ranges[i, j]:
                ranges[i, j], brightness[i, j] = own_m[i, j], own_brightness[i, j]
            if floor_m[i] < ranges[i, j]:
                ranges[i, j], brightness[i, j] = floor_m[i], _FLOOR_BRIGHTNESS
            strength[j] = _LIGHT[j] * brightness[i, j] / ranges[i, j] ** 2
            total += strength[j]
        first_m = np.inf
        for j in range(rays):
            if strength[j] > _FAINTEST_SHARE * total:
                first_m = min(first_m, ranges[i, j])
        weight = weighted_m = 0.0
        for j in range(rays):
            if abs(ranges[i, j] - first_m) < pulse_m:
                weight, weighted_m = weight + strength[j], weighted_m + strength[j] * ranges[i, j]
                merged_brightness[i] += _LIGHT[j] * brightness[i, j]
        if weight > 0:
            merged_m[i] = weighted_m / weight
    return merged_m, merged_brightness
