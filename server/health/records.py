"""What the rules remember between reports. It is stored as JSON, so every field needs a default."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import BaseModel

PLACE_M = 4.0  # The side of a place: a few health reports of a passing vehicle fall into it.

PlaceKey = tuple[str, int, int]  # The map, a column and a row.
ReflectorKey = tuple[str, str]  # The map and an id.
ReflectorStatus = Literal["ok", "missing", "moved", "unseen"]


def place_key(map_name: str, x: float, y: float) -> PlaceKey:
    return map_name, int(x // PLACE_M), int(y // PLACE_M)


def centre(key: PlaceKey) -> tuple[float, float]:
    return (key[1] + 0.5) * PLACE_M, (key[2] + 0.5) * PLACE_M


@dataclass(slots=True)  # Written for every report, which costs far more on a model.
class VehicleRecord:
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


class ReflectorRecord(BaseModel):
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


class PlaceRecord(BaseModel):
    match: float = 0.0  # Lately.
    samples: int = 0
    usual: float | None = None  # Over the visits that were not poor.
    poor: dict[str, float] = {}  # By vehicle: its match, since the last good visit of any.
    stale: bool = False


@dataclass
class Records:
    """All that there are, or those that the reports at hand can touch."""

    vehicles: dict[str, VehicleRecord] = field(default_factory=dict)
    reflectors: dict[ReflectorKey, ReflectorRecord] = field(default_factory=dict)
    places: dict[PlaceKey, PlaceRecord] = field(default_factory=dict)
