"""When something in view first tells the true place from another, worked out from the truth alone."""

import math

import numpy as np

from fleet.arrays import Floats
from fleet.geometry import Pose
from fleetloc.sim import Kind, World
from fleetloc.sim.racking import Drive
from fleetloc.sim.shape_grid import ShapeGrid

APART_M = 0.3  # A beam tells two places apart if it would end this much sooner or later at the other.
TELLING_SHARE = 0.01  # Of all beams. Fewer could be mixed pixels, or someone's legs.
STEADY_S, STEP_S = 0.5, 0.1  # They must do so for this long, in views that are this far apart.


class View:
    """What a drive's scanners see. Only structure that stood at the survey can tell, as stock may move."""

    def __init__(self, drive: Drive, surveyed: World) -> None:
        self._drive, mapped, today = drive, surveyed.items(), drive.world.items()
        kept = [item for name, item in today.items() if item.kind is not Kind.PALLET and name in mapped]
        self._structure = ShapeGrid.of(np.vstack([item.placed_shapes() for item in kept]))
        self._everything = ShapeGrid.of(drive.world.standing_shapes(0.0))

    def told_s(self, move: Pose, from_s: float) -> float:
        """When the vehicle's pose is first told from `move.compose(pose)`; inf if the drive ends before."""
        since_s = math.inf
        for at_s in np.arange(from_s, self._drive.duration_s, STEP_S).tolist():
            pose = self._drive.trajectory.pose(at_s)
            seen_m, structure_m = self._ranges(self._everything, pose), self._ranges(self._structure, pose)
            other_m = self._ranges(self._structure, move.compose(pose))
            passes_through = np.isfinite(seen_m) & (other_m + APART_M < seen_m)
            lacks_there = (seen_m == structure_m) & (seen_m + APART_M < other_m)
            since_s = (
                min(since_s, at_s) if np.mean(passes_through | lacks_there) >= TELLING_SHARE else math.inf
            )
            if at_s - since_s > STEADY_S - STEP_S / 2:
                return since_s
        return math.inf

    def _ranges(self, grid: ShapeGrid, pose: Pose) -> Floats:
        ranges = []
        for scanner in self._drive.vehicle.scanners:
            x, y, yaw = pose.compose(scanner.mount)
            headings = yaw + np.linspace(-0.5, 0.5, scanner.beams) * scanner.field_of_view_rad
            ranges.append(grid.cast(np.array([[x, y]]), headings[None], scanner.range_max_m)[0][0])
        return np.concatenate(ranges)
