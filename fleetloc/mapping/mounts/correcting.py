"""Corrects the scans of a recording by what a fit has found, before a map is drawn from them."""

import cmath
import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import numpy as np

from edge import measurements as pt
from edge.measurements import Imu, Measurement, Scan, ScanGeometry
from fleet.arrays import Floats
from fleet.maps.cells import cell_index, cell_keys
from fleet.vehicle import VehicleSettings
from fleetloc.mapping.mounts.adjustment import Progress
from fleetloc.mapping.mounts.drives import NoOdometryError
from fleetloc.mapping.mounts.findings import MountFit
from fleetloc.mapping.mounts.fit import fit_mounts
from fleetloc.mapping.posing import Posing

_JUDGED_SCANS, _JUDGED_STEP = 4000, 5  # Of the first so many scans, one in so many shows how sharp a map is.

log = logging.getLogger(__name__)


class Corrected:
    """These are measurements with the clear changes of a fit. They can be read as often as the original."""

    def __init__(self, measurements: Iterable[Measurement], fit: MountFit) -> None:
        self._measurements = measurements
        self._imu_delay_s = delay.amount if (delay := fit.imu.get("delay_s")) and delay.is_clear else 0.0
        clear = {
            name: {key: change.amount for key, change in scanner.changes.items() if change.is_clear}
            for name, scanner in fit.scanners.items()
        }
        self.changes = {name: each for name, each in clear.items() if each}  # by scanner and setting
        self._stated_sweeps_s = {name: each.stated_sweep_s for name, each in fit.scanners.items()}

    def __iter__(self) -> Iterator[Measurement]:
        geometry = lru_cache(maxsize=64)(self._geometry)
        for each in self._measurements:
            if isinstance(each, Scan) and each.sensor in self.changes:
                time = each.time - self.changes[each.sensor].get("delay_s", 0.0)
                yield replace(each, time=time, geometry=geometry(each.sensor, each.geometry))
            elif isinstance(each, Imu) and self._imu_delay_s:
                yield replace(each, time=each.time - self._imu_delay_s)
            else:
                yield each

    def _geometry(self, sensor: str, stated: ScanGeometry) -> ScanGeometry:
        changes, offsets_s = self.changes[sensor], stated.offsets_s
        turned = stated.directions @ (1, 1j) * cmath.rect(1, changes.get("yaw", 0.0))
        origin = stated.origin[0] + changes.get("x", 0.0), stated.origin[1] + changes.get("y", 0.0)
        if "sweep_s" in changes:
            sweep_s = self._stated_sweeps_s[sensor] + changes["sweep_s"]
            offsets_s = np.linspace(max(-sweep_s, 0.0), max(sweep_s, 0.0), len(offsets_s))
        return ScanGeometry(
            origin, np.column_stack([turned.real, turned.imag]), offsets_s, stated.range_max_m
        )


def as_calibrated(
    measurements: Iterable[Measurement], settings: VehicleSettings, poses: Floats | None, progress: Progress
) -> tuple[Iterable[Measurement], dict[str, dict[str, float]]]:
    """Returns the measurements to draw a map from, and the changes made to them, by scanner and setting.

    Given `poses` may come from a localizer that had the wrong mount, and then make up for it. So at those,
    the scans are corrected only if that draws the sharper map.

    A log that pairs its scans with poses, as CARMEN's do, defines the vehicle's frame by its scanner, and
    published tracks count in that frame. It is left alone unless the vehicle file gives a mount.
    """
    first = next((each for each in measurements if isinstance(each, Scan)), None)
    if first is None or (first.odometry is not None and not any(each.mount for each in settings.lasers)):
        return measurements, {}
    try:
        fit = fit_mounts(measurements, settings, progress)
    except NoOdometryError:
        return measurements, {}
    if fit.contradiction:
        log.warning(
            "%s, so the mounts are taken as stated; check them with `fleetloc inspect`", fit.contradiction
        )
    corrected = Corrected(measurements, fit)
    if not corrected.changes or (poses is not None and _blur(corrected, poses) >= _blur(measurements, poses)):
        return measurements, {}
    return corrected, corrected.changes


def _blur(measurements: Iterable[Measurement], poses: Floats) -> float:
    """Returns how many cells are filled for each return."""
    scans = islice(Posing(measurements, poses).scans(), 0, _JUDGED_SCANS, _JUDGED_STEP)
    index = cell_index(np.concatenate([np.zeros((0, 2)), *(each.beams()[:, : pt.PY + 1] for each in scans)]))
    return len(np.unique(cell_keys(*index.T))) / len(index) if len(index) else math.inf
