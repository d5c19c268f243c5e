"""How well a stop repeats, and how far it shifts when the surroundings change after mapping.

A vehicle that steers by the estimate stops wrong by the estimate's error, so that error is measured.
"""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.localization._runs import drawn_map, localize
from benchmarks.table import Row
from edge.maps.prepared import PreparedMap
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleetloc.sim import Kind, Route, Simulation, Warehouse, World, wall

HALL = Warehouse()
DOCKINGS, FEWER_DOCKINGS = 50, 12
DOCK_Y_M = 1.5  # from the south wall, facing it
WALL_FACE_M, SHEET_M = 0.1, 0.004  # Half the wall's thickness, and the sheet's.
CLEAR_M = 1.5  # between the dock's centre line and a pallet's centre
# How far before the wall the sheet stands, its length, and the number of dockings.
COVERS = (
    (0.03, 12.0, DOCKINGS),
    (0.02, 12.0, FEWER_DOCKINGS),
    (0.05, 12.0, FEWER_DOCKINGS),
    (0.20, 12.0, FEWER_DOCKINGS),
    (0.03, 2 * HALL.length_m, FEWER_DOCKINGS),
)


def rows() -> Iterator[Row]:
    dock_x_m, prepared = dock_place_m(), drawn_map(HALL)
    before = stop_errors_mm(HALL.world(), prepared, dock_x_m, DOCKINGS, seed=0)
    spread = before.std(axis=0, ddof=1)
    yield Row(
        f"{DOCKINGS} dockings",
        "simulated",
        "spread 1 mm on each axis",
        f"{_axes(spread)}; mean error {_axes(before.mean(axis=0))}",
        spread.max() <= 1,
    )
    for seed, (gap_m, length_m, dockings) in enumerate(COVERS, start=1):
        after = stop_errors_mm(
            _changed_world(dock_x_m, gap_m, length_m, seed), prepared, dock_x_m, dockings, seed
        )
        shift = math.hypot(*after.mean(axis=0) - before.mean(axis=0))
        part = f"{length_m:g} m" if length_m < HALL.length_m else "all"
        yield Row(
            f"{dockings} dockings, pallets moved, {part} of the wall covered {100 * gap_m:g} cm before it",
            "simulated",
            "stop shifts by 1 mm at most",
            f"{shift:.2f} mm; spread {_axes(after.std(axis=0, ddof=1))}",
            shift <= 1,
        )


def _axes(values_mm: Floats) -> str:
    return f"{values_mm[0]:.2f} mm ahead, {values_mm[1]:.2f} mm aside"


def _pallets(world: World) -> dict[str, Pose]:
    return {name: item.pose for name, item in world.items().items() if item.kind is Kind.PALLET}


def dock_place_m() -> float:
    """The place along the south wall that has room, and pallets as close as that allows."""
    pallets = _pallets(HALL.world()).values()
    places = np.arange(8.0, HALL.length_m - 8, 0.1).tolist()
    room = {x: sorted(HALL.place(x, DOCK_Y_M).distance(each) for each in pallets) for x in places}
    return float(min((x for x in places if room[x][0] > CLEAR_M + 0.1), key=lambda x: sum(room[x][:3])))


def _changed_world(dock_x_m: float, gap_m: float, length_m: float, seed: int) -> World:
    """Every other pallet goes elsewhere. The rest, the nearest first, are nudged by 2 to 6 cm."""
    world, rng, dock = HALL.world(), np.random.default_rng(seed), HALL.place(dock_x_m, DOCK_Y_M)
    y = WALL_FACE_M + gap_m - SHEET_M / 2
    ends = np.clip([dock_x_m - length_m / 2, dock_x_m + length_m / 2], 0, HALL.length_m).tolist()
    world.add("sheet", wall(HALL.place(ends[0], y)[:2], HALL.place(ends[1], y)[:2], SHEET_M))
    elsewhere = [each for each in HALL.pallet_places(rng) if each.distance(dock) > CLEAR_M]
    for rank, (name, pose) in enumerate(
        sorted(_pallets(world).items(), key=lambda each: each[1].distance(dock))
    ):
        nudge_m, direction = rng.uniform(0.02, 0.06), rng.uniform(0, math.tau)
        nudge = Pose(nudge_m * math.cos(direction), nudge_m * math.sin(direction), rng.normal(0, 0.02))
        world.move(name, elsewhere.pop() if rank % 2 else pose.compose(nudge))
    return world


def stop_errors_mm(world: World, prepared: PreparedMap, dock_x_m: float, dockings: int, seed: int) -> Floats:
    """In the dock's frame, from one run in which the vehicle backs out another way each time."""
    rng, dock = np.random.default_rng(seed), HALL.place(dock_x_m, DOCK_Y_M, -math.pi / 2)
    route, stops_s = Route(HALL.place(dock_x_m - 6, 4.0)).wait(1.0), []
    for _ in range(dockings):
        stops_s.append(route.dock(dock, approach_m=1.0, dwell_s=1.0).time_s)
        route.straight(-1.5).turn(rng.uniform(-1.0, 1.0)).straight(-rng.uniform(0.5, 1.2))
    run = localize(Simulation(world, route.trajectory(), seed=seed), prepared)
    last = [np.flatnonzero(run.seconds <= stop_s)[-1] for stop_s in stops_s]
    return 1000 * Pose(yaw=-dock.yaw).transform(run.offsets[last])
