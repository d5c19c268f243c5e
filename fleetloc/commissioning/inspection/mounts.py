"""Finds a scanner that is upside down, faces another way or sits elsewhere than its mount states."""

import math

from fleet.geometry import wrap
from fleetloc.commissioning.inspection.agreement import Travel
from fleetloc.commissioning.inspection.finding import NAMES, Finding
from fleetloc.commissioning.inspection.position import Position
from fleetloc.commissioning.inspection.sources import rounded_mount

MAX_YAW_ERROR_RAD = 0.15  # Less may be the vehicle's crabbing.
_REVERSE_DRIVE = {
    "odometry": "set odometry.mount: {yaw: 3.1416}",  # Its scale cannot be negative.
    "wheels": "check wheels.names and wheels.reversed",
}

Mount = dict[str, float]


def origin_of(mount: Mount | None) -> complex:
    return complex(mount.get("x", 0.0), mount.get("y", 0.0)) if mount else 0j


def misoriented(
    name: str,
    stated: Mount | None,
    drive: str,
    mirrors: list[str],
    travel: Travel | None,
    at: Position | None,
) -> Finding | None:
    """Checks the scanner's roll and yaw. `mirrors` are the sensors that turn the opposite way to it.

    Odometry that counts backwards or has its sides swapped looks the same. The scanner is blamed for sure if
    nobody has stated its mount, or if it sits where stated, as such odometry would mirror its position too.
    """
    mount, origin = stated or {}, origin_of(stated)
    roll, pitch, yaw = (mount.get(each, 0.0) for each in ("roll", "pitch", "yaw"))
    # With mirrors, the travel was mirrored about the vehicle's x axis.
    error_rad = wrap(travel.yaw_rad - (2 * yaw if mirrors else 0.0)) if travel else 0.0
    changes = {"yaw": round(wrap(yaw + error_rad), 3)} if abs(error_rad) > MAX_YAW_ERROR_RAD else {}
    provisos, images = [], [origin]
    if mirrors:
        changes |= {"roll": roll + (-math.pi if roll > 0 else math.pi), "pitch": -pitch}
        others = " and ".join(NAMES[each] for each in mirrors)
        problem = f"{name}: it turns the opposite way to {others}, as if upside down"
        if len(mirrors) == 1:
            provisos.append(f"left and right are swapped in {others}")
            images.append(origin.conjugate())
    elif changes:
        degrees = abs(math.degrees(error_rad))
        problem = f"{name}: it travels {degrees:.0f} degrees off the direction of {NAMES[drive]}"
    else:
        return None
    if abs(error_rad) > math.pi - MAX_YAW_ERROR_RAD:
        provisos.append(f"forward is counted backwards (then {_REVERSE_DRIVE[drive]})")
        images += [-each for each in images]
    if (
        provisos
        and at
        and [abs(each - at.place) < at.margin_m for each in images] == [True] + [False] * len(images[1:])
    ):
        provisos = []
    # Without its travel, nothing shows about which axis a scanner was turned over.
    is_sure = travel is not None and (stated is None or not provisos)
    return Finding(
        problem, "laser", name, "mount", rounded_mount(mount | changes), is_sure, " or ".join(provisos)
    )


def misplaced(name: str, stated: Mount | None, at: Position) -> Finding | None:
    """Checks the scanner's x and y, in the frame whose motion the odometry reports."""
    off_m = abs(at.place - origin_of(stated))
    if off_m <= at.margin_m:
        return None
    problem = (
        f"{name}: its turns show it about {off_m:.2f} m from its stated position (calibrate is more exact)"
    )
    place = {"x": round(at.place.real, 2), "y": round(at.place.imag, 2)}
    is_lengthwise = abs((at.place - origin_of(stated)).imag) <= at.margin_m
    proviso = "the vehicle turns about another point than its origin, as a skid steer may" * is_lengthwise
    return Finding(
        problem, "laser", name, "mount", rounded_mount(place | (stated or {}) | place), True, proviso
    )
