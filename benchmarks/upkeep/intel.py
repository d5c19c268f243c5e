"""A real map is damaged, and its recording, played as three vehicles, mends it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.localization._processes import log_of
from benchmarks.table import Row, public_data, start_of
from benchmarks.upkeep._site import SETTINGS, Site
from edge.inputs.recording import open_recording
from edge.localizer import Localizer
from edge.measurements import Scan
from fleet.arrays import Bools, Floats
from fleet.maps.cells import CELL_M, cell_keys, cells_from_points, means
from fleet.maps.load import load_map
from fleet.maps.site_map import SiteMap
from fleetloc.evaluation.accuracy import compare
from fleetloc.evaluation.tum import read_tum
from fleetloc.sim import wall
from tests.support.map_scoring import cells_on, share_mapped

ROOM = np.array([(-4.2, 1.4), (1.3, 5.9)])  # Corners of an office off the north corridor.
FALSE_WALL = np.array([(15.0, -14.45), (17.5, -14.45)])  # On the open floor of an office in the east.
VEHICLES = 3
SHARE, MAX_RATIO = 0.95, 1.1


class _Log:
    def __init__(self) -> None:
        folder = public_data() / "carmen" / "intel"
        self.map, self._scored = load_map(folder / "map.yaml"), read_tum(folder / "scored.tum")
        self._start = start_of(folder)
        recording = open_recording(log_of(folder))
        self.scans = [each for each in recording if isinstance(each, Scan)]
        self._settings = recording.settings

    def rmse_m(self, site: Site, vehicle: str = "v0", later_s: float = 0.0) -> float:
        """Plays the whole log, and reports to the site."""
        localizer = Localizer(None, self._settings, start=self._start, rng=np.random.default_rng(0))
        estimates = site.drive(
            vehicle, localizer, (replace(each, time=each.time + later_s) for each in self.scans)
        )
        track = np.array([(scan.stamp, *each.pose) for scan, each in zip(self.scans, estimates, strict=True)])
        return compare(track, self._scored).rmse_m


def rows() -> Iterator[Row]:
    log = _Log()
    damaged, false_wall = _damaged(log.map), [wall(*map(tuple, FALSE_WALL), 0.0)]
    site, untouched_m = Site(damaged, VEHICLES), log.rmse_m(Site(log.map, 1))
    gap_s = max(SETTINGS.min_age_s, log.scans[-1].time - log.scans[0].time)
    damaged_m, *_ = [log.rmse_m(site, f"v{number}", number * gap_s) for number in range(VEHICLES)]
    site.merge(log.scans[-1].time + (VEHICLES - 1) * gap_s + 1)
    mended_m = log.rmse_m(Site(site.map, 1))
    erased = means(log.map.cells())[_in_room(means(log.map.cells()))]
    back, gone = (
        share_mapped(erased, site.map),
        1 - cells_on(false_wall, site.map) / cells_on(false_wall, damaged),
    )
    yield Row(
        f"intel: an erased room of {len(erased)} cells returns", "real", "95%", f"{back:.1%}", back >= SHARE
    )
    yield Row("intel: a false wall goes", "real", "95%", f"{gone:.1%}", gone >= SHARE)
    yield Row(
        "intel: RMSE on the mended map",
        "real",
        "within 10% of the untouched map's",
        f"{100 * mended_m:.2f} cm; untouched {100 * untouched_m:.2f} cm, damaged {100 * damaged_m:.2f} cm",
        mended_m <= MAX_RATIO * untouched_m,
    )
    old, new = (
        set(cell_keys(c["ix"], c["iy"])[~_in_room(means(c))]) for c in (log.map.cells(), site.map.cells())
    )
    yield Row(
        "intel: outside that room",
        "real",
        "",
        f"{len(new - old)} cells added, {len(old - new)} of {len(old)} removed",
    )


def _in_room(points: Floats) -> Bools:
    return np.asarray(((points > ROOM[0]) & (points < ROOM[1])).all(axis=1))


def _damaged(site_map: SiteMap) -> SiteMap:
    cells, free = site_map.cells(), site_map.free_space()
    drawn = cells_from_points(np.linspace(FALSE_WALL[0], FALSE_WALL[1], 250))
    covered = np.isin(cell_keys(cells["ix"], cells["iy"]), cell_keys(drawn["ix"], drawn["iy"]))
    (left, low), (right, high) = (ROOM / CELL_M).astype(int) - free.corner
    free.mask[low:high, left:right] = False
    free.mask[drawn["iy"] - free.corner[1], drawn["ix"] - free.corner[0]] = False
    return SiteMap.from_cells(np.concatenate([cells[~covered & ~_in_room(means(cells))], drawn]), free)
