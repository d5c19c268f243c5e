"""What a simulated vehicle carries, and how wrong each sensor is."""

import math
from dataclasses import dataclass

from edge.measurements import Vector
from fleet.geometry import Pose

_FRONT_MOUNT = Pose(0.45, 0.12, 0.0)


@dataclass(frozen=True)
class Optics:
    """The flaws of a real scanner that is mounted near the floor."""

    beam_width_rad: float = math.radians(0.5)
    pulse_m: float = 0.6  # Echoes of one beam that are closer together than this merge into one range.
    dropout_share: float = 0.02  # Of bright, near echoes. Faint ones are lost more often.
    stamp_sigma_s: float = 0.002
    height_m: float = 0.12
    pitch_rad_per_m_s2: float = math.radians(0.6)  # The vehicle dips when it brakes, and leans in a turn.
    floor_slope_rad: float = math.radians(0.2)  # The standard deviation of the floor's waviness.
    # Parts of the vehicle that are in view: the centre in the vehicle's frame, the length and the width.
    own_parts: tuple[tuple[Pose, float, float], ...] = ()


@dataclass(frozen=True)
class Scanner:
    name: str = "scan"
    mount: Pose = _FRONT_MOUNT
    upside_down: bool = False
    rate_hz: float = 10.0
    field_of_view_rad: float = math.radians(270)
    beams: int = 1081
    range_min_m: float = 0.05
    range_max_m: float = 30.0
    range_sigma_m: float = 0.01
    range_scale: float = 1.0
    reflector_intensity: float | None = 4000.0  # A near reflector's reading. None: no intensities.
    skewed: bool = True  # The mirror turns once a scan. False: all beams fire at once.
    phase_s: float = 0.0  # When the first scan starts.
    optics: Optics | None = None  # None: beams have no width, never fail and stay level.


@dataclass(frozen=True)
class Wheels:
    """A differential drive. Errors are shares of the true size; None draws one within the tolerance."""

    rate_hz: float = 50.0
    track_m: float = 0.6
    radius_tolerance: float = 0.01
    track_tolerance: float = 0.02
    radius_errors: tuple[float, float] | None = None  # left, right
    track_error: float | None = None
    slip_sigma: float = 0.01  # of each wheel's travel in each sample
    as_twist: bool = False  # Report speeds in place of poses.


@dataclass(frozen=True)
class InertialUnit:
    """Each bias starts at its stated size on every axis, with a drawn sign."""

    rate_hz: float = 100.0
    position: Vector = (0.0, 0.0, 0.0)
    gyro_sigma_rad_s: float = 0.002
    gyro_bias_rad_s: float = 0.005
    gyro_walk_rad_s: float = 0.0002  # in a minute
    accel_sigma_m_s2: float = 0.05
    accel_bias_m_s2: float = 0.03
    accel_walk_m_s2: float = 0.002  # in a minute


@dataclass(frozen=True)
class Vehicle:
    scanners: tuple[Scanner, ...] = (Scanner(),)
    wheels: Wheels | None = Wheels()
    imu: InertialUnit | None = InertialUnit()
