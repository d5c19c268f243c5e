"""A truck whose only scanners are two safety scanners at opposite corners."""

import math

from fleet.geometry import Pose
from fleetloc.sim.sensors import InertialUnit, Optics, Scanner, Vehicle

# The body, and behind it the two forks: each one's centre, length and width.
_PARTS = ((Pose(), 1.2, 0.8), (Pose(-1.175, 0.2), 1.15, 0.16), (Pose(-1.175, -0.2), 1.15, 0.16))


def forklift(*, range_max_m: float = 30.0, imu: bool = False) -> Vehicle:
    """The scanners run freely, at slightly different rates, and report no intensities."""

    def corner(name: str, mount: Pose, rate_hz: float, phase_s: float) -> Scanner:
        return Scanner(
            name,
            mount,
            rate_hz=rate_hz,
            field_of_view_rad=math.radians(275),
            beams=715,
            range_max_m=range_max_m,
            range_sigma_m=0.02,
            reflector_intensity=None,
            phase_s=phase_s,
            optics=Optics(own_parts=_PARTS),
        )

    front = corner("front", Pose(0.62, 0.42, math.pi / 4), 12.5, 0.011)
    rear = corner("rear", Pose(-0.62, -0.42, -3 * math.pi / 4), 12.43, 0.047)
    return Vehicle((front, rear), imu=InertialUnit() if imu else None)
