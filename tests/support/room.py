"""Short drives in one room with a few boxes, for the fit of the mounts."""

import itertools
import math

from fleet.geometry import Pose
from fleetloc.sim import InertialUnit, Kind, Route, Scanner, Simulation, Vehicle, World, box, wall

SCANNER = Scanner(mount=Pose(0.45, 0.12, 0.3), beams=361, reflector_intensity=None)


def room():
    world, corners = World((0.0, 0.0)), [(-7, -6), (9, -5), (8, 7), (-6, 6), (-7, -6)]
    for number, ends in enumerate(itertools.pairwise(corners)):
        world.add(f"wall {number}", wall(*ends))
    for number, pose in enumerate([Pose(6, 5, 0.4), Pose(-5, 4, 1.0), Pose(5, -4, 2.0)]):
        world.add(f"box {number}", box(pose, kind=Kind.WALL))
    return world


def winding():
    route = Route(Pose(-3, -2, 0)).wait(1).drive([(3, -2), (3, 2), (0, 2), (0, 4)]).turn(-math.pi)
    return route.drive([(0, 0), (-3, 0), (-3, -2)]).turn(math.pi / 2).wait(2)


def in_room(route, scanners=(SCANNER,), *, imu=False):
    return Simulation(
        room(), route.trajectory(), Vehicle(scanners, imu=InertialUnit() if imu else None), seed=3
    )
