"""Computes the vehicle's arc from its wheels' travels, allowing for errors in the geometry (Smieszek)."""

import math

import numpy as np

from edge.filter.odometry import MAX_WHEEL_STATES
from fleet.arrays import Floats
from fleet.vehicle.wheels import WheelSettings

# These are the typical errors of the geometry in a drawing. The offset is in radians, and the others are
# relative.
RADIUS_SIGMA = 0.03  # Wear, pressure and load change all wheels' radii alike.
WHEEL_SIGMA = 0.007  # One wheel's radius differs from the others' by this much.
SIZE_SIGMA = 0.03  # Tyres are wide, so where they touch the floor is vague.
STEER_OFFSET_SIGMA = 0.03
STEER_SCALE_SIGMA = 0.02
# A single measuring wheel is not used if it rolls less than this share of the vehicle's travel, as it does
# near the centre of a turn.
MIN_ROLL_SHARE = 0.2


class Kinematics:
    """The kinematic model of one vehicle.

    `sigmas` names the errors that its geometry can have, in the order of an `errors` array. With all errors
    at zero, the geometry is that of the vehicle file.
    """

    def __init__(self, wheels: WheelSettings) -> None:
        self._wheels, count = wheels, len(wheels.names)
        self.sigmas = sigmas = {"radius": RADIUS_SIGMA}
        by_wheel = [np.ones(count)]
        if count == 2 and wheels.use_turn:
            sigmas["radius_split"] = math.sqrt(2) * WHEEL_SIGMA  # right less left
            by_wheel.append(np.array([-0.5, 0.5]))
        elif 2 < count <= MAX_WHEEL_STATES - 3:
            sigmas |= {f"radius_{k + 1}": WHEEL_SIGMA for k in range(count)}
            by_wheel.extend(np.eye(count))
        self._by_wheel = np.array(by_wheel)
        if wheels.use_turn and count > 1:
            sigmas["track"] = SIZE_SIGMA
        if wheels.use_turn and wheels.steered:
            sigmas |= {
                "wheelbase": SIZE_SIGMA,
                "steer_offset": STEER_OFFSET_SIGMA,
                "steer_scale": STEER_SCALE_SIGMA,
            }
        if wheels.holonomic:
            sigmas["side_scale"] = SIZE_SIGMA
            self._arc_by_travel = np.linalg.pinv(wheels.travel_by_arc()).T

    def radius_factors(self, errors: Floats) -> Floats:
        return 1.0 + errors[..., : len(self._by_wheel)] @ self._by_wheel

    def arcs(self, travels: Floats, steer: Floats, errors: Floats) -> Floats:
        """Returns the arcs, with forward, left and turn on the last axis and NaN for what is not measured.

        The other axes of the arguments broadcast.
        """
        wheels, error = self._wheels, dict(zip(self.sigmas, errors.T, strict=True))
        rolled = travels * self.radius_factors(errors)
        arcs = np.zeros((*rolled.shape[:-1], 3))
        if wheels.holonomic:
            arcs[:] = rolled @ self._arc_by_travel
            arcs[..., 1] *= wheels.side_scale * (1 + error["side_scale"])
            arcs[..., 2] /= 1 + error.get("track", 0.0)
        elif len(wheels.names) == 2:
            arcs[..., 0] = 0.5 * (rolled[..., 0] + rolled[..., 1])
            track_m = (wheels.track_m or math.nan) * (1 + error.get("track", 0.0))
            arcs[..., 2] = (rolled[..., 1] - rolled[..., 0]) / track_m
        if wheels.steered:
            self._steer(arcs, rolled[..., 0], steer, error)
        if not wheels.use_turn:
            arcs[..., 2] = math.nan
        return self._at_origin(arcs) if wheels.mount else arcs

    def _steer(self, arcs: Floats, rolled: Floats, steer: Floats, error: dict[str, Floats]) -> None:
        """Fills in the parts of `arcs` that follow from the steering angle."""
        wheels = self._wheels
        angle = steer * wheels.steer_scale * (1 + error.get("steer_scale", 0.0))
        angle = angle + wheels.steer_offset_rad + error.get("steer_offset", 0.0)
        wheelbase_m = (wheels.wheelbase_m or math.nan) * (1 + error.get("wheelbase", 0.0))
        if wheels.kind == "tricycle":
            arcs[..., 2] = rolled * np.sin(angle) / wheelbase_m
            arcs[..., 0] = rolled * np.cos(angle) + wheels.wheel_y_m * arcs[..., 2]
            return
        curvature, known = np.tan(angle) / wheelbase_m, np.isfinite(angle)
        if len(wheels.names) == 2:
            arcs[..., 2] = np.where(known, arcs[..., 0] * curvature, arcs[..., 2])
        else:
            share = np.where(known, 1 - wheels.wheel_y_m * curvature, 1.0)
            arcs[..., 0] = rolled / np.where(np.abs(share) > MIN_ROLL_SHARE, share, math.nan)
            arcs[..., 2] = arcs[..., 0] * curvature

    def _at_origin(self, arcs: Floats) -> Floats:
        """Converts arcs of the middle of the fixed axle, which `wheels.mount` places, to the vehicle's
        origin.
        """
        mount = self._wheels.mount
        assert mount is not None
        c, s, turn = math.cos(mount.yaw), math.sin(mount.yaw), arcs[..., 2]
        forward = c * arcs[..., 0] - s * arcs[..., 1] + mount.y * np.nan_to_num(turn)
        left = s * arcs[..., 0] + c * arcs[..., 1] - mount.x * np.nan_to_num(turn)
        return np.stack([forward, left, turn], axis=-1)
