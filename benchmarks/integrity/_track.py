"""One run of the localizer, beside the truth."""

import csv
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.integrity._time_limit import cpu_limit
from fleet.arrays import Bools, Floats
from fleet.files import replacing


class Mark(NamedTuple):
    """A fault or another event, in seconds from the start."""

    name: str
    from_s: float
    until_s: float

    def __str__(self) -> str:
        lasting = self.from_s < self.until_s < math.inf
        return f"{self.name} at {self.from_s:.1f}" + (f" to {self.until_s:.1f} s" if lasting else " s")


class Events(NamedTuple):
    """What is known of a run from its truth alone."""

    marks: tuple[Mark, ...] = ()
    told_s: float = 0.0  # When the faults are over and the scans can tell the true place. inf: never.
    exempt: Mark | None = None  # The time after a carry into the next aisle, in which no error counts.
    reference_m: float = 0.0  # How far off the truth itself may be. An error counts only beyond this.


class Track(NamedTuple):
    """One row for each estimate, in order of arrival."""

    seconds: Floats
    poses: Floats
    truth: Floats  # x and y. NaN where a recording has no reference.
    bound_m: Floats
    states: np.ndarray
    match: Floats
    epochs: Floats
    reasons: tuple[str, ...]
    events: Events
    cpu_s: float
    finished: bool  # False: it was stopped at its limit of CPU time.

    @property
    def error_m(self) -> Floats:
        """NaN where there is no reference, and infinite for a pose that is not a number."""
        known, error_m = np.isfinite(self.truth[:, 0]), np.hypot(*(self.poses[:, :2] - self.truth).T)
        return np.where(known & np.isnan(error_m), np.inf, error_m)

    @property
    def drivable(self) -> Bools:
        return np.isin(self.states, ("localized", "odometry_only"))

    @property
    def exempt(self) -> Bools:
        _, from_s, until_s = self.events.exempt or ("", math.inf, math.inf)
        return (self.seconds >= from_s) & (self.seconds < until_s)

    @property
    def over(self) -> Bools:
        """The drivable poses whose error exceeds their bound. A bound that is not a number holds nothing."""
        held = self.error_m <= self.bound_m + self.events.reference_m
        return self.drivable & ~np.isnan(self.error_m) & ~held


def follow(
    estimates: Iterable[tuple[float, float, Any]],
    truth: Callable[[Floats], Floats],
    events: Events,
    limit_s: float,
) -> Track:
    """Draws the estimates, each with its second of the run and the stamp at which `truth` is asked.

    It stops once that has taken `limit_s` of CPU time, not counting the time that numba compiles for.
    """
    rows = []
    with cpu_limit(limit_s) as spent:
        for at_s, stamp, each in estimates:
            rows.append(
                (at_s, stamp, *each.pose, each.bound, each.match, each.epoch, each.state, each.reason)
            )
    cpu_s, states, reasons = spent.seconds, [str(row[8]) for row in rows], [row[9] for row in rows]
    table = np.reshape([row[:8] for row in rows], (-1, 8))
    seconds, stamps, _, _, _, bound_m, match, epochs = table.T
    columns = (seconds, table[:, 2:5], truth(stamps), bound_m, np.array(states, str), match, epochs)
    return Track(*columns, tuple(reasons), events, cpu_s, not spent.ran_out)


def write_csv(path: Path, track: Track) -> None:
    """`marks` names each fault from its beginning to the first pose after its end."""
    marks = [[] for _ in track.seconds]
    told = Mark("told", track.events.told_s, track.events.told_s)
    for name, from_s, until_s in filter(None, (*track.events.marks, track.events.exempt, told)):
        first, last = np.searchsorted(track.seconds, (from_s, until_s))
        for each in marks[first : last + 1]:
            each.append(name)
    numbers = np.column_stack(
        [track.seconds, track.poses, track.truth, track.error_m, track.bound_m, track.match]
    )
    others = (
        track.over.astype(int),
        track.states,
        track.epochs.astype(int),
        map(" ".join, marks),
        track.reasons,
    )
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        file.write("t,x,y,yaw,true_x,true_y,error,bound,match,over,state,epoch,marks,reason\n")
        for row, *rest in zip(numbers.tolist(), *others, strict=True):
            table.writerow([*("" if math.isnan(each) else f"{each:.4f}" for each in row), *rest])
