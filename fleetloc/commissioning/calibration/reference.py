"""Provides the reference track against which a drive is calibrated."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge.localizer import Localizer
from edge.measurements import GnssFix, Landmarks, Measurement, PoseFix, Scan
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.maps.site_map import SiteMap
from fleet.states import State
from fleet.vehicle import VehicleSettings
from fleetloc.evaluation.tum import read_tum


class Reference(NamedTuple):
    """A reference is the best known track of a drive: from a file, from pose fixes, or from the localizer."""

    source: str
    rows: Floats  # Time, x, y, unwrapped yaw, and an epoch that changes at each jump. Times rise.
    # This is False if the track was made with the odometry that is being calibrated.
    independent: bool = True

    @classmethod
    def of(cls, source: str, rows: Floats, independent: bool = True) -> "Reference":
        """Takes rows in any order, with or without an epoch."""
        rows = rows[np.isfinite(rows).all(axis=1)]
        rows = np.pad(rows[np.unique(rows[:, 0], return_index=True)[1]], ((0, 0), (0, 5 - rows.shape[1])))
        rows[:, 3] = np.unwrap(rows[:, 3])
        return cls(source, rows, independent)


def from_file(path: Path) -> Reference:
    return Reference.of(path.name, read_tum(path))


def from_pose_fixes(measurements: Iterable[Measurement]) -> Reference:
    rows = [(each.time, *each.pose) for each in measurements if isinstance(each, PoseFix)]
    return Reference.of("the pose fixes", np.array(rows).reshape(-1, 4))


def from_localizer(
    measurements: Iterable[Measurement],
    settings: VehicleSettings,
    site_map: SiteMap | None,
    start: Pose | None,
) -> Reference:
    """Localizes the drive, keeping only the poses that a sensor other than the wheels has just confirmed."""
    localizer, rows = Localizer(site_map, settings, start=start, rng=np.random.default_rng(0)), []
    confirming = (GnssFix, PoseFix) if site_map is None else (GnssFix, PoseFix, Scan, Landmarks)
    for each in measurements:
        estimate = localizer.process(each)
        if estimate and isinstance(each, confirming) and estimate.state is State.LOCALIZED:
            rows.append((each.time, *localizer.as_measured(estimate, each).pose, estimate.epoch))
    return Reference.of("the localizer's own track", np.array(rows).reshape(-1, 5), independent=False)
