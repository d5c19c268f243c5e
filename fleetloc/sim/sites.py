"""Ready-made worlds."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fleet.arrays import Floats
from fleet.geometry import Pose
from fleetloc.sim.items import Item, Kind, box, box_shape, person, reflector, wall
from fleetloc.sim.route import CRUISE_M_S, Point, Route
from fleetloc.sim.trajectory import Trajectory
from fleetloc.sim.world import World

# Real halls do not line up with a map's cells, and one that did would hide errors of rounding.
OFF_GRID = Pose(0.037, 0.061, 0.013)

MARGIN_M = 4.0  # from the walls to the outer lanes
BLOCK_M = 20.0  # between cross aisles
AISLE_PITCH_M = 5.0
_BAYS = 6
_BAY_M = 2.7
_RACK_DEPTH_M = 2.0
_POST_M = 0.09
_FOOTPATH_M = 1.05  # from a lane's centre: clear of both vehicles and racks


@dataclass(frozen=True)
class Warehouse:
    """Racks between a grid of lanes, with pallets along the walls. Places are given in the map frame."""

    length_m: float = 48.0
    width_m: float = 28.0
    seed: int = 0
    identical_aisles: bool = False
    pallets: int = 14
    people: int = 6
    reflectors: bool = True
    map_from_hall: Pose = OFF_GRID

    def __post_init__(self) -> None:
        if self.cross_aisles < 2 or self.aisles < 2:
            raise ValueError(
                f"a hall of {self.length_m} x {self.width_m} m holds no rack; give 28 x 13 or more"
            )

    @property
    def cross_aisles(self) -> int:
        return int((self.length_m - 2 * MARGIN_M) // BLOCK_M) + 1

    @property
    def aisles(self) -> int:
        return int((self.width_m - 2 * MARGIN_M) // AISLE_PITCH_M) + 1

    def place(self, x: float, y: float, yaw: float = 0.0) -> Pose:
        """Measured from the hall's south-west corner."""
        return self.map_from_hall.compose(Pose(x, y, yaw))

    def junction(self, cross_aisle: float, aisle: float) -> Point:
        """Where two lanes meet, each counted from zero."""
        return self.place(MARGIN_M + cross_aisle * BLOCK_M, MARGIN_M + aisle * AISLE_PITCH_M)[:2]

    def lap(self, laps: int = 1, speed_m_s: float = CRUISE_M_S) -> Trajectory:
        """A closed figure of eight with a turn every 20 m, or one loop where only that fits."""
        top = min(self.aisles - 1, round(BLOCK_M / AISLE_PITCH_M))
        east = [(2, top), (2, 0), (1, 0), (1, top)] if self.cross_aisles > 2 else []
        return self.circuit([(1, 0), (1, top), *east, (0, top), (0, 0)] * laps, speed_m_s)

    def survey(self, speed_m_s: float = CRUISE_M_S) -> Trajectory:
        """Through every aisle and back to the start, as for mapping."""
        last = self.cross_aisles - 1
        ends = [
            (end, aisle) for aisle in range(self.aisles) for end in ((last, 0) if aisle % 2 else (0, last))
        ]
        home = [(last - 1, self.aisles - 1), (last - 1, 1), (0, 1)] if self.aisles % 2 else []
        return self.circuit([*ends[1:], *home, (0, 0)], speed_m_s)

    def world(self) -> World:
        """Names: `wall-south`, `rack-<block>-<row>`, `pallet-<n>`, `R<n>` for reflectors, `person-<n>`."""
        world = World(self.junction(0, 0))
        corners = [(0.0, 0.0), (self.length_m, 0.0), (self.length_m, self.width_m), (0.0, self.width_m)]
        _enclose(world, [self.place(*corner)[:2] for corner in corners])
        racks, pallets, reflectors, people = (np.random.default_rng([self.seed, part]) for part in range(4))
        same = _rack_shapes(racks) if self.identical_aisles else None
        for block, row in itertools.product(range(self.cross_aisles - 1), range(self.aisles - 1)):
            pose = Pose(*self.junction(block + 0.5, row + 0.5), self.map_from_hall.yaw)
            world.add(
                f"rack-{block}-{row}", Item(Kind.RACK, pose, _rack_shapes(racks) if same is None else same)
            )
        for number, pose in enumerate(self.pallet_places(pallets), start=1):
            world.add(f"pallet-{number}", box(pose))
        for number, place in enumerate(
            self._reflector_places(reflectors) if self.reflectors else (), start=1
        ):
            world.add(f"R{number}", reflector(place))
        for number in range(1, self.people + 1):
            world.add(f"person-{number}", person(self._stroll(people)))
        return world

    def pallet_places(self, rng: np.random.Generator) -> list[Pose]:
        """A place for each pallet, along the south and north walls. Draw again to move them all."""
        slots = list(itertools.product(np.arange(2.0, self.length_m - 2, 1.8), (1.2, self.width_m - 1.2)))
        if self.pallets > len(slots):
            raise ValueError(f"this hall has room for {len(slots)} pallets, not {self.pallets}")
        chosen = rng.permutation(slots)[: self.pallets] + rng.uniform(-0.15, 0.15, (self.pallets, 2))
        return [self.place(x, y, rng.normal(0, 0.1)) for x, y in chosen.tolist()]

    def circuit(self, junctions: Sequence[tuple[float, float]], speed_m_s: float = CRUISE_M_S) -> Trajectory:
        """From a quarter of the way along the first aisle, through the junctions, and back."""
        start = Pose(*self.junction(0.25, 0), self.map_from_hall.yaw)
        waypoints = [*(self.junction(*each) for each in junctions), start[:2]]
        return Route(start).wait(1.0).drive(waypoints, speed_m_s).trajectory()

    def _reflector_places(self, rng: np.random.Generator) -> Iterator[Point]:
        """Unevenly spaced, so that each constellation is unique: on the walls, and on rack ends."""
        from_wall_m = 0.2
        for y in (from_wall_m, self.width_m - from_wall_m):
            for x in np.arange(3.0, self.length_m - 2, 7.0).tolist():
                yield self.place(x + rng.uniform(-2, 2), y)[:2]
        for x in (from_wall_m, self.length_m - from_wall_m):
            for y in np.arange(3.0, self.width_m - 2, 5.0).tolist():
                yield self.place(x, y + rng.uniform(-1.5, 1.5))[:2]
        end = (_BAYS * _BAY_M / 2 + 0.15) / BLOCK_M
        for block, row in itertools.product(range(self.cross_aisles - 1), range(self.aisles - 1)):
            for side in (-end, end):
                yield self.junction(block + 0.5 + side, row + 0.5 + rng.uniform(-0.18, 0.18))

    def _stroll(self, rng: np.random.Generator) -> Trajectory:
        """Up and down one block of an aisle, with a pause at each end."""
        block = int(rng.integers(self.cross_aisles - 1))
        aisle = int(rng.integers(self.aisles)) + float(rng.choice([-1, 1])) * _FOOTPATH_M / AISLE_PITCH_M
        ends = [self.junction(block + rng.uniform(*share), aisle) for share in ((0.1, 0.3), (0.7, 0.9))]
        route = Route(Pose(*ends[0], self.map_from_hall.yaw))
        for end in reversed(ends):
            route.drive([end], rng.uniform(0.9, 1.4)).turn(math.pi, 2.0).wait(rng.uniform(0, 4))
        return route.trajectory().repeating(rng.uniform(0, route.time_s))


def corridor(length_m: float = 200.0, width_m: float = 3.0, map_from_corridor: Pose = OFF_GRID) -> World:
    """Two plain walls, closed at the ends. Its centre line runs along x from its frame's origin."""
    world = World(map_from_corridor.compose(Pose(length_m / 2))[:2])
    corners = [(0.0, -width_m / 2), (length_m, -width_m / 2), (length_m, width_m / 2), (0.0, width_m / 2)]
    _enclose(world, [map_from_corridor.compose(Pose(*corner))[:2] for corner in corners])
    return world


def _enclose(world: World, corners: list[Point]) -> None:
    for side, name in enumerate(("south", "east", "north", "west")):
        world.add(f"wall-{name}", wall(corners[side], corners[(side + 1) % 4]))


def _rack_shapes(rng: np.random.Generator) -> Floats:
    """Two rows of posts, with goods of some size in most bays."""
    posts_x = (np.arange(_BAYS + 1) - _BAYS / 2) * _BAY_M
    shapes = [
        box_shape(Pose(x, side * (_RACK_DEPTH_M - _POST_M) / 2), _POST_M, _POST_M)
        for x, side in itertools.product(posts_x, (-1, 1))
    ]
    for x in posts_x[:-1] + _BAY_M / 2:
        if rng.random() < 0.85:
            pose = Pose(x + rng.uniform(-0.1, 0.1), rng.uniform(-0.08, 0.08), rng.normal(0, 0.015))
            shapes.append(box_shape(pose, rng.uniform(1.3, 2.3), rng.uniform(1.3, 1.8)))
    return np.array(shapes)
