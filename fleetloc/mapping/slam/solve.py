"""The stages of SLAM in their order."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from edge.laser.matcher import match
from edge.laser.points import deskew
from edge.measurements import Measurement, Scan
from edge.settings import VehicleSettings
from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.geometry import Pose
from fleetloc.mapping.posed_scan import PosedScan
from fleetloc.mapping.slam.closing import Closing, is_sound
from fleetloc.mapping.slam.front_end import FrontEnd, Step
from fleetloc.mapping.slam.graph import Graph
from fleetloc.mapping.slam.keyframe import Submap, thinned
from fleetloc.mapping.slam.refining import POLISHING, polish, relink

RELINKS, POLISHES = 2, 2
DRAWN_M, DRAWN_RAD, DRAWN_S = 0.05, 0.03, 1.0  # A scan closer than this to the last drawn adds nothing.

Progress = Callable[[str, float], None]  # The stage, and how many scans or rounds of it are done.


@dataclass(frozen=True)
class Solution:
    measurements: Iterable[Measurement]
    poses: Floats  # Stamp, x, y and yaw of every scan, in the recording's order.
    paths: list[Floats]
    explained: Floats  # For every scan, the share that lies on the map of the keyframes.
    keyframes: int
    loops: int  # that were closed by a search
    rejected: float  # The share of the links between passes that the graph does not bear out.

    def scans(self) -> Iterator[PosedScan]:
        """Those worth drawing. Reads the recording again."""
        drawn: dict[str, tuple[float, Pose]] = {}
        scans = (each for each in self.measurements if isinstance(each, Scan))
        for scan, row, path in zip(scans, self.poses, self.paths, strict=False):
            pose, (time, last) = Pose(*row[1:].tolist()), drawn.get(scan.sensor, (-np.inf, Pose()))
            step = last.between(pose)
            if step.distance(Pose()) > DRAWN_M or abs(step.yaw) > DRAWN_RAD or scan.time - time > DRAWN_S:
                drawn[scan.sensor] = scan.time, pose
                yield PosedScan(scan, pose, path)


def solve(
    measurements: Iterable[Measurement],
    settings: VehicleSettings,
    start: Pose,
    progress: Progress = lambda *_: None,
) -> Solution:
    """The first scan is at `start`. The measurements are read twice."""
    front, graph = FrontEnd(settings, start), Graph()
    closing, steps = Closing(front.keyframes, graph), list[tuple[int, Step]]()
    for step in filter(None, map(front.add, measurements)):
        if step.information is not None:
            closing.add(step.information, front.fit)
            progress("Following the drive", len(steps))
        steps.append((max(len(graph.poses) - 1, 0), step._replace(information=None)))
    if not front.keyframes:
        raise InputError(
            "the recording holds no laser scan with returns; check the lasers in the vehicle file"
        )

    rejected = graph.optimize(slack=16.0)
    for done in range(RELINKS):
        progress("Thinning the walls", done)
        relink(front.keyframes, graph, front.fit)
        rejected = graph.optimize(slack=4.0)
    poses = graph.poses
    for _ in range(POLISHES):
        poses = polish(front.keyframes, poses, front.fit)

    field, rows, explained = (
        Submap(front.keyframes, poses).field,
        np.empty((len(steps), 4)),
        np.zeros(len(steps)),
    )
    scans = (each for each in measurements if isinstance(each, Scan))
    for number, (scan, (keyframe, step)) in enumerate(zip(scans, steps, strict=False)):
        pose = poses[keyframe].compose(step.from_keyframe)
        found = match(field, thinned(deskew(scan, step.path)), pose, POLISHING, front.fit)
        rows[number], explained[number] = (
            (scan.stamp, *(found.pose if is_sound(found) else pose)),
            found.explained,
        )
        if number % 100 == 0:
            progress("Placing every scan", number)
    first_from_start = start.compose(Pose(*rows[0, 1:].tolist()).inverse())  # Polishing moved the first too.
    rows[:, 1:3], rows[:, 3] = first_from_start.transform(rows[:, 1:3]), rows[:, 3] + first_from_start.yaw
    paths = [step.path for _, step in steps]
    return Solution(measurements, rows, paths, explained, len(poses), closing.loops, rejected)
