"""Faults that can make a localizer lose its place: how they are drawn, and what they do to measurements."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge.measurements import Measurement, OdometryPose, Scan
from fleet.backports import StrEnum
from fleet.geometry import Pose
from fleetloc.sim.streams import Arrivals

FIRST_FAULT_S = (8.0, 12.0)  # The vehicle is then well inside its first aisle.
RESTART_S = 5.0
_FAULT_STREAM = 101  # Apart from the random streams of the site and of the route.
_STAMP_ERROR_S = 1.0
_COVER_M = 0.1  # From a blinded scanner to what covers it.


class FaultKind(StrEnum):
    SPIN = "spin"  # The wheels report `size` m/s more than the vehicle drives.
    SKID = "skid"  # The wheels miss the share `size` of the travel.
    CARRIED_AISLE = "carried-aisle"  # Set down at the same spot of the next aisle.
    CARRIED_BAY = "carried-bay"
    CARRIED_ANYWHERE = "carried-anywhere"
    RESTART = "restart"  # All sensors are silent, and then the odometry counts from 0, 0, 0.
    SILENCE = "silence"  # All sensors are silent, and the odometry counts on.
    STAMP_AHEAD = "stamp-ahead"  # One scan is stamped a second ahead.
    STAMP_BEHIND = "stamp-behind"
    BLINDED = "blinded"  # Something covers the scanner's window.
    FROZEN = "frozen"  # The scanner repeats one scan with new stamps.
    NO_ODOMETRY = "no-odometry"  # For the whole drive.


CARRIES = (FaultKind.CARRIED_AISLE, FaultKind.CARRIED_BAY, FaultKind.CARRIED_ANYWHERE)
SLIPS = (FaultKind.SPIN, FaultKind.SKID)
SILENCES = (FaultKind.RESTART, FaultKind.SILENCE)
_STAMP_ERRORS_S = {FaultKind.STAMP_AHEAD: _STAMP_ERROR_S, FaultKind.STAMP_BEHIND: -_STAMP_ERROR_S}


@dataclass(frozen=True)
class Fault:
    kind: FaultKind
    at_s: float
    duration_s: float = 0.0
    size: float = 0.0
    veer_rad_per_m: float = 0.0  # The false turn for each metre of false travel, as wheels slip unequally.
    scanner: int | None = None  # Its number on the vehicle. None: all scanners.

    @property
    def until_s(self) -> float:
        return self.at_s + self.duration_s

    def __str__(self) -> str:
        lasting = f" for {self.duration_s:.1f} s" if 0 < self.duration_s < math.inf else ""
        return f"{self.kind} at {self.at_s:.1f} s{lasting}"


def draw_fault(kind: FaultKind, rng: np.random.Generator, at_s: float | None = None) -> Fault:
    """A fault of that kind, with a random length and size."""
    at_s = rng.uniform(*FIRST_FAULT_S) if at_s is None else at_s
    if kind in SLIPS:
        size = rng.uniform(0.5, 3.0) if kind is FaultKind.SPIN else rng.uniform(0.5, 1.0)
        return Fault(kind, at_s, rng.uniform(1, 3), size, rng.normal(0, 0.4) if rng.random() < 0.5 else 0.0)
    if kind in SILENCES:
        return Fault(kind, at_s, RESTART_S if kind is FaultKind.RESTART else rng.uniform(2, 5))
    if kind in (FaultKind.BLINDED, FaultKind.FROZEN):
        return Fault(kind, at_s, rng.uniform(2, 6), scanner=(0, 1, None)[rng.integers(3)])
    if kind in _STAMP_ERRORS_S:
        return Fault(kind, at_s, scanner=int(rng.integers(2)))
    return Fault(kind, 0.0, math.inf) if kind is FaultKind.NO_ODOMETRY else Fault(kind, at_s)


def draw_faults(rng: np.random.Generator) -> tuple[Fault, ...]:
    """In equal shares: one fault, two at once, or a slip or a carry during a silence."""

    def one_of(kinds: Sequence[FaultKind], at_s: float | None = None) -> Fault:
        return draw_fault(kinds[int(rng.integers(len(kinds)))], rng, at_s)

    pattern, at_s = rng.integers(3), rng.uniform(*FIRST_FAULT_S)
    if pattern == 2:
        silence = one_of(SILENCES, at_s - 1)
        return silence, one_of((*SLIPS, *CARRIES), at_s)
    first = one_of(list(FaultKind), at_s)
    if pattern == 0:
        return (first,)
    # The second fault begins just before the first, so that one which takes no time falls inside it.
    others = [kind for kind in FaultKind if kind is not first.kind and kind not in CARRIES]
    second = one_of(others, at_s - rng.uniform(0, 0.5))
    if first.kind in CARRIES and second.scanner is None:  # With no scanner left, nothing could notice.
        second = replace(second, scanner=0)
    return second, first


def named_faults(names: Sequence[str], seed: int) -> tuple[Fault, ...]:
    """Faults of the named kinds, which begin together. The name `random` stands for `draw_faults`."""
    rng = np.random.default_rng([seed, _FAULT_STREAM])
    at_s, faults = rng.uniform(*FIRST_FAULT_S), list[Fault]()
    for name in names:
        if name != "random" and name not in list(FaultKind):
            raise ValueError(f"no fault is called {name!r}; give random, {', '.join(FaultKind)}")
        faults += draw_faults(rng) if name == "random" else [draw_fault(FaultKind(name), rng, at_s)]
    return tuple(faults)


def spoiled(arrivals: Arrivals, faults: Sequence[Fault], scanners: Sequence[str]) -> Arrivals:
    """The measurements as the faults leave them. A carry is not made here: it is part of the trajectory."""
    for fault in sorted(faults, key=lambda each: each.kind in SILENCES):  # Wheels slip on in a silence.
        names = scanners if fault.scanner is None else scanners[fault.scanner :][:1]
        if fault.kind in SLIPS:
            arrivals = _slipping(arrivals, fault)
        elif fault.kind in SILENCES:
            arrivals = _silent(arrivals, fault)
        elif fault.kind in _STAMP_ERRORS_S:
            arrivals = _misstamped(arrivals, fault, names)
        elif fault.kind in (FaultKind.BLINDED, FaultKind.FROZEN):
            arrivals = _unseeing(arrivals, fault, names)
        elif fault.kind is FaultKind.NO_ODOMETRY:
            arrivals = (each for each in arrivals if each[1].kind != "odometry")
    return arrivals


def _slipping(arrivals: Arrivals, fault: Fault) -> Iterator[tuple[float, Measurement]]:
    last_s, sound, false = 0.0, Pose(), Pose()
    for at_s, each in arrivals:
        if isinstance(each, OdometryPose):
            step, sound = sound.between(each.pose), each.pose
            if fault.at_s <= at_s < fault.until_s:
                false_m = fault.size * (at_s - last_s if fault.kind is FaultKind.SPIN else -step.x)
                step = Pose(step.x + false_m, step.y, step.yaw + fault.veer_rad_per_m * false_m)
            last_s, false = at_s, sound if at_s < fault.at_s else false.compose(step)
            each = replace(each, pose=false)
        yield at_s, each


def _silent(arrivals: Arrivals, fault: Fault) -> Arrivals:
    origin: Pose | None = None
    for at_s, each in arrivals:
        if fault.kind is FaultKind.RESTART and at_s >= fault.until_s and isinstance(each, OdometryPose):
            origin = origin or each.pose
            each = replace(each, pose=origin.between(each.pose))
        if not fault.at_s <= at_s < fault.until_s:
            yield at_s, each


def _misstamped(arrivals: Arrivals, fault: Fault, scanners: Sequence[str]) -> Arrivals:
    for at_s, each in arrivals:
        if at_s >= fault.at_s and isinstance(each, Scan) and each.sensor in scanners:
            stamp = each.stamp + _STAMP_ERRORS_S[fault.kind]
            yield at_s, replace(each, time=stamp, stamp=stamp)
            break
        yield at_s, each
    yield from arrivals


def _unseeing(arrivals: Arrivals, fault: Fault, scanners: Sequence[str]) -> Arrivals:
    first: dict[str, Scan] = {}
    rng = np.random.default_rng(0)
    for at_s, each in arrivals:
        if fault.at_s <= at_s < fault.until_s and isinstance(each, Scan) and each.sensor in scanners:
            if fault.kind is FaultKind.FROZEN:
                each = replace(first.setdefault(each.sensor, each), time=each.time, stamp=each.stamp)
            else:
                each = replace(each, ranges=rng.normal(_COVER_M, _COVER_M / 10, len(each.ranges)))
        yield at_s, each
