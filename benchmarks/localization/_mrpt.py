"""MRPT's particle filter on the intel recording, from Debian's mrpt-apps."""

import bz2
import math
import re
import shutil
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

from benchmarks.localization._processes import log_of, run
from benchmarks.table import start_of
from fleet.arrays import Floats
from fleet.errors import FleetlocError

PARTICLES = 500
# MRPT spreads n beams evenly over n times the resolution, centred ahead. These run from -90 to 89 degrees.
_RESOLUTION = f"PARAM laser_front_laser_resolution {179 / 180:.8f} nohost 0\n"
_LASER_TURN_RAD = math.radians(-0.5)
_UNKNOWN, _MRPT_UNKNOWN = 205, 127
_POSE = re.compile(r"PDF estimation: *[\[(]([^\])]*)")
_SETTINGS = """
[KLD_options]
[PF_options]
PF_algorithm=0
resamplingMethod=0
adaptiveSampleSize=0
BETA=0.5
sampleSize=1
[MetricMap]
occupancyGrid_count=1
[LocalizationExperiment]
use_3D_poses=false
map_file=map.gridmap
rawlog_file=log.rawlog
logOutput_dir=output
3DSceneFrequency=-1
SHOW_PROGRESS_3D_REAL_TIME=false
experimentRepetitions=1
particles_count={particles}
init_PDF_mode=0
init_PDF_min_x={low[0]}
init_PDF_max_x={high[0]}
init_PDF_min_y={low[1]}
init_PDF_max_y={high[1]}
init_PDF_min_phi_deg={low[2]}
init_PDF_max_phi_deg={high[2]}
"""


class Mrpt:
    """Converts the inputs once, which is not counted."""

    def __init__(self, data_set: Path, folder: Path) -> None:
        if not shutil.which("pf-localization"):
            raise FleetlocError("needs pf-localization: install the package mrpt-apps")
        self._folder = folder
        self._stamps = _convert_log(log_of(data_set), folder)
        _convert_map(data_set / "map.yaml", folder)
        x, y, yaw = start_of(data_set)
        start, doubt = np.array([x, y, math.degrees(yaw)]), np.array([0.25, 0.25, 6.0])
        settings = _SETTINGS.format(particles=PARTICLES, low=start - doubt, high=start + doubt)
        (folder / "settings.ini").write_text(settings)

    def localize(self) -> tuple[Floats, float]:
        """Rows of stamp, x, y and yaw, and the CPU seconds of the process."""
        output, cpu_s = run("pf-localization", "settings.ini", folder=self._folder)
        poses = np.array(
            [each.replace("deg", "").replace(",", " ").split() for each in _POSE.findall(output)], float
        )
        if abs(len(poses) - len(self._stamps)) > 1:
            raise FleetlocError(f"pf-localization gave {len(poses):,} poses for {len(self._stamps):,} scans")
        count = min(len(poses), len(self._stamps))
        return np.column_stack([self._stamps[:count], poses[:count, :2], np.radians(poses[:count, 2])]), cpu_s


def _convert_log(log: Path, folder: Path) -> list[float]:
    """Returns the stamps of the scans."""
    stamps = []
    with bz2.open(log, "rt") as lines, (folder / "log.clf").open("w") as out:
        out.write(_RESOLUTION)
        for fields in (line.split() for line in lines if line.startswith("FLASER")):
            fields[-7] = f"{float(fields[-7]) + _LASER_TURN_RAD:.6f}"
            stamps.append(float(fields[-3]))
            out.write(" ".join(fields) + "\n")
    run("carmen2rawlog", "-q", "-w", "-i", "log.clf", "-o", "log.rawlog", folder=folder)
    return stamps


def _convert_map(path: Path, folder: Path) -> None:
    description = yaml.safe_load(path.read_text())
    pixels = np.array(Image.open(path.with_name(description["image"])).convert("L"))
    pixels[pixels == _UNKNOWN] = _MRPT_UNKNOWN
    Image.fromarray(pixels).save(folder / "map.png")
    pixel_m, (x, y, _) = description["resolution"], description["origin"]
    place = ("-r", pixel_m, "--px", -x / pixel_m, "--py", -y / pixel_m)
    run("image2gridmap", "-w", "-i", "map.png", "-o", "map.gridmap", *place, folder=folder)
