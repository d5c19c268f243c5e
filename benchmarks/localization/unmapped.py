"""Real drives through places that the map lacks, held against the same drives on the whole map."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.localization._processes import log_of
from benchmarks.table import Row, public_data, start_of
from edge.inputs.recording import open_recording
from edge.localizer import Localizer
from edge.measurements import Scan
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.maps.cells import means
from fleet.maps.load import load_map
from fleet.maps.site_map import SiteMap
from fleet.states import State
from fleet.vehicle import VehicleSettings

HOLES = 50
HALF_SIDE_M, OFF_TRACK_M = (1.5, 3.2), 1.0
NEAR_M, MARGIN_SCANS = 1.5, 50  # A drive starts this many scans before it comes this near to the hole.
MAX_SCANS = 900


def rows() -> Iterator[Row]:
    for name in ("intel", "fr079"):
        folder = public_data() / "carmen" / name
        site_map = load_map(folder / "map.yaml")
        scans = [each for each in open_recording(log_of(folder)) if isinstance(each, Scan)]
        whole, drives = _track(site_map, scans, start_of(folder)), []
        for lacking, span in _holes(site_map, whole):
            track = _track(lacking, scans[span], Pose(*whole[span.start, :3]))
            drives.append(np.hypot(*(track - whole[span])[:, :2].T)[track[:, 3] > 0])
        errors_m, worst_m = np.concatenate(drives), [each.max() for each in drives]
        yield Row(
            f"{name}, {HOLES} drives through a hole of 3 to 6 m in the map, against the whole map's track",
            "real",
            "",
            f"{np.mean(errors_m > 0.2):.2%} of the localized poses over 0.2 m off, in "
            f"{np.sum(np.greater(worst_m, 0.2))} drives; at worst {max(worst_m):.2f} m",
        )


def _track(site_map: SiteMap, scans: Sequence[Scan], start: Pose) -> Floats:
    """Rows of x, y, yaw and whether it is localized."""
    localizer = Localizer(site_map, VehicleSettings(), start=start, rng=np.random.default_rng(0))
    estimates = filter(None, map(localizer.process, scans))
    return np.array([(*each.pose, each.state is State.LOCALIZED) for each in estimates])


def _holes(site_map: SiteMap, track: Floats) -> Iterator[tuple[SiteMap, slice]]:
    """Each with the scans of one drive through it."""
    rng, cells, count = np.random.default_rng(2), site_map.cells(), 0
    while count < HOLES:
        scan = rng.integers(len(track))
        centre = track[scan, :2] + rng.uniform(-OFF_TRACK_M, OFF_TRACK_M, 2)
        half_m = rng.uniform(*HALF_SIDE_M, 2)
        far = np.flatnonzero((np.abs(track[:, :2] - centre) > half_m + NEAR_M).any(axis=1))
        first, last = far[far < scan].max(initial=0), far[far > scan].min(initial=len(track))
        if first >= MARGIN_SCANS and last - first <= MAX_SCANS:
            count += 1
            kept = (np.abs(means(cells) - centre) > half_m).any(axis=1)
            yield SiteMap.from_cells(cells[kept]), slice(first - MARGIN_SCANS, last + MARGIN_SCANS)
