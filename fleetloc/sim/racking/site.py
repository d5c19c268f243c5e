"""What stands in a hall with pallet racking on a given day."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fleet.arrays import Floats
from fleet.geometry import Pose
from fleetloc.sim.items import GLASS, MATT, Item, Kind, box, box_shape, legs, wall
from fleetloc.sim.racking.layout import FRAME_M, PALLET_PITCH_M, RACK_M, UPRIGHT_M, Layout, Plot, Style
from fleetloc.sim.route import Route
from fleetloc.sim.trajectory import Trajectory
from fleetloc.sim.world import World

_PALLET_DEPTH_M, _PALLET_WIDTH_M = 1.2, 0.8
_BLOCKS = np.array(  # The nine blocks of a Euro pallet, whose long side runs along y.
    [box_shape(Pose(x, y), 0.1, 0.145) for x, y in itertools.product((-0.35, 0, 0.35), (-0.5275, 0, 0.5275))]
)
# How well a pallet is set down, as standard deviations: sideways, in depth and in heading.
_IN_RACK, _ON_FLOOR = np.array([0.02, 0.04, math.radians(1.2)]), np.array([0.04, 0.06, math.radians(2.5)])
_FLOOR_PITCH_M = (1.0, 1.3)  # Between pallets in block storage: sideways and in depth.
_COLUMN_M = 0.3
_PANE_M = 1.5
_FOOTPATH_M = 1.05  # From a lane's centre: clear of both vehicles and stock.
_REBUILT, _RESTOCKED, _STOCK, _PEOPLE = range(1, 5)  # Each has its own random stream.


@dataclass(frozen=True)
class Site:
    """A hall through the days. It is surveyed on day 0."""

    seed: int = 0
    style: Style = Style.RACKING
    restocked: float = 0.0  # The share of the pallet places that are emptied and filled anew each night.
    rebuilt_on: int | None = None  # From this day on, a fifth of the racks stand on the spare plots.
    people: int = 6

    def __post_init__(self) -> None:
        if not 0 <= self.restocked <= 1:
            raise ValueError(f"restocked is {self.restocked}; give a share from 0 to 1")
        if self.rebuilt_on is not None and self.style is not Style.RACKING:
            raise ValueError(f"a {self.style} hall has no spare plots, so its racks cannot be rebuilt")

    @property
    def layout(self) -> Layout:
        return Layout.drawn(self.seed, self.style)

    def racks(self, day: int = 0) -> list[Plot]:
        """The plots that hold a rack. The others hold block storage."""
        layout = self.layout
        racks = [plot for plot in layout.plots if plot[1] < layout.rack_rows]
        if self.rebuilt_on is None or day < self.rebuilt_on:
            return racks
        spare = [plot for plot in layout.plots if plot not in racks]
        gone = self._rng(_REBUILT).choice(len(racks), len(spare), replace=False)
        return [plot for number, plot in enumerate(racks) if number not in gone] + spare

    def world(self, day: int = 0) -> World:
        """Names begin with `wall`, `glass`, `column`, `rack`, `pallet` or `person`."""
        layout, racks = self.layout, self.racks(day)
        world = World(layout.place(layout.cross_x(0), layout.lane_y(0))[:2])
        for name, item in _building(layout):
            world.add(name, item)
        for number, plot in enumerate(layout.plots):
            name, centre = f"{plot[0]}-{plot[1]}", layout.place(*layout.centre(plot))
            if self.style is Style.PLAIN:
                world.add(f"rack-{name}", box(centre, layout.rack_length_m, RACK_M, Kind.RACK))
            elif plot in racks:
                world.add(f"rack-{name}", Item(Kind.RACK, centre, _uprights(layout)))
                self._stock(world, f"{name}-rack", 2 * number, centre, _rack_places(layout), _IN_RACK, day)
            else:
                places = _floor_places(layout.rack_length_m, 2)
                self._stock(world, f"{name}-floor", 2 * number + 1, centre, places, _ON_FLOOR, day)
        if layout.apron_m:
            centre = layout.place(layout.apron_m / 2 + 0.3, 0.35 * layout.width_m, math.pi / 2)
            places = _floor_places(0.6 * layout.width_m, 4)
            self._stock(world, "apron", 2 * len(layout.plots), centre, places, _ON_FLOOR, day)
        rng = self._rng(_PEOPLE, day)
        for number in range(1, self.people + 1):
            for side, leg in zip(("left", "right"), legs(_stroll(layout, rng)), strict=True):
                world.add(f"person-{number}-{side}", leg)
        return world

    def _stock(
        self, world: World, name: str, stream: int, centre: Pose, places: Floats, sigmas: Floats, day: int
    ) -> None:
        """Fills one area. A place keeps its pallet, exactly where it is, until it is restocked."""
        layout, draws = self.layout, np.empty((len(places), 8))
        for each in range(day + 1):
            rng = self._rng(_STOCK, stream, each)
            fresh = np.hstack(
                [rng.standard_normal((len(places), 3)).clip(-2, 2), rng.random((len(places), 5))]
            )
            changed = self._rng(_RESTOCKED, stream, each).random(len(places)) < (
                self.restocked if each else 1
            )
            draws[changed] = fresh[changed]
        poses = np.column_stack([places, np.zeros(len(places))]) + draws[:, :3] * sigmas
        for number, (filled, solid, width, depth, shade) in enumerate(draws[:, 3:].tolist()):
            if filled < layout.empty_share:
                continue
            shapes = _BLOCKS
            if solid < layout.solid_share:  # Loads differ in size, and in colour from black film to white.
                size_m = _PALLET_WIDTH_M - 0.08 * width, _PALLET_DEPTH_M + 0.04 - 0.12 * depth
                shapes = box_shape(Pose(), *size_m, MATT * (0.15 + 1.5 * shade))[None]
            pose = centre.compose(Pose(*poses[number].tolist()))
            world.add(f"pallet-{name}-{number}", Item(Kind.PALLET, pose, shapes))

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *stream])


def _building(layout: Layout) -> Iterator[tuple[str, Item]]:
    """The walls, the columns, and in the north-west corner an office with a glass front."""
    length_m, width_m = layout.length_m, layout.width_m
    corners = [layout.place(*each)[:2] for each in ((0, 0), (length_m, 0), (length_m, width_m), (0, width_m))]
    for side, name in enumerate(("south", "east", "north", "west")):
        yield f"wall-{name}", wall(corners[side], corners[(side + 1) % 4])
    if layout.style is Style.PLAIN:
        return
    # Columns stand against the long walls, and between the halves of some double racks.
    rows = [row for row in range(layout.rows) if min(row, layout.rows - 1 - row) % 2]
    lines_y = [_COLUMN_M / 2, *(layout.lane_y(row + 0.5) for row in rows), width_m - _COLUMN_M / 2]
    offsets_m = _centred(int(layout.rack_length_m // layout.column_spacing_m) + 1, layout.column_spacing_m)
    for number, (block, x, y) in enumerate(itertools.product(range(layout.blocks), offsets_m, lines_y)):
        pose = layout.place(layout.cross_x(block + 0.5) + x, y)
        yield f"column-{number}", box(pose, _COLUMN_M, _COLUMN_M, Kind.WALL)
    if layout.apron_m:
        x, panes = layout.apron_m - 1, int(0.25 * width_m / _PANE_M)
        south_y = width_m - panes * _PANE_M
        yield "wall-office", wall(layout.place(0, south_y)[:2], layout.place(x, south_y)[:2])
        posts = [box_shape(Pose(0, pane * _PANE_M), 0.06, 0.06) for pane in range(panes)]
        glass = box_shape(Pose(0, panes * _PANE_M / 2), 0.01, panes * _PANE_M, GLASS)
        yield "glass", Item(Kind.WALL, layout.place(x, south_y), np.array([glass, *posts]))


def _uprights(layout: Layout) -> Floats:
    front_m = (RACK_M - UPRIGHT_M) / 2
    back_m = front_m - FRAME_M + UPRIGHT_M
    places = itertools.product(_centred(layout.bays + 1, layout.bay_m), (-front_m, -back_m, back_m, front_m))
    return np.array([box_shape(Pose(x, y), UPRIGHT_M, UPRIGHT_M) for x, y in places])


def _rack_places(layout: Layout) -> Floats:
    along = np.add.outer(
        _centred(layout.bays, layout.bay_m), _centred(layout.pallets_per_bay, PALLET_PITCH_M)
    )
    return np.array(list(itertools.product(along.ravel(), _centred(2, RACK_M - FRAME_M))))


def _floor_places(length_m: float, deep: int) -> Floats:
    sideways_m, depth_m = _FLOOR_PITCH_M
    along = _centred(int(length_m // sideways_m), sideways_m)
    return np.array(list(itertools.product(along, _centred(deep, depth_m))))


def _centred(count: int, spacing_m: float) -> Floats:
    return (np.arange(count, dtype=np.float64) - (count - 1) / 2) * spacing_m


def _stroll(layout: Layout, rng: np.random.Generator) -> Trajectory:
    """Up and down one block of a lane, with a pause at each end."""
    block = int(rng.integers(layout.blocks))
    y = layout.lane_y(int(rng.integers(layout.rows + 1))) + float(rng.choice([-1, 1])) * _FOOTPATH_M
    ends = [
        layout.place(layout.cross_x(block + rng.uniform(*share)), y) for share in ((0.15, 0.4), (0.6, 0.85))
    ]
    route = Route(ends[0])
    for end in reversed(ends):
        route.drive([end[:2]], rng.uniform(0.9, 1.4)).turn(math.pi, 2.0).wait(rng.uniform(0.5, 4))
    return route.trajectory().repeating(rng.uniform(0, route.time_s))
