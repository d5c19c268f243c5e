"""The filter and the reflector tracker alone, so that tests see every sighting."""

from collections import Counter

import numpy as np

from edge.filter.filter import Filter
from edge.maps.reflector_index import ReflectorIndex
from edge.measurements import Imu, OdometryPose, Scan
from edge.reflectors.tracker import ReflectorTracker
from edge.scan.points import PATH_KNOTS, deskew, sweep_s
from fleet.geometry import Pose
from fleet.maps.reflector import Reflector
from fleet.vehicle import VehicleSettings
from fleetloc.sim import Kind


def survey(world, diameter=0.09):
    return [
        Reflector(id=name, x=item.pose.x, y=item.pose.y, diameter=diameter)
        for name, item in world.items().items()
        if item.kind is Kind.REFLECTOR
    ]


def tracker_for(reflectors, settings=None):
    tracker = ReflectorTracker(settings or VehicleSettings(), Counter())
    tracker.set_map(ReflectorIndex(reflectors))
    return tracker


def follow(tracker, measurements, start, before_tracking=None):
    """Yields, for each scan, its detections, the sighting, and the filter's summary."""
    fusion, path = None, np.zeros((PATH_KNOTS, 3))
    for each in measurements:
        if fusion is None:
            fusion = Filter(VehicleSettings(), Counter())
            fusion.begin(each.time, start, np.diag([0.25, 0.25, 0.1]) ** 2)
        if isinstance(each, Imu):
            fusion.add_imu(each)
        elif isinstance(each, OdometryPose):
            fusion.add_odometry_pose(each.time, each.pose)
        elif not isinstance(each, Scan):
            fusion.add_odometry_twist(each)
        else:
            if sweep_s(each):
                fusion.sweep(each.time, sweep_s(each), path)
            detections = tracker.detect(each, deskew(each, path))
            if before_tracking:
                before_tracking(each.time, fusion)
            fusion.look_at(each.time)
            sighting = tracker.track(detections, fusion)
            tracker.count(detections, Pose(*fusion.summary[:3]))
            yield detections, sighting, fusion.summary.copy()
