"""Gives the scans of a recording their poses from a trajectory, however dense that is."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from edge.measurements import Measurement, OdometryPose, OdometryTwist, Scan
from edge.scan.points import PATH_KNOTS, STANDING, sweep_s
from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.geometry import Pose, wrap
from fleetloc.mapping.posed_scan import PosedScan
from fleetloc.mapping.repeats import Repeats
from fleetloc.mapping.track import Track, closest

SAME_STAMP_S = 6e-4  # Holds stamps that were rounded to milliseconds.
VERY_STAMP_S = 2e-6  # Holds stamps that were rounded to microseconds, as in our own TUM files.
DENSE_S = 0.25  # Over a longer gap, interpolation errs by centimetres at the walls.
CARRY_S = 0.15  # Odometry may carry a pose this far to a scan.
NEAR_S = 0.01  # Without odometry, a lone pose serves a scan this close.
LOOSE_S = 1.0  # A speed averaged over this long still de-skews better than none.
# If this share of a trajectory's poses lie on a scanner's stamps, only the scans at those stamps are used.
KEYED_SHARE = 0.8


class Posing:
    """This assigns each scan its pose from a given trajectory.

    It reads the measurements once when it is made, and again for each call of `scans`.
    """

    def __init__(self, measurements: Iterable[Measurement], trajectory: Floats) -> None:
        """`trajectory` holds rows of stamp, x, y and yaw."""
        self._measurements, self._track = measurements, Track(trajectory)
        clocks, self._odometry = _read_times(measurements)
        if not clocks:
            raise InputError("the recording holds no laser scans; check the lasers in the vehicle file")
        self._plans = {sensor: self._plan(*clock.T) for sensor, clock in clocks.items()}
        stamps = np.concatenate([clock[:, 0] for clock in clocks.values()])
        rows = np.column_stack([stamps, np.concatenate(list(self._plans.values()))[:, 1:]])
        rows = rows[np.argsort(stamps, kind="stable")]
        self.scan_count = len(rows)
        self.poses = rows[~np.isnan(rows[:, 1])]  # Stamp, x, y and yaw of each scan that has a pose.
        self.unposed_sensors = [name for name, plan in self._plans.items() if np.isnan(plan).all()]
        if not len(self.poses):
            raise InputError(
                f"no pose lies at a scan: the poses run from {self._track.times[0]:.3f} to "
                f"{self._track.times[-1]:.3f} and the scans from {stamps.min():.3f} to {stamps.max():.3f}; "
                f"give poses of this recording, at its scans' stamps or at most {DENSE_S:g} s apart"
            )

    def scans(self) -> Iterator[PosedScan]:
        plans, repeats = {sensor: iter(plan) for sensor, plan in self._plans.items()}, Repeats()
        for scan in (each for each in self._measurements if isinstance(each, Scan)):
            # A recording that is still being written has more scans than were planned.
            row = next(plans[scan.sensor], None) if scan.sensor in plans else None
            if row is not None and not math.isnan(row[0]) and not repeats.is_repeat(scan):
                time, x, y, yaw = row.tolist()
                yield PosedScan(scan, Pose(x, y, wrap(yaw)), self._path(scan, time))

    def _plan(self, stamps: Floats, times: Floats) -> Floats:
        """Returns, for each scan of one scanner, its time on the trajectory and its pose, or NaN if it has
        none.
        """
        track, plan = self._track, np.full((len(stamps), 4), np.nan)
        scan_of_pose, pose_of_scan = closest(stamps, track.times), closest(track.times, stamps)
        apart_s = np.abs(stamps[scan_of_pose] - track.times)
        during = (track.times >= stamps.min() - NEAR_S) & (track.times <= stamps.max() + NEAR_S)
        keyed = (apart_s <= SAME_STAMP_S).sum() > KEYED_SHARE * during.sum()
        for i, k in enumerate(pose_of_scan):
            stamp, off_s = stamps[i], stamps[i] - track.times[k]
            # Use the corrected time, since the trajectory is on another clock. If the reader repaired a jump
            # of the scanner's clock, use the recorded stamp.
            time = times[i] if abs(times[i] - stamp) < LOOSE_S else stamp
            if keyed:
                if abs(off_s) <= SAME_STAMP_S and stamp == stamps[scan_of_pose[k]]:
                    plan[i] = track.times[k], *track.poses[k]
                continue
            if abs(off_s) < VERY_STAMP_S:  # The row was written for this scan.
                time = stamp
            if track.covers(time, time, DENSE_S) and len(track.times) > 1:
                plan[i] = time, *track.at(np.array([time]))[0]
            elif scan_of_pose[k] == i and (step := self._carried(times[i], time - track.times[k])):
                plan[i] = time, *Pose(*track.poses[k]).compose(step)
        return plan

    def _carried(self, time: float, for_s: float) -> Pose | None:
        """Returns the motion during the `for_s` before `time`, or None if it is unknown."""
        span = np.array([time - for_s, time])
        if abs(for_s) <= CARRY_S and self._odometry and self._odometry.covers(min(span), max(span), LOOSE_S):
            return Pose(*self._odometry.motion(span)[1])
        return Pose() if abs(for_s) <= NEAR_S else None

    def _path(self, scan: Scan, time: float) -> Floats:
        """Returns the vehicle's motion during a sweep, from the best source that covers it."""
        duration_s, track = sweep_s(scan), self._track
        if duration_s <= 0:
            return STANDING
        knots_s = np.linspace(0.0, duration_s, PATH_KNOTS)
        if track.covers(time, time + duration_s, DENSE_S):
            return track.motion(time + knots_s)
        if self._odometry and self._odometry.covers(scan.time, scan.time + duration_s, LOOSE_S):
            return self._odometry.motion(scan.time + knots_s)
        if track.covers(time, time + duration_s, LOOSE_S):
            return track.motion(time + knots_s)
        if track.covers(time - duration_s, time, LOOSE_S):
            return track.motion(time - duration_s + knots_s)
        return STANDING


def _read_times(measurements: Iterable[Measurement]) -> tuple[dict[str, Floats], Track | None]:
    """Returns each scanner's stamps and times, and the odometry as a track."""
    clocks: dict[str, array[float]] = defaultdict(lambda: array("d"))
    poses, twists = array("d"), array("d")
    for each in measurements:
        if isinstance(each, Scan):
            clocks[each.sensor].extend((each.stamp, each.time))
        elif isinstance(each, OdometryPose):
            poses.extend((each.time, *each.pose))
        elif isinstance(each, OdometryTwist) and math.isfinite(each.vx + each.wz):
            twists.extend((each.time, each.vx, 0.0 if math.isnan(each.vy) else each.vy, each.wz))
    rows = np.array(poses).reshape(-1, 4) if poses or not twists else _integrate(np.reshape(twists, (-1, 4)))
    odometry = Track(rows)
    by_sensor = {sensor: np.reshape(clock, (-1, 2)) for sensor, clock in clocks.items()}
    return by_sensor, odometry if len(odometry.times) > 1 else None


def _integrate(twists: Floats) -> Floats:
    twists = twists[np.argsort(twists[:, 0], kind="stable")]
    forward, left, turn = (twists[1:, 1:] + twists[:-1, 1:]).T / 2 * np.diff(twists[:, 0])
    heading = np.cumsum(turn) - turn / 2
    c, s = np.cos(heading), np.sin(heading)
    steps = np.column_stack([c * forward - s * left, s * forward + c * left, turn])
    return np.column_stack([twists[:, 0], np.cumsum(np.vstack([np.zeros(3), steps]), axis=0)])
