"""A forklift's drive through the aisles, on a random route and with faults."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleet.geometry import Pose
from fleetloc.sim.racking.faults import CARRIES, Fault, FaultKind, spoiled
from fleetloc.sim.racking.forklift import forklift
from fleetloc.sim.racking.layout import CROSS_AISLE_M, PITCH_M, Layout
from fleetloc.sim.racking.site import Site
from fleetloc.sim.route import CRUISE_M_S, Point, Route
from fleetloc.sim.sensors import Vehicle
from fleetloc.sim.simulation import Simulation
from fleetloc.sim.streams import Arrivals

_STANDING_S = 1.0  # Before it sets off, and after it has been carried.
_STOPPING_S = 3.5  # Speeding up and braking lose a little less time than this.
_OFF_CENTRE_M = 0.15  # No two drives follow the same line through a lane.
_ROUTE_STREAM = 100  # Apart from the random streams of the site and of the sensors.


@dataclass(frozen=True, eq=False)
class Drive(Simulation):
    """A simulation that ends after `duration_s`, and whose measurements have faults."""

    duration_s: float = 40.0
    faults: tuple[Fault, ...] = ()

    def arrivals(self, duration_s: float | None = None) -> Arrivals:
        sound = super().arrivals(self.duration_s if duration_s is None else duration_s)
        return spoiled(sound, self.faults, [each.name for each in self.vehicle.scanners])


def drive(
    site: Site,
    day: int = 0,
    *,
    seed: int = 0,
    duration_s: float = 40.0,
    faults: Sequence[Fault] = (),
    vehicle: Vehicle | None = None,
    lane: int | None = None,
) -> Drive:
    """It starts just inside `lane`, or else inside a random aisle between two of the survey's racks."""
    layout, rng = site.layout, np.random.default_rng([seed, _ROUTE_STREAM, day])
    carries = [each for each in faults if each.kind in CARRIES]
    if len(carries) > 1:
        raise ValueError(f"a drive has {len(carries)} carries; give at most one")
    pose = _in_lane(layout, int(rng.integers(1, layout.rack_rows)) if lane is None else lane, rng)
    route = Route(layout.place(*pose)).wait(_STANDING_S)
    for carry in carries:
        # It stops in its first aisle, at least a bay and a half before the end.
        room_m = layout.rack_length_m - 3 * layout.bay_m
        ahead_m = min(CRUISE_M_S * max(carry.at_s - _STANDING_S - _STOPPING_S, 0.0), room_m)
        pose = _set_down(layout, pose.compose(Pose(ahead_m)), carry.kind, rng)
        route.straight(ahead_m).wait(carry.at_s - route.time_s).carry(layout.place(*pose)).wait(_STANDING_S)
    route.drive(_wander(layout, pose, CRUISE_M_S * duration_s, rng))
    noise_seed = int(rng.integers(2**32))
    world, vehicle = site.world(day), vehicle or forklift()
    return Drive(world, route.trajectory(), vehicle, noise_seed, duration_s=duration_s, faults=tuple(faults))


def _in_lane(layout: Layout, lane: int, rng: np.random.Generator) -> Pose:
    """A pose in the hall's frame, 1 to 4 m inside either end of a block and facing into it."""
    block, eastward = int(rng.integers(layout.blocks)), bool(rng.integers(2))
    inside_m = CROSS_AISLE_M / 2 + rng.uniform(1, 4)
    x = layout.cross_x(block) + inside_m if eastward else layout.cross_x(block + 1) - inside_m
    return Pose(x, layout.lane_y(lane) + rng.uniform(-1, 1) * _OFF_CENTRE_M, 0.0 if eastward else math.pi)


def _set_down(layout: Layout, pose: Pose, kind: FaultKind, rng: np.random.Generator) -> Pose:
    if kind is FaultKind.CARRIED_BAY:
        return pose.compose(Pose(float(rng.choice([-1, 1])) * layout.bay_m))
    if kind is FaultKind.CARRIED_AISLE:
        steps = [each for each in (-1, 1) if 0 < _lane_of(layout, pose) + each < layout.rack_rows]
        return pose._replace(y=pose.y + float(rng.choice(steps or [-1])) * PITCH_M)
    anywhere = _in_lane(layout, int(rng.integers(layout.rows + 1)), rng)
    return anywhere.compose(Pose(rng.uniform(0, layout.rack_length_m / 2), 0.0, rng.normal(0, 0.2)))


def _lane_of(layout: Layout, pose: Pose) -> int:
    return round((pose.y - layout.lane_y(0)) / PITCH_M)


def _wander(layout: Layout, pose: Pose, length_m: float, rng: np.random.Generator) -> list[Point]:
    """Waypoints on the map for at least that length: on to a cross lane, into another lane, and so on."""
    lane, step = _lane_of(layout, pose), 1 if math.cos(pose.yaw) > 0 else -1
    cross = sum(layout.cross_x(each) < pose.x for each in range(layout.blocks + 1)) - (step < 0)
    points, driven_m = [(layout.cross_x(cross), pose.y)], 0.0
    while driven_m < length_m:
        lanes = [each for each in range(layout.rows + 1) if 0 < abs(each - lane) <= 3]
        crosses = [each for each in (cross - 1, cross + 1) if 0 <= each <= layout.blocks]
        lane, cross = int(rng.choice(lanes)), int(rng.choice(crosses))
        y = layout.lane_y(lane) + rng.uniform(-1, 1) * _OFF_CENTRE_M
        points += [(points[-1][0], y), (layout.cross_x(cross), y)]
        driven_m += layout.rack_length_m
    return [layout.place(*each)[:2] for each in points]
