"""Outdoor vehicles on GNSS, wheels and a heading sensor."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.fusion._runs import bound_row, folder_of, score, vehicle
from benchmarks.table import Row, public_data, start_of
from edge.inputs.recording import open_recording
from edge.localizer import Localizer
from edge.measurements import GnssFix
from edge.sensors.geodesy import TangentPlane
from edge.sensors.track_fit import point_on
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings

GAP_S, SETTLE_S, TRACKING_M = 5.0, 5.0, 3.0  # Tracking: the antenna is this close to a fix.


def misses(
    log: Path, settings: VehicleSettings, start: Pose | None, used_s: float = 60.0
) -> tuple[Floats, Counter[str]]:
    """For each fix: its time, its distance from the antenna before and after it, and whether it was withheld.

    Fixes are used for the first `used_s` of each minute.
    """
    localizer = Localizer(None, settings, start=start, rng=np.random.default_rng(0))
    table, began, plane = [], None, None
    for each in open_recording(log, settings):
        began = each.time if began is None else began
        if not isinstance(each, GnssFix):
            localizer.process(each)
            continue
        point = complex(each.x, each.y)
        if np.isfinite(each.lat):
            plane = plane or TangentPlane(each.lat, each.lon)
            point = complex(*plane.east_north(each.lat, each.lon))
        withheld, before = (each.time - began) % 60 >= used_s, localizer.latest()
        after = before if withheld else localizer.process(each)
        if before and after:
            arm = complex(*each.position[:2])
            distances = (abs(point - point_on(Pose(at.x, at.y, at.yaw), arm)) for at in (before, after))
            table.append((each.time - began, *distances, withheld))
    return np.array(table), localizer.counters


def _nclt() -> Iterator[Row]:
    for day, target_m in (("2013-04-05", 5.5), ("2013-01-10", 4.5)):
        found = score(f"nclt/{day}", "nclt")
        measured = f"{found.mean_m:.2f} m (RMSE {found.rmse_m:.2f}); {found.inside:.0%}"
        met = found.mean_m <= target_m and found.inside >= 0.85
        yield Row(f"nclt {day}", "real", f"mean error {target_m} m; ellipse 85%", measured, met)
        yield bound_row(f"nclt {day}", [found])


def _husky() -> Iterator[Row]:
    table, counters = misses(public_data() / "bags/husky/husky.bag", vehicle("husky"), None, used_s=40.0)
    rms_m, noticed = float(np.sqrt(np.mean(table[table[:, 3] > 0, 1] ** 2))), counters["heading_faulty"] > 0
    yield Row(
        "husky, GNSS withheld for 20 s of each minute",
        "real",
        "2.5 m RMS; the faulty heading noticed",
        f"{rms_m:.2f} m; {'noticed' if noticed else 'not noticed'}",
        rms_m <= 2.5 and noticed,
    )


def _victoria() -> Iterator[Row]:
    folder = folder_of("victoria")
    table, _ = misses(folder, vehicle("victoria"), start_of(folder))
    times, before, after, _ = table.T
    wild = int(np.argmax(before))
    pull_m = abs(before[wild] - after[wild])
    measured = f"{before[wild]:.0f} m off; it moves the pose {pull_m:.2f} m"
    yield Row("victoria, the wildest fix", "real", "ignored", measured, bool(pull_m < 0.1))
    tracking = times[after < TRACKING_M]
    ends = [times[k] for k in np.flatnonzero(np.diff(times) > GAP_S) + 1 if k != wild]
    worst_s = max(float(np.min(tracking[tracking >= end], initial=np.inf) - end) for end in ends)
    yield Row(
        f"victoria, within {TRACKING_M:g} m of the fixes again after each of {len(ends)} gaps",
        "real",
        f"{SETTLE_S:g} s",
        f"{worst_s:.1f} s at worst; median distance to a fix {np.median(before):.2f} m",
        worst_s <= SETTLE_S,
    )


def rows() -> Iterator[Row]:
    yield from _nclt()
    yield from _husky()
    yield from _victoria()
