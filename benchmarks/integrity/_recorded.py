"""Runs on public recordings, through the readers that `fleetloc replay` uses."""

import bz2
import json
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.integrity._holes import with_hole
from benchmarks.integrity._track import Events, Mark, Track, follow
from benchmarks.table import public_data, start_of
from edge.inputs.recording import open_recording
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.maps.load import load_map
from fleet.vehicle import read_vehicle_file
from fleetloc.evaluation.replay import Replay
from fleetloc.evaluation.tum import read_tum

CARMEN_REFERENCE_M = 0.1  # The references of intel and fr079 are SLAM solutions, off by some centimetres.
JARVIS_REFERENCE_M = 0.05  # Its reference was fitted to the map on another run, and runs 30 ms late.
RESTART_S, READING_M = 5.0, 4.0  # The silence, and what the odometry read before it.
_SPIN_UP_S = 1.0  # The scanner is back this long after the odometry.
_RESTART_AFTER_S = (10.0, 20.0)  # The restart comes at the slowest moment between these two.
_SAME_STAMP_S = 1e-4
_DENSE_S = 0.3  # Over a longer gap, a straight line strays from the true path by centimetres.
_STAMP, _LOGGED = -3, -1  # Fields of a CARMEN line.
_POSES = {"ODOM": (1,), "FLASER": (-9, -6)}  # Where each pose in the odometry's frame begins.


@dataclass(frozen=True)
class Carmen:
    """Call it with a seed, which picks a stretch of the log. The vehicle is told where that begins."""

    name: str
    duration_s: float = math.inf  # inf: the whole log.
    range_max_m: float | None = None
    restart: bool = False
    hole_m: float = 0.0  # The side of a square on the route that the map lacks.

    def __call__(self, seed: int) -> Track:
        folder, rng = public_data() / "carmen" / self.name, np.random.default_rng(seed)
        reference = read_tum(folder / "reference.tum")
        truth = partial(reference_at, reference)
        log, map_path = folder / f"{self.name}.clf.bz2", folder / "map.yaml"
        vehicle = {"lasers": [{"range_max_m": self.range_max_m}]} if self.range_max_m else {}
        events = Events(reference_m=CARMEN_REFERENCE_M)
        if self.duration_s == math.inf:
            limit_s = float(np.ptp(reference[:, 0]))
            return _replay(log, vehicle, map_path, start_of(folder), truth, events, limit_s)
        first = rng.choice(reference[reference[:, 0] < reference[-1, 0] - self.duration_s])
        header, lines = _stretch(log, first[0], self.duration_s)
        reference = reference[(reference[:, 0] >= first[0]) & (reference[:, 0] < first[0] + self.duration_s)]
        if self.restart:
            at = restart_driver(lines, rng.uniform(-math.pi, math.pi))
            back = at + RESTART_S + _SPIN_UP_S
            lines = [each for each in lines if each[0] == "ODOM" or not at < float(each[_STAMP]) < back]
            truth = partial(_without_silence, truth, at)
            mark = Mark("restart", at - first[0], back - first[0])
            events = events._replace(marks=(mark,), told_s=mark.until_s)
        if self.hole_m:
            centre = reference[len(reference) // 3, 1:3]
            inside_s = (
                reference[np.abs(reference[:, 1:3] - centre).max(axis=1) <= self.hole_m / 2, 0] - first[0]
            )
            mark = Mark("hole", float(inside_s[0]), float(inside_s[-1]))
            map_path = with_hole(map_path, tuple(centre.tolist()), self.hole_m)
            events = events._replace(marks=(mark,), told_s=mark.until_s)
        with tempfile.TemporaryDirectory() as scratch:
            log = Path(scratch, "stretch.clf")
            log.write_text("".join(f"{each}\n" for each in (*header, *map(" ".join, lines))))
            start = Pose(*first[1:4].tolist())
            return _replay(log, vehicle, map_path, start, truth, events, self.duration_s)


def jarvis_on_its_safety_scanner(_: int) -> Track:
    folder = public_data() / "bags" / "jarvis"
    reference = read_tum(folder / "reference.tum")
    vehicle = {"lasers": [{"topic": "/driver_laser_security/laser_scan"}], "odometry": {"enabled": False}}
    truth = partial(reference_at, reference)
    events, limit_s = Events(reference_m=JARVIS_REFERENCE_M), float(np.ptp(reference[:, 0]))
    return _replay(
        folder / "jarvis.bag", vehicle, folder / "map.yaml", start_of(folder), truth, events, limit_s
    )


def restart_driver(lines: Sequence[list[str]], bearing_rad: float) -> float:
    """Edits the fields of CARMEN lines, and returns the last stamp before the silence.

    The vehicle stands still through the silence. Before it, the odometry reads READING_M from its origin
    in the given direction; after it, 0, 0, 0.
    """
    scans = [number for number, each in enumerate(lines) if each[0] == "FLASER"]
    x, y, yaw, stamps = np.array([lines[number][-6:-2] for number in scans], float).T
    motion = np.hypot(np.gradient(x), np.gradient(y)) + np.abs(np.gradient(np.unwrap(yaw)))
    allowed = (stamps - stamps[0] >= _RESTART_AFTER_S[0]) & (stamps - stamps[0] <= _RESTART_AFTER_S[1])
    slowest = int(np.argmin(np.where(allowed, motion, np.inf)))
    stood = Pose(float(x[slowest]), float(y[slowest]), float(yaw[slowest]))
    read = Pose(READING_M * math.cos(bearing_rad), READING_M * math.sin(bearing_rad))
    for number, fields in enumerate(lines):
        is_after = number > scans[slowest]
        for at in _POSES[fields[0]]:
            pose = stood.between(Pose(*map(float, fields[at : at + 3])))
            fields[at : at + 3] = (f"{each:.6f}" for each in (pose if is_after else read.compose(pose)))
        for at in (_STAMP, _LOGGED) if is_after else ():
            fields[at] = f"{float(fields[at]) + RESTART_S:.6f}"
    return float(stamps[slowest])


@cache
def _lines(log: Path) -> tuple[list[str], list[str], Floats]:
    """The parameters, the measurements, and their stamps."""
    lines = bz2.decompress(log.read_bytes()).decode(errors="replace").splitlines()
    measured = [each for each in lines if each.startswith(tuple(_POSES))]
    stamps = np.array([each.rsplit(None, 3)[_STAMP] for each in measured], float)
    return [each for each in lines if each.startswith("PARAM")], measured, stamps


def _stretch(log: Path, stamp: float, duration_s: float) -> tuple[list[str], list[list[str]]]:
    header, lines, stamps = _lines(log)
    first, last = (int(np.argmin(np.abs(stamps - each))) for each in (stamp, stamp + duration_s))
    return header, [each.split() for each in lines[first:last]]


def reference_at(reference: Floats, stamps: Floats) -> Floats:
    """x and y at a reference's own stamps, and between two that are close together. NaN elsewhere."""
    times, x, y = reference[np.argsort(reference[:, 0]), :3].T
    after = np.searchsorted(times, stamps).clip(1, len(times) - 1)
    since_s, until_s = stamps - times[after - 1], times[after] - stamps
    known = np.minimum(np.abs(since_s), np.abs(until_s)) <= _SAME_STAMP_S
    known |= (since_s >= 0) & (until_s >= 0) & (since_s + until_s <= _DENSE_S)
    places = np.column_stack([np.interp(stamps, times, x), np.interp(stamps, times, y)])
    return np.where(known[:, None], places, np.nan)


def _without_silence(truth: Callable[[Floats], Floats], last_before: float, stamps: Floats) -> Floats:
    return truth(np.where(stamps > last_before + RESTART_S / 2, stamps - RESTART_S, stamps))


def _replay(
    log: Path,
    vehicle: dict[str, Any],
    map_path: Path,
    start: Pose,
    truth: Callable[[Floats], Floats],
    events: Events,
    limit_s: float,
) -> Track:
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "vehicle.yaml")
        config.write_text(json.dumps(vehicle))
        settings = read_vehicle_file(config)
    replay = Replay(open_recording(log, settings), load_map(map_path), start=start)

    def estimates() -> Iterator[tuple[float, float, Any]]:
        first, newest = math.inf, -math.inf  # Some logs have stamps that run backwards.
        for stamp, estimate in replay:
            first, newest = first if first < math.inf else stamp, max(newest, stamp)
            yield newest - first, stamp, estimate

    return follow(estimates(), truth, events, limit_s)
