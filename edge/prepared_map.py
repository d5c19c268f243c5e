"""A map with the look-up tables that the localizer needs."""

from edge.laser.field import build_field
from edge.reflectors.index import ReflectorIndex
from edge.search.index import SearchIndex
from fleet.maps.site_map import SiteMap


class PreparedMap:
    """Slow to make and never changed, so it can be made on another thread and shared by localizers."""

    def __init__(self, site_map: SiteMap) -> None:
        self.site_map = site_map
        self.field = build_field(site_map)
        self.has_walls = len(self.field.surfels) > 0
        self.search = SearchIndex(site_map.cells(), self.field)
        self.reflectors = ReflectorIndex(site_map.reflectors)
