"""Defines the context that each sensor model is given to work with."""

from collections import Counter
from dataclasses import dataclass

from edge.estimate import Trust
from edge.filter.filter import Filter
from fleet.maps.site_map import SiteMap
from fleet.vehicle import VehicleSettings


@dataclass(eq=False)
class SensorContext:
    """The parts of one localizer that its sensors share."""

    settings: VehicleSettings
    fusion: Filter
    integrity: Trust
    counters: Counter[str]
    site_map: SiteMap | None = None
