"""Reads a recording into the windows of a few seconds that show most about the mounts."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from edge.measurements import Imu, Measurement, Scan
from fleet.arrays import Floats
from fleet.vehicle import VehicleSettings
from fleetloc.mapping.mounts.drives import Drive, read_drive
from fleetloc.mapping.mounts.facets import FacetFinder, Facets
from fleetloc.mapping.mounts.reckoning import Reckoning, Total
from fleetloc.mapping.repeats import Repeats

WINDOW_S = 4.0  # The cost grows with the cube of this, and longer windows tell little more.
MAX_WINDOWS = 60  # This bounds the time and memory for a recording of any length.
MIN_PERIOD_S = 0.06  # A faster scanner's scans are thinned.
MIN_SCANS, MIN_FACETS = 5, 30  # A scanner needs this many in a window to take part in it.
MIN_PROGRESS_M = 0.05  # A vehicle that stands shows nothing.
MAX_DELAY_S = 0.5  # No larger change of a delay is looked for.
MAX_IMU_GAP_S = 0.2
SAMPLE_SCANS = 200


@dataclass(frozen=True)
class Stated:
    """This is what the recording and the vehicle file say of one scanner."""

    origin: complex
    sweep_s: float  # It is negative if the last listed beam fires first.
    paired: bool  # Each scan comes with its odometry pose, whatever its stamp.


@dataclass(frozen=True)
class Clip:
    """A clip holds one scanner's scans in one window."""

    scanner: int
    times: Floats  # of the middles of the sweeps, as stated
    facets: Facets


@dataclass
class Log:
    """A log holds all that the fit needs of a recording."""

    drive: Drive
    imu: Floats  # Rows of time, turn rate, and acceleration forward and left.
    scanners: dict[str, Stated]
    windows: list[list[Clip]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.gyro = Total.of_rates(self.imu[:, 0], self.imu[:, 1]) if len(self.imu) > 1 else None

    def has_imu(self, first: float, last: float) -> bool:
        """Tells whether the IMU's samples cover that span without a gap."""
        start, end = self.imu[:, 0].searchsorted([first, last])
        return bool(
            0 < start < end < len(self.imu)
            and np.diff(self.imu[start - 1 : end + 1, 0]).max() < MAX_IMU_GAP_S
        )


def read_log(measurements: Iterable[Measurement], settings: VehicleSettings) -> Log:
    """Reads the measurements twice. Raises InputError if they hold no odometry."""
    latest, sweeps_s, samples = dict[str, Scan](), defaultdict[str, list[float]](list), array("d")

    def noted() -> Iterator[Measurement]:
        for each in measurements:
            if isinstance(each, Scan) and len(each.ranges) > 1:
                latest[each.sensor] = each
                sweeps_s[each.sensor].append(
                    each.geometry.offsets_s.item(-1) - each.geometry.offsets_s.item(0)
                )
            elif isinstance(each, Imu) and math.isfinite(each.gyro[2]):
                samples.extend((each.time, each.gyro[2], *each.accel[:2]))
            yield each

    drive, imu = read_drive(noted(), settings)[0], np.reshape(samples, (-1, 4))
    scanners = {
        name: Stated(complex(*scan.geometry.origin), _usual(sweeps_s[name]), scan.odometry is not None)
        for name, scan in latest.items()
    }
    log = Log(drive, imu[np.unique(imu[:, 0], return_index=True)[1]], scanners)
    if scanners and len(drive.times) > 1:
        starts = _window_starts(Reckoning(drive, np.zeros(len(drive.sigmas)), 0.0, log.gyro))
        log.windows = _windows(measurements, starts, scanners) if len(starts) else []
    return log


def _usual(sweeps_s: list[float]) -> float:
    """Returns one sweep for all scans. Some drivers time each one, but a mirror turns more evenly."""
    return float(np.clip(sweeps_s, *np.quantile(sweeps_s, [0.1, 0.9])).mean())


def _window_starts(reckoning: Reckoning) -> Floats:
    """Chooses the windows in which the odometry is whole, and the vehicle turns and changes speed most."""
    times = reckoning.yaw.times
    numbers = np.unique((times - times[0]) // WINDOW_S)
    starts = times[0] + MAX_DELAY_S + WINDOW_S * numbers
    steps = starts[:, None] + np.linspace(0, WINDOW_S, 9)
    whole = reckoning.breaks.at(starts - MAX_DELAY_S) == reckoning.breaks.at(starts + WINDOW_S + MAX_DELAY_S)
    whole &= starts + WINDOW_S + MAX_DELAY_S <= times[-1]
    usable = whole & (np.ptp(reckoning.progress_m.at(steps), axis=1) > MIN_PROGRESS_M)
    turns, travels = np.diff(reckoning.yaw.at(steps)), np.diff(reckoning.travel.at(steps))
    worth = sum(np.abs(each).sum(axis=1) for each in (turns, np.diff(turns), np.diff(travels), travels / 10))
    return np.sort(starts[usable][np.argsort(-np.asarray(worth)[usable])[:MAX_WINDOWS]])


def _windows(
    measurements: Iterable[Measurement], starts: Floats, scanners: dict[str, Stated]
) -> list[list[Clip]]:
    scans: dict[str, dict[int, list[Scan]]] = {name: defaultdict(list) for name in scanners}
    repeats = Repeats()
    for each in measurements:
        if isinstance(each, Scan) and each.sensor in scans and not repeats.is_repeat(each):
            number = int(starts.searchsorted(each.time)) - 1
            if number >= 0 and each.time < starts[number] + WINDOW_S:
                kept = scans[each.sensor][number]
                if not kept or each.time - kept[-1].time > MIN_PERIOD_S:
                    kept.append(each)
    windows: list[list[Clip]] = [[] for _ in starts]
    for scanner, (name, by_window) in enumerate(scans.items()):
        if every := [scan for kept in by_window.values() for scan in kept]:
            finder = FacetFinder(every[:: len(every) // SAMPLE_SCANS + 1])
            for number, kept in by_window.items():
                facets, times = finder.facets(kept), np.array([each.time for each in kept])
                if len(kept) >= MIN_SCANS and len(facets.scan) >= MIN_FACETS:
                    windows[number].append(Clip(scanner, times + abs(scanners[name].sweep_s) / 2, facets))
    return [each for each in windows if each]
