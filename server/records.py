"""The records that the store shares with code that must not import it: the alert rules and the merge.

A record that only the store and the API use is defined beside its queries, in `server.store`. The classes
named `...Memory` are stored as JSON, so a new field in one of them needs a default.
"""

from dataclasses import dataclass, field
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from fleet.maps.reflector import MAX_COORDINATE_M
from fleet.settings import Section

REFLECTOR_KINDS = ("reflector_missing", "reflector_moved")
SITE_KINDS = (*REFLECTOR_KINDS, "map_stale")  # The subject of any other kind is a vehicle.
# This is the severity of each kind of alert. `critical` means that the vehicle's pose cannot be relied on.
SEVERITIES = {
    **dict.fromkeys(("divergence", "lost", "laser_outage"), "critical"),
    **dict.fromkeys(("laser_degraded", "reflector_outage", "sensor_outage", "offline"), "warning"),
    **dict.fromkeys(("clock_skew", "calibration_drift"), "warning"),
    **dict.fromkeys(SITE_KINDS, "warning"),
}
ACTIONS = {  # This is what an operator should do about each kind of alert.
    "divergence": "Stop the vehicle and check where it stands. Then set its pose or make it relocalize.",
    "lost": "Set the vehicle's pose, or drive it by hand to a distinctive place.",
    "laser_outage": "Stop the vehicle. Check the scanner's power, cable and driver.",
    "laser_degraded": "Clean the scanner's window and remove whatever blocks its view.",
    "reflector_outage": "Clean this vehicle's scanner and check its tilt; the reflectors are in order.",
    "sensor_outage": "Check the sensor's power, cable and driver.",
    "offline": "Check the vehicle's power, its agent and the radio coverage where it was last seen.",
    "clock_skew": "Synchronize the vehicle's clock with the site's time server.",
    "calibration_drift": "Check the wheels, the scanner and its bracket, then run `fleetloc calibrate`.",
    "reflector_missing": "Uncover, clean or replace the reflector, or take it out of the survey.",
    "reflector_moved": "Put the reflector back, or survey it again and push the map.",
    "map_stale": "Look at what changed there. Approve a waiting map version, or map the place again.",
}

PLACE_M = 4.0  # This is the side of a place. A passing vehicle sends a few health reports from each.

PlaceKey = tuple[str, int, int]  # It holds the map's name, a column and a row.
ReflectorKey = tuple[str, str]  # It holds the map's name and the reflector's id.
ReflectorStatus = Literal["ok", "missing", "moved", "unseen"]


_Coordinate = Annotated[float, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]


class Record(BaseModel):
    """The base of every record that the API shows. A later version may add fields."""

    model_config = ConfigDict(extra="allow")


class Zone(Section):
    """A named polygon in the map frame."""

    name: str = Field(min_length=1, max_length=64, pattern=r"^[^\x00-\x1f]+$")
    polygon: list[tuple[_Coordinate, _Coordinate]] = Field(min_length=3, max_length=1000)


class Alert(Record):
    """An alert as operators see it. `action` says what to do about it."""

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
    """An alert as the rules see it. Its subject is a vehicle, a reflector or a stale area."""

    kind: str
    subject: str
    severity: str
    reason: str
    opened_at: float
    seen_at: float  # This is when the fault last showed.
    closed_at: float | None = None
    map: str | None = None  # With x and y, this is where the fault first showed.
    x: float | None = None
    y: float | None = None


def place_key(map_name: str, x: float, y: float) -> PlaceKey:
    """Returns the place that holds a point. Places are the squares in which match quality is tracked."""
    return map_name, int(x // PLACE_M), int(y // PLACE_M)


def centre(key: PlaceKey) -> tuple[float, float]:
    return (key[1] + 0.5) * PLACE_M, (key[2] + 0.5) * PLACE_M


@dataclass(slots=True)  # It is written for every report, which would cost far more on a pydantic model.
class VehicleMemory:
    """What the alert rules remember of a vehicle from one health report to the next."""

    t: float = 0.0
    map: str | None = None
    position: tuple[float, float] | None = None  # This is where it was at `t`, if it was localized.
    velocity: tuple[float, float] = (0.0, 0.0)
    sure_since: float = 0.0  # It has been localized without a jump since this time.
    outage_at: float | None = None  # This is when a laser outage last showed.
    lost_at: float | None = None
    strained: int = 0  # So many reports in a row have shown signs that the pose is diverging.
    overlapping: int = 0  # So many reports in a row have come from the position of another vehicle.
    visiting: PlaceKey | None = None  # This is the place that it is driving through.
    visit_match: float = 0.0  # This is the sum of `match` over the `visit_reports` reports from that place.
    visit_reports: int = 0
    # Its scanner is miscalibrated. It then sends no deltas, so the merge must not read its silence as
    # agreement with the map.
    wrong_ranges: bool = False


class ReflectorMemory(BaseModel):
    """What passing vehicles have reported of one surveyed reflector."""

    mapped: tuple[float, float] | None = None  # This is the surveyed position that the rest refers to.
    status: ReflectorStatus = "unseen"
    expected: int = 0
    seen: int = 0
    offsets: list[tuple[float, float]] = []  # These are from the last passes that saw it.
    misses: int = 0  # So many passes that saw other reflectors have missed this one since it was last seen.
    missed_by: list[str] = []  # These vehicles have missed it since it was last seen.
    seen_by: str = ""
    seen_at: float = 0.0

    @property
    def offset(self) -> tuple[float, float]:
        """The mean of where the reflector was lately seen, less where it is mapped."""
        count = max(len(self.offsets), 1)
        return sum(x for x, _ in self.offsets) / count, sum(y for _, y in self.offsets) / count


class PlaceMemory(BaseModel):
    """How well the scans of passing vehicles have matched the map in one place."""

    match: float = 0.0  # This is a running mean over all visits.
    samples: int = 0
    usual: float | None = None  # This is a running mean over the visits that were not poor.
    # These vehicles matched poorly since the last good visit, each with its match.
    poor: dict[str, float] = {}
    stale: bool = False


@dataclass
class RuleMemory:
    """What the alert rules remember. It needs to hold only what the reports at hand can touch."""

    vehicles: dict[str, VehicleMemory] = field(default_factory=dict)
    reflectors: dict[ReflectorKey, ReflectorMemory] = field(default_factory=dict)
    places: dict[PlaceKey, PlaceMemory] = field(default_factory=dict)
