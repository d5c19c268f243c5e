"""One endless stream for each sensor, of (arrival in seconds from the start, measurement)."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from edge.measurements import Imu, Measurement, OdometryPose, OdometryTwist, Scan, ScanGeometry
from fleet.arrays import Floats
from fleet.geometry import Pose, wrap
from fleetloc.sim.raycast import cast
from fleetloc.sim.real_beams import RealBeams
from fleetloc.sim.sensors import InertialUnit, Scanner, Wheels
from fleetloc.sim.trajectory import Trajectory
from fleetloc.sim.world import World

Arrivals = Iterator[tuple[float, Measurement]]

GRAVITY_M_S2 = 9.80665
_BATCH_S = 2.0  # Motion is worked out this far ahead, to spread NumPy's cost per call.
_HALF_INTENSITY_M = 30.0  # Scanners compensate most of the fall with range.
_INTENSITY_SIGMA = 0.05  # as a share of the reading


def scans(
    scanner: Scanner, world: World, trajectory: Trajectory, start_time: float, rng: np.random.Generator
) -> Arrivals:
    step = scanner.field_of_view_rad / max(scanner.beams - 1, 1)
    if scanner.field_of_view_rad >= math.tau:  # The last beam must not repeat the first.
        step = math.tau / scanner.beams
    angles = (np.arange(scanner.beams) * step - scanner.field_of_view_rad / 2) * (
        -1 if scanner.upside_down else 1
    )
    beam_period_s = step / math.tau / scanner.rate_hz if scanner.skewed else 0.0
    geometry = ScanGeometry.upright(scanner.mount, angles, beam_period_s, scanner.range_max_m)
    angles, sweep_s = angles + scanner.mount.yaw, float(geometry.offsets_s[-1])
    mount_x, mount_y, reach_m = float(scanner.mount.x), float(scanner.mount.y), float(scanner.range_max_m)
    beams = RealBeams(scanner, scanner.optics, angles, rng) if scanner.optics else None
    for times_s in _batches(scanner.rate_hz, scanner.phase_s):
        moving = world.moving_shapes(times_s + sweep_s / 2, trajectory)
        felt = _felt(trajectory, times_s + sweep_s / 2, 0.0, 0.0)[:, 3:5]
        for time_s, movers, acceleration in zip(times_s.tolist(), moving, felt, strict=True):
            poses, standing = trajectory.poses(time_s + geometry.offsets_s), world.standing_shapes(time_s)
            stamp = start_time + time_s
            if beams:
                exact = beams.echoes(poses, acceleration, standing, movers)
                stamp += beams.stamp_error_s()
            else:
                exact = cast(poses, mount_x, mount_y, angles, reach_m, standing, movers)
            yield time_s + sweep_s, Scan(stamp, stamp, scanner.name, geometry, *_read(scanner, *exact, rng))


def odometry(wheels: Wheels, trajectory: Trajectory, start_time: float, rng: np.random.Generator) -> Arrivals:
    drawn = rng.uniform(-1, 1, 3)
    radius_scale = 1 + np.array(wheels.radius_errors or drawn[:2] * wheels.radius_tolerance)
    track_error = drawn[2] * wheels.track_tolerance if wheels.track_error is None else wheels.track_error
    x = y = yaw = 0.0
    for times_s in _batches(wheels.rate_hz):
        travel_m = _wheel_travel(
            trajectory, np.append(times_s[0] - 1 / wheels.rate_hz, times_s), wheels.track_m
        )
        travel_m *= radius_scale * (1 + wheels.slip_sigma * rng.standard_normal(travel_m.shape))
        for time_s, (left_m, right_m) in zip(times_s.tolist(), travel_m.tolist(), strict=True):
            forward_m, turn = (
                (left_m + right_m) / 2,
                (right_m - left_m) / (wheels.track_m * float(1 + track_error)),
            )
            stamp = start_time + time_s
            if wheels.as_twist:
                yield (
                    time_s,
                    OdometryTwist(stamp, stamp, forward_m * wheels.rate_hz, 0.0, turn * wheels.rate_hz),
                )
            else:
                x += forward_m * math.cos(yaw + turn / 2)
                y += forward_m * math.sin(yaw + turn / 2)
                yaw = wrap(yaw + turn)
                yield time_s, OdometryPose(stamp, stamp, Pose(x, y, yaw))


def inertial(
    imu: InertialUnit, trajectory: Trajectory, start_time: float, rng: np.random.Generator
) -> Arrivals:
    sigma = np.repeat([imu.gyro_sigma_rad_s, imu.accel_sigma_m_s2], 3)
    walk = np.repeat([imu.gyro_walk_rad_s, imu.accel_walk_m_s2], 3) / math.sqrt(60 * imu.rate_hz)
    bias = np.repeat([imu.gyro_bias_rad_s, imu.accel_bias_m_s2], 3) * rng.choice([-1.0, 1.0], 6)
    for times_s in _batches(imu.rate_hz):
        biases = bias + np.cumsum(walk * rng.standard_normal((len(times_s), 6)), axis=0)
        bias = biases[-1]
        readings = _felt(trajectory, times_s, *imu.position[:2]) + biases + rng.normal(0, sigma, biases.shape)
        for time_s, (gx, gy, gz, ax, ay, az) in zip(times_s.tolist(), readings.tolist(), strict=True):
            stamp = start_time + time_s
            yield time_s, Imu(stamp, stamp, (gx, gy, gz), (ax, ay, az), imu.position)


def _batches(rate_hz: float, phase_s: float = 0.0) -> Iterator[Floats]:
    size = math.ceil(_BATCH_S * rate_hz)
    for first in itertools.count(0, size):
        yield phase_s + np.arange(first, first + size) / rate_hz


def _read(
    scanner: Scanner, exact_m: Floats, brightness: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats | None]:
    noise = rng.standard_normal((2, len(exact_m)))
    ranges = exact_m * scanner.range_scale + scanner.range_sigma_m * noise[0]
    ranges[(ranges < scanner.range_min_m) | (ranges > scanner.range_max_m)] = np.nan
    if scanner.reflector_intensity is None:
        return ranges, None
    fall = 1 + exact_m / _HALF_INTENSITY_M
    return ranges, scanner.reflector_intensity * brightness * (1 + _INTENSITY_SIGMA * noise[1]) / fall


def _wheel_travel(trajectory: Trajectory, times_s: Floats, track_m: float) -> Floats:
    """How far the left and the right wheel truly roll between those times."""
    poses = trajectory.poses(times_s)
    dx, dy, turn = np.diff(poses, axis=0).T
    turn = (turn + math.pi) % math.tau - math.pi
    heading = poses[:-1, 2] + turn / 2
    forward_m = dx * np.cos(heading) + dy * np.sin(heading)
    travel_m = forward_m[:, None] + np.outer(turn, [-track_m / 2, track_m / 2])
    return np.where(trajectory.off_the_floor(times_s)[:, None], 0.0, travel_m)


def _felt(trajectory: Trajectory, times_s: Floats, x: float, y: float) -> Floats:
    """Exact turn rates and specific force at (x, y) on the vehicle."""
    yaw, rate = trajectory.poses(times_s)[:, 2], trajectory.rates(times_s)[:, 2]
    east, north, spin_up = trajectory.rates(times_s, 2).T
    felt = np.zeros((len(times_s), 6))
    felt[:, 2] = rate
    felt[:, 3] = np.cos(yaw) * east + np.sin(yaw) * north - spin_up * y - rate**2 * x
    felt[:, 4] = np.cos(yaw) * north - np.sin(yaw) * east + spin_up * x - rate**2 * y
    felt[:, 5] = GRAVITY_M_S2
    return felt
