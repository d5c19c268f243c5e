"""Builds the messages that are published, in the terms of VDA 5050 2.1 or 3.0."""

import math
from collections import Counter
from datetime import datetime, timezone
from typing import Any, NamedTuple

import numpy as np

from edge.estimate import Estimate
from fleet.geometry import error_ellipse, wrap
from fleet.states import State
from fleet.vehicle.vda5050 import Vda5050Settings

FORMAT = 1  # Of the messages on our own topic.
OWN_TOPIC = "fleetloc"
DEVIATION_SIGMAS = 2.448  # The longer half-axis of the ellipse that holds 95% of positions.
HALF_SCORE_M = 0.5  # The deviation that scores 0.5: about the room that a vehicle has in an aisle.

Json = dict[str, Any]


class Dialect(NamedTuple):
    """A dialect holds the names that differ between the versions of VDA 5050."""

    interface_name: str
    major: str
    position: str
    trusted: str
    set_pose: str
    action_states: str
    action_result: str
    refers_to_state: bool


_WORDS = {  # In 2.1, and in 3.0.
    "interface_name": ("uagv", "vda5050"),
    "major": ("v2", "v3"),
    "position": ("agvPosition", "mobileRobotPosition"),
    "trusted": ("positionInitialized", "localized"),
    "set_pose": ("initPosition", "initializePosition"),
    "action_states": ("actionStates", "instantActionStates"),
    "action_result": ("resultDescription", "actionResult"),
}
DIALECTS = {
    "2.1.0": Dialect(**{key: old for key, (old, _) in _WORDS.items()}, refers_to_state=False),
    "3.0.0": Dialect(**{key: new for key, (_, new) in _WORDS.items()}, refers_to_state=True),
}


def topic(settings: Vda5050Settings, name: str) -> str:
    dialect = DIALECTS[settings.version]
    interface_name = settings.interface_name or dialect.interface_name
    return f"{interface_name}/{dialect.major}/{settings.manufacturer}/{settings.serial_number}/{name}"


class Headers:
    """This makes the header that starts every message."""

    def __init__(self, settings: Vda5050Settings) -> None:
        self._settings = settings
        self._sent: Counter[str] = Counter()

    def next(self, name: str) -> Json:
        """Returns the next header for a topic. Each topic has its own count."""
        header_id = self._sent[name] % 2**32
        self._sent[name] += 1
        return {
            "headerId": header_id,
            "timestamp": datetime.now(timezone.utc).isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "version": self._settings.version,
            "manufacturer": self._settings.manufacturer,
            "serialNumber": self._settings.serial_number,
        }


def motion(settings: Vda5050Settings, estimate: Estimate, map_id: str, *, is_fresh: bool) -> Json:
    """Returns the position and velocity objects. An old estimate is marked untrusted, and has no velocity."""
    if not all(map(math.isfinite, (*estimate.pose, *estimate.covariance, *estimate.twist, estimate.bound))):
        return {}
    ellipse = error_ellipse(np.take(estimate.covariance, (0, 1, 3)))
    deviation_m = DEVIATION_SIGMAS * math.sqrt(max(0.0, float(ellipse.major_variance)))
    is_reckoned_well = (
        estimate.state is State.ODOMETRY_ONLY and deviation_m <= settings.max_reckoned_deviation_m
    )
    is_trusted = is_fresh and (estimate.state is State.LOCALIZED or is_reckoned_well)
    dialect = DIALECTS[settings.version]
    position = {
        "x": estimate.x,
        "y": estimate.y,
        "theta": wrap(estimate.yaw),
        "mapId": map_id,
        dialect.trusted: is_trusted,
        "localizationScore": HALF_SCORE_M / (HALF_SCORE_M + deviation_m) if is_trusted else 0.0,
    }
    if is_trusted:
        position["deviationRange"] = estimate.bound
    velocity = {"velocity": dict(zip(("vx", "vy", "omega"), estimate.twist, strict=True))}
    return {dialect.position: position} | (velocity if is_fresh else {})
