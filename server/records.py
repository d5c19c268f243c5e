"""What the rules remember between reports. It is stored as JSON, so every field needs a default."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from fleet.arrays import Bools, Floats
from fleet.maps.reflector import MAX_COORDINATE_M
from fleet.settings import Section

REFLECTOR_KINDS = ("reflector_missing", "reflector_moved")
SITE_KINDS = (*REFLECTOR_KINDS, "map_stale")  # The subject of any other kind is a vehicle.
SEVERITIES = {  # By kind. Critical: the vehicle's pose cannot be relied on.
    **dict.fromkeys(("divergence", "lost", "laser_outage"), "critical"),
    **dict.fromkeys(("laser_degraded", "reflector_outage", "sensor_outage", "offline"), "warning"),
    **dict.fromkeys(("clock_skew", "calibration_drift"), "warning"),
    **dict.fromkeys(SITE_KINDS, "warning"),
}
ACTIONS = {
    "divergence": "Stop the vehicle and check where it stands. Then set its pose or make it relocalize.",
    "lost": "Set the vehicle's pose, or drive it by hand to a distinctive place.",
    "laser_outage": "Stop the vehicle. Check the scanner's power, cable and driver.",
    "laser_degraded": "Clean the scanner's window and remove whatever blocks its view.",
    "reflector_outage": "Clean this vehicle's scanner and check its tilt; the reflectors are in order.",
    "sensor_outage": "Check the sensor's power, cable and driver.",
    "offline": "Check the vehicle's power, its agent and the radio coverage where it was last seen.",
    "clock_skew": "Synchronize the vehicle's clock with the site's time server.",
    "calibration_drift": "Check the wheels for wear and run `fleetloc calibrate`, or service the scanner.",
    "reflector_missing": "Uncover, clean or replace the reflector, or take it out of the survey.",
    "reflector_moved": "Put the reflector back, or survey it again and push the map.",
    "map_stale": "Look at what changed there. Approve a waiting map version, or map the place again.",
}

PLACE_M = 4.0  # The side of a place: a few health reports of a passing vehicle fall into it.

PlaceKey = tuple[str, int, int]  # The map, a column and a row.
ReflectorKey = tuple[str, str]  # The map and an id.
ReflectorStatus = Literal["ok", "missing", "moved", "unseen"]


_Coordinate = Annotated[float, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]


class Record(BaseModel):
    """The base of every record that the API shows. A later version may add fields."""

    model_config = ConfigDict(extra="allow")


class Zone(Section):
    name: str = Field(min_length=1, max_length=64, pattern=r"^[^\x00-\x1f]+$")
    polygon: list[tuple[_Coordinate, _Coordinate]] = Field(min_length=3, max_length=1000)

    def contains(self, points: Floats) -> Bools:
        """For points (n, 2) of the map frame, by the even-odd rule."""
        x, y = points.T
        inside = np.zeros(len(points), np.bool_)
        for (ax, ay), (bx, by) in zip(self.polygon, [*self.polygon[1:], self.polygon[0]], strict=True):
            if ay != by:
                inside ^= ((ay > y) != (by > y)) & (x < ax + (y - ay) * (bx - ax) / (by - ay))
        return inside


class Alert(Record):
    id: int
    kind: str
    subject: str
    severity: str
    reason: str
    action: str
    opened_at: float
    closed_at: float | None
    map: str | None
    x: float | None
    y: float | None
    acknowledged_by: str | None
    acknowledged_at: float | None


class AlertState(NamedTuple):
    kind: str
    subject: str
    severity: str
    reason: str
    opened_at: float
    seen_at: float  # When the fault last showed.
    closed_at: float | None = None
    map: str | None = None  # With x and y: where the fault first showed.
    x: float | None = None
    y: float | None = None


def place_key(map_name: str, x: float, y: float) -> PlaceKey:
    return map_name, int(x // PLACE_M), int(y // PLACE_M)


def centre(key: PlaceKey) -> tuple[float, float]:
    return (key[1] + 0.5) * PLACE_M, (key[2] + 0.5) * PLACE_M


@dataclass(slots=True)  # Written for every report, which costs far more on a model.
class VehicleMemory:
    t: float = 0.0
    map: str | None = None
    position: tuple[float, float] | None = None  # At `t`, if it was localized.
    velocity: tuple[float, float] = (0.0, 0.0)
    sure_since: float = 0.0
    outage_at: float | None = None  # When a laser outage last showed.
    lost_at: float | None = None
    strained: int = 0  # Reports in a row that spoke against the pose.
    overlapping: int = 0  # Reports in a row from the place of another vehicle.
    visiting: PlaceKey | None = None
    visit_match: float = 0.0  # The sum over `visit_reports`.
    visit_reports: int = 0
    wrong_ranges: bool = False  # It then sends no map deltas, so its silence says nothing to the merge.


class ReflectorMemory(BaseModel):
    mapped: tuple[float, float] | None = None  # The surveyed position that this evidence is about.
    status: ReflectorStatus = "unseen"
    expected: int = 0
    seen: int = 0
    offsets: list[tuple[float, float]] = []  # Of the last passes that saw it.
    misses: int = 0  # Passes since it was last seen, by vehicles that saw other reflectors.
    missed_by: list[str] = []  # Since it was last seen, by any vehicle.
    seen_by: str = ""
    seen_at: float = 0.0

    @property
    def offset(self) -> tuple[float, float]:
        count = max(len(self.offsets), 1)
        return sum(x for x, _ in self.offsets) / count, sum(y for _, y in self.offsets) / count


class PlaceMemory(BaseModel):
    match: float = 0.0  # Lately.
    samples: int = 0
    usual: float | None = None  # Over the visits that were not poor.
    poor: dict[str, float] = {}  # By vehicle: its match, since the last good visit of any.
    stale: bool = False


@dataclass
class RuleMemory:
    """All that there are, or those that the reports at hand can touch."""

    vehicles: dict[str, VehicleMemory] = field(default_factory=dict)
    reflectors: dict[ReflectorKey, ReflectorMemory] = field(default_factory=dict)
    places: dict[PlaceKey, PlaceMemory] = field(default_factory=dict)
