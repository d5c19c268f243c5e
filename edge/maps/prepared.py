"""Bundles a site map with the look-up tables that the localizer needs."""

from typing import NamedTuple

from edge.maps.dynamic_map import DynamicMap
from edge.maps.field import build_field
from edge.maps.reflector_index import ReflectorIndex
from edge.maps.search_index import SearchIndex
from fleet.maps.site_map import SiteMap


class PreparedMap:
    """A site map with its tables for matching, for the whole-map search and for reflectors.

    It is slow to build and never changes, so it can be built on another thread and shared by localizers.
    """

    def __init__(self, site_map: SiteMap) -> None:
        self.site_map = site_map
        self.field = build_field(site_map)
        self.has_walls = len(self.field.surfels) > 0
        self.search = SearchIndex(site_map.cells(), self.field)
        self.reflectors = ReflectorIndex(site_map.reflectors)
        self.area_m2 = max(self.search.area_m2, self.reflectors.area_m2)


class Maps(NamedTuple):
    """The two maps of one vehicle: the site's static map, and what the vehicle itself has seen lately."""

    static: PreparedMap
    dynamic: DynamicMap
