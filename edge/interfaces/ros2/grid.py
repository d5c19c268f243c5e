"""Publishes the map as an occupancy grid."""

import array
import logging
import threading
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid

from edge.interfaces.ros2 import qos
from edge.interfaces.ros2.fields import set_header, set_planar_pose
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.ros_export import FREE_GREY, OCCUPIED_GREY, raster
from fleet.maps.site_map import SiteMap

PIXEL_M = 0.05  # What navigation stacks expect.
_UNKNOWN, _FREE, _OCCUPIED = -1, 0, 100

log = logging.getLogger(__name__)


class Grid:
    """This publishes the `map` topic, once for each new map."""

    def __init__(self, node: Any, map_frame: str) -> None:
        self.site_map: SiteMap | None = None
        self._node, self._map_frame = node, map_frame
        self._publisher = node.create_publisher(OccupancyGrid, "map", qos.LATCHED_LAST)
        self._drawing = threading.Lock()

    def show(self, site_map: SiteMap | None) -> None:
        """Publishes the map if it is new. It is drawn on another thread, since a large site takes seconds."""
        if site_map is not None and site_map is not self.site_map and self._drawing.acquire(blocking=False):
            self.site_map = site_map
            threading.Thread(target=self._publish, args=(site_map,), name="ros map").start()

    def close(self) -> None:
        self._drawing.acquire()

    def _publish(self, site_map: SiteMap) -> None:
        try:
            if len(site_map.cells()):  # Reflectors alone make no grid.
                self._publisher.publish(self._message(site_map))
        except InputError:
            log.warning("the map is too large to publish as a grid; serve a coarser `fleetloc map export`")
        finally:
            self._drawing.release()

    def _message(self, site_map: SiteMap) -> Any:
        origin, grey = raster(site_map, PIXEL_M)
        occupancy = np.full(256, _UNKNOWN, np.int8)
        occupancy[[OCCUPIED_GREY, FREE_GREY]] = _OCCUPIED, _FREE
        message = OccupancyGrid(data=array.array("b", occupancy[grey].tobytes()))
        set_header(message, self._node.get_clock().now().nanoseconds, self._map_frame)
        info = message.info
        info.map_load_time, info.resolution = message.header.stamp, PIXEL_M
        info.height, info.width = grey.shape
        set_planar_pose(info.origin.position, info.origin.orientation, Pose(*origin.tolist()))
        return message
