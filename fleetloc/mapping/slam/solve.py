"""Runs the stages of SLAM in their order."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.matching.matcher import match
from edge.measurements import Measurement, Scan
from edge.scan.points import deskew
from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings
from fleetloc.mapping.posed_scan import PosedScan
from fleetloc.mapping.repeats import Repeats
from fleetloc.mapping.slam.closing import LoopCloser, is_sound
from fleetloc.mapping.slam.front_end import FrontEnd, Step
from fleetloc.mapping.slam.graph import Graph
from fleetloc.mapping.slam.keyframe import Submap, thinned
from fleetloc.mapping.slam.refining import POLISHING, polish, relink

RELINKS, POLISHES = 2, 2  # These are the numbers of rounds of `relink` and `polish`.
FIRST_SLACK, RELINKED_SLACK = 16.0, 4.0  # See `Graph.optimize`. Loops that were just measured lie closer.
# The drive is tracked again if the calibrated wheels would change its featureless stretches by more than
# this.
MISJUDGED_M = 0.05
DRAWN_M, DRAWN_RAD, DRAWN_S = 0.05, 0.03, 1.0  # A scan closer than this to the last drawn adds nothing.

Progress = Callable[[str, float], None]  # The stage, and how many scans or rounds of it are done.


@dataclass(frozen=True)
class Solution:
    """A solution holds the pose of every scan, and figures that show how well SLAM went."""

    measurements: Iterable[Measurement]
    poses: Floats  # Stamp, x, y and yaw of every scan, in the recording's order.
    paths: list[Floats]
    explained: Floats  # For every scan, the share that lies on the map of the keyframes.
    keyframes: int
    loops: int  # This counts the loops that were closed by a search.
    rejected: float  # This is the share of the loop closures that do not fit the optimized graph.
    # This is the distance driven where the scans left a direction unconstrained, as in a bare corridor.
    open_m: float

    def scans(self) -> Iterator[PosedScan]:
        """Yields the scans that are worth drawing, with their poses. It reads the recording again."""
        drawn, repeats = dict[str, tuple[float, Pose]](), Repeats()
        scans = (each for each in self.measurements if isinstance(each, Scan))
        for scan, row, path in zip(scans, self.poses, self.paths, strict=False):
            if repeats.is_repeat(scan):
                continue
            pose, (time, last) = Pose(*row[1:].tolist()), drawn.get(scan.sensor, (-np.inf, Pose()))
            step = last.between(pose)
            if step.distance(Pose()) > DRAWN_M or abs(step.yaw) > DRAWN_RAD or scan.time - time > DRAWN_S:
                drawn[scan.sensor] = scan.time, pose
                yield PosedScan(scan, pose, path)


class _Drive(NamedTuple):
    """This is the result of tracking the recording once, with its loops closed."""

    front: FrontEnd
    graph: Graph
    steps: list[tuple[int, Step]]  # For each scan, with the number of the keyframe that it counts from.
    loops: int


def solve(
    measurements: Iterable[Measurement],
    settings: VehicleSettings,
    start: Pose,
    progress: Progress = lambda *_: None,
) -> Solution:
    """Finds the pose of every scan, with the first at `start`.

    The measurements are read two or three times.
    """
    drive = _follow(measurements, FrontEnd(settings, start, {}), progress)
    if drive.front.misjudged_m > MISJUDGED_M:
        drive = _follow(measurements, FrontEnd(settings, start, drive.front.calibration), progress)
    front, graph = drive.front, drive.graph

    rejected = graph.optimize(slack=FIRST_SLACK)
    for done in range(RELINKS):
        progress("Thinning the walls", done)
        relink(front.keyframes, graph, front.fit)
        rejected = graph.optimize(slack=RELINKED_SLACK)
    poses = graph.poses
    for _ in range(POLISHES):
        poses = polish(front.keyframes, poses, front.fit)

    rows, explained = _place_scans(measurements, drive, poses, progress)
    start_from_first = start.compose(Pose(*rows[0, 1:].tolist()).inverse())  # Polishing moved the first too.
    rows[:, 1:3], rows[:, 3] = start_from_first.transform(rows[:, 1:3]), rows[:, 3] + start_from_first.yaw
    paths = [step.path for _, step in drive.steps]
    return Solution(measurements, rows, paths, explained, len(poses), drive.loops, rejected, front.open_m)


def _follow(measurements: Iterable[Measurement], front: FrontEnd, progress: Progress) -> _Drive:
    graph = Graph()
    closing, steps = LoopCloser(front.keyframes, graph), list[tuple[int, Step]]()
    for step in filter(None, map(front.add, measurements)):
        if step.information is not None:
            closing.add(step.information, front.fit)
            progress("Following the drive", len(steps))
        steps.append((max(len(graph.poses) - 1, 0), step._replace(information=None)))
    if not front.keyframes:
        raise InputError(
            "the recording holds no laser scan with returns; check the lasers in the vehicle file"
        )
    closing.finish(front.fit)
    return _Drive(front, graph, steps, closing.loops)


def _place_scans(
    measurements: Iterable[Measurement], drive: _Drive, poses: list[Pose], progress: Progress
) -> tuple[Floats, Floats]:
    """Returns the `poses` and `explained` of a `Solution`, given the poses of the keyframes."""
    field = Submap(drive.front.keyframes, poses).field
    rows, explained = np.empty((len(drive.steps), 4)), np.zeros(len(drive.steps))
    scans = (each for each in measurements if isinstance(each, Scan))
    for number, (scan, (keyframe, step)) in enumerate(zip(scans, drive.steps, strict=False)):
        pose = poses[keyframe].compose(step.from_keyframe)
        found = match(field, thinned(deskew(scan, step.path)), pose, POLISHING, drive.front.fit)
        rows[number] = scan.stamp, *(found.pose if is_sound(found) and not step.is_frozen else pose)
        explained[number] = found.explained
        if number % 100 == 0:
            progress("Placing every scan", number)
    return rows, explained
