"""Public recordings, scored on their relations as Hess et al. (2016) score Cartographer."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.table import Row, public_data
from edge.inputs.recording import open_recording
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.maps.picture import map_picture
from fleetloc.mapping.drawing import draw_map
from fleetloc.mapping.slam.solve import solve
from fleetloc.mapping.track import closest

TARGETS_CM = {"intel": 2.2, "fr079": 4.4}
LOOKED_AT = ("carmen/fr-clinic/fr-clinic.clf.bz2", "bags/ros1/scan_tools_demo.bag")
FASTER = 50


def rows() -> Iterator[Row]:
    for name, target_cm in TARGETS_CM.items():
        folder = public_data() / "carmen" / name
        recording, began = open_recording(folder / f"{name}.clf.bz2"), time.process_time()
        solution = solve(recording, recording.settings, Pose())
        draw_map(solution.scans)
        cpu_s = time.process_time() - began
        error_cm = 100 * relation_errors(solution.poses, np.loadtxt(folder / f"{name}.relations")).mean()
        case = f"{name}, mean error over its relations"
        yield Row(case, "real", f"{target_cm} cm", f"{error_cm:.2f} cm", error_cm <= target_cm)
        if name == "intel":
            ratio = np.ptp(solution.poses[:, 0]) / cpu_s
            measured = f"{ratio:.0f} times ({cpu_s:.0f} s)"
            yield Row(
                "intel, from the file to the map",
                "real",
                f"{FASTER} times its duration",
                measured,
                ratio >= FASTER,
            )
    for path in (public_data() / each for each in LOOKED_AT):
        recording, name = open_recording(path), path.name.partition(".")[0]
        solution = solve(recording, recording.settings, Pose())
        picture = Path(tempfile.gettempdir(), f"fleetloc-{name}.png")
        picture.write_bytes(map_picture(draw_map(solution.scans)))
        measured = f"{solution.loops} loops closed by a search; see {picture.name} in the temporary folder"
        yield Row(name, "real", "no doubled wall in the picture", measured)


def relation_errors(poses: Floats, relations: Floats) -> Floats:
    poses = poses[np.argsort(poses[:, 0])]
    first, second = (poses[closest(poses[:, 0], relations[:, column]), 1:] for column in (0, 1))
    return np.array(
        [
            Pose(*a).between(Pose(*b)).distance(Pose(*row[2:4]))
            for a, b, row in zip(first, second, relations, strict=True)
        ]
    )
