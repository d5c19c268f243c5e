"""What every sensor's part is given."""

from collections import Counter
from dataclasses import dataclass

from edge.fusion.filter import Filter
from edge.integrity import Integrity
from edge.prepared_map import PreparedMap
from edge.settings import VehicleSettings


@dataclass(eq=False)
class Rig:
    """The parts of a localizer that its sensors share."""

    settings: VehicleSettings
    fusion: Filter
    integrity: Integrity
    counters: Counter[str]
    prepared: PreparedMap | None = None
    lasting_variance: float = 0.0  # m2 on each axis that no number of readings removes
