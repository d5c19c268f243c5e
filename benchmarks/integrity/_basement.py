"""A small robot with a short scanner, simulated in the corridors of a real map, among unmapped furniture."""

import itertools
import math
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from benchmarks.integrity._simulated import localize
from benchmarks.integrity._track import Events, Track
from benchmarks.table import public_data
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.maps.ros_map import read_ros_grid
from fleetloc.sim import Item, Kind, Optics, Route, Scanner, Vehicle, World, box, legs
from fleetloc.sim.items import box_shape
from fleetloc.sim.racking import Drive

DURATION_S, STANDING_S, SPEED_M_S = 60.0, 4.0, 0.6
# A loop through the corridors, as columns and rows of the map's image.
LOOP = ((476, 319), (1167, 327), (1167, 1011), (486, 1011), (486, 846), (200, 846), (200, 765), (286, 667))
LOOP += ((387, 571), (398, 528), (458, 470))
SCANNER = Scanner(
    mount=Pose(0.05),
    rate_hz=5.0,
    field_of_view_rad=math.tau,
    beams=360,
    range_min_m=0.12,
    range_max_m=3.5,
    range_sigma_m=0.015,
    reflector_intensity=None,
    optics=Optics(height_m=0.18),
)
_FURNITURE_PER_M = 1.0  # of the route
_CLEAR_M, _BESIDE_M = 0.35, 0.55  # From the route: to the nearest furniture, and to the person.
_TABLE_LEGS = np.array(
    [box_shape(Pose(x, y), 0.05, 0.05) for x, y in itertools.product((-0.5, 0.5), (-0.3, 0.3))]
)


def map_path() -> Path:
    return public_data() / "maps" / "mit_stata_basement" / "basement_fixed.map.yaml"


def in_the_basement(seed: int) -> Track:
    recipe = f"{seed} {Path(__file__).read_text()}"
    return localize(recipe, basement_drive(seed), map_path(), Events())


def basement_drive(seed: int) -> Drive:
    """The seed picks the start on the loop, the direction, the furniture and the noise."""
    grid, rng = read_ros_grid(map_path()), np.random.default_rng(seed)
    walls = (np.argwhere(grid.occupied)[:, ::-1] + 0.5) * grid.pixel_m
    loop = np.array([(column, len(grid.occupied) - row) for column, row in LOOP]) * grid.pixel_m
    loop = grid.map_from_grid.transform(loop)[:: rng.choice([-1, 1])]
    lengths_m = np.hypot(*(np.roll(loop, -1, axis=0) - loop).T)
    loop = np.roll(loop, -rng.choice(len(loop), p=lengths_m / lengths_m.sum()), axis=0)
    x, y = loop[0] + rng.uniform(0, 0.8) * (loop[1] - loop[0])
    start = Pose(float(x), float(y), math.atan2(*(loop[1] - loop[0])[::-1]))
    trajectory = Route(start).wait(STANDING_S).drive(list(map(tuple, loop[1:])), SPEED_M_S).trajectory()

    world = World(start[:2])
    pixels = np.array([box_shape(Pose(*each), grid.pixel_m, grid.pixel_m) for each in walls])
    world.add("walls", Item(Kind.WALL, grid.map_from_grid, pixels))
    route = trajectory.poses(np.arange(0.0, DURATION_S + 5, 0.1))
    for number, item in enumerate(_furniture(route, grid.map_from_grid.transform(walls), rng)):
        world.add(f"furniture-{number}", item)
    for number, leg in enumerate(legs(trajectory, float(rng.choice([-1, 1])) * _BESIDE_M)):
        world.add(f"person-{number}", leg)
    return Drive(world, trajectory, Vehicle((SCANNER,), imu=None), seed, duration_s=DURATION_S)


def _furniture(route: Floats, walls: Floats, rng: np.random.Generator) -> list[Item]:
    """Cabinets and tables that stand along the walls beside the route, and leave it clear."""
    wall_tree, route_tree, items = KDTree(walls), KDTree(route[:, :2]), []
    for x, y, yaw in route[rng.integers(len(route), size=round(_FURNITURE_PER_M * SPEED_M_S * DURATION_S))]:
        wall = walls[wall_tree.query(rng.normal((x, y), 1.0))[1]]
        length_m, depth_m = rng.uniform(0.5, 1.8), rng.uniform(0.3, 0.6)
        inward = route[route_tree.query(wall)[1], :2] - wall
        centre = wall + inward / np.hypot(*inward) * (depth_m / 2 + rng.uniform(0.05, 0.2))
        pose = Pose(*centre.tolist(), float(yaw + rng.normal(0, 0.05)))
        is_table = rng.random() < 0.25
        halves_m = (0.55, 0.35) if is_table else (length_m / 2, depth_m / 2)
        if (np.abs(pose.inverse().transform(route[:, :2])) - halves_m).max(axis=1).min() >= _CLEAR_M:
            items.append(
                Item(Kind.CLUTTER, pose, _TABLE_LEGS)
                if is_table
                else box(pose, length_m, depth_m, Kind.CLUTTER)
            )
    return items
