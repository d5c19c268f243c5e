"""Reads CARMEN logs, which have one message on each line, ending in `stamp host logger_time`."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from edge.inputs.clock import MAX_STAMP_S, SequenceClock
from edge.inputs.frames import mount_matrix, planar
from edge.inputs.lines import read_lines
from edge.inputs.scanner import Scanner
from edge.measurements import Measurement, OdometryPose, Scan
from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.vehicle import Laser, Mount, VehicleSettings

# Logs write "no return" as the scanner's maximum, 50 m or more, and often do not state which.
NO_RETURN_FROM_M = 49.9
MAX_MOUNT_M = 2.0  # A laser pose further from the odometry pose is a corrected pose, not a mount.
MAX_FOREIGN_LINES = 100_000  # A file with no measurement this far in is not a log.

_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_SIDES = {b"FLASER": "front", b"ROBOTLASER1": "front", b"RLASER": "rear", b"ROBOTLASER2": "rear"}

log = logging.getLogger(__name__)


def read_carmen(path: Path, settings: VehicleSettings, counters: Counter[str]) -> Iterator[Measurement]:
    parser, found = _Parser(path, settings, counters), False
    for number, line in enumerate(read_lines(path), 1):
        try:
            measurement = parser.parse(line)
        except (ValueError, IndexError, OverflowError):
            counters["bad_messages"] += 1
            if counters["bad_messages"] == 1:
                log.warning("%s: line %d is cut short or damaged; skipping such lines", path, number)
            continue
        if measurement is not None:
            found = True
            yield measurement
        elif not found and number > MAX_FOREIGN_LINES:
            break
    if not found:
        raise InputError(f"{path}: holds no scans or odometry; give a ROS bag or a CARMEN log")


class _Parser:
    """The parser turns lines into measurements, and remembers the log's parameters and scanners."""

    def __init__(self, path: Path, settings: VehicleSettings, counters: Counter[str]) -> None:
        self._odometry = settings.odometry
        mount = settings.odometry.mount
        self._odometry_from_vehicle = planar(mount_matrix(mount)).inverse() if mount else None
        self._lasers = _lasers_by_side(path, settings)
        self._clock = SequenceClock(counters)
        self._parameters: dict[str, str] = {}
        self._scanners: dict[str, Scanner] = {}
        self._tags: dict[str, bytes] = {}  # Some logs hold each scan in two forms: the first one counts.
        self._tail_lengths: dict[str, int] = {}

    def parse(self, line: bytes) -> Measurement | None:
        tag, _, body = line.lstrip().partition(b" ")
        if tag == b"ODOM":
            x, y, yaw, _, _, _, recorded, _, logged = body.split()
            pose = self._odometry_pose(float(x), float(y), float(yaw))
            time, stamp = self._times("odometry", recorded, logged)
            if pose is None:
                return None
            return self._clock.checked(OdometryPose(time - self._odometry.delay_s, stamp, pose))
        side = _SIDES.get(tag)
        if side and self._tags.setdefault(side, tag) == tag and side in self._lasers:
            numbers, recorded, _, logged = body.rsplit(None, 3)
            read = self._robot_laser if tag.startswith(b"ROBOT") else self._old_laser
            scan = read(side, numbers)
            time, scan.stamp = self._times(side, recorded, logged)
            scan.time = time - self._lasers[side].delay_s
            return self._clock.checked(scan)
        if tag == b"PARAM":
            name, value, *_ = *body.decode(errors="replace").split(), ""
            self._parameters[name] = value
        return None

    def _times(self, sensor: str, recorded: bytes, logged: bytes) -> tuple[float, float]:
        """Returns the repaired time and the stamp.

        The logger's time serves as the time of arrival, if it is usable.
        """
        stamp, arrival = _finite(recorded), float(logged)
        has_arrival = 0 < arrival < MAX_STAMP_S and arrival != stamp
        return self._clock.time(sensor, stamp, arrival if has_arrival else math.nan), stamp

    def _old_laser(self, side: str, numbers: bytes) -> Scan:
        """Parses `n ranges.. laser_pose odometry_pose`. An even n lacks the last beam of the fan."""
        count, rest = numbers.split(None, 1)
        readings, *tail = rest.rsplit(None, 6)
        ranges, poses, beams = _ranges(readings), list(map(float, tail)), int(count)
        if len(ranges) != beams or len(poses) != 6:
            raise ValueError("the count of beams is wrong")
        fan = self._parameter(f"laser_{side}_laser_fov", math.pi)
        fan = math.radians(fan) if fan > math.tau else fan
        layout = (-fan / 2, fan / max(beams - beams % 2, 1), self._parameter(f"robot_{side}_laser_max", 0.0))
        if side not in self._scanners:
            seen = Pose(*poses[3:]).between(Pose(*poses[:3]))
            on_axis = abs(seen.x) < MAX_MOUNT_M and abs(seen.y) < 1e-3
            sign = 1 if side == "front" else -1
            x = sign * self._parameter(f"robot_{side}laser_offset", sign * seen.x if on_axis else 0.0)
            self._mount(side, Pose(x, 0.0, 0.0 if side == "front" else math.pi))
        return self._scan(side, ranges, layout, poses[3:])

    def _robot_laser(self, side: str, numbers: bytes) -> Scan:
        """Parses `type start fov step max accuracy mode n ranges.. m remissions.. laser_pose
        robot_pose ..`.
        """
        values = np.fromstring(numbers, sep=" ")
        _, first_rad, _, step_rad, range_max_m, accuracy_m, _, count = values[:8].tolist()
        beams = int(count)
        poses_at = 9 + beams + int(values[8 + beams])
        if beams < 0 or not 8 <= len(values) - poses_at <= 11:  # Older logs lack the safety fields.
            raise ValueError("the count of beams is wrong")
        if self._tail_lengths.setdefault(side, len(values) - poses_at) != len(values) - poses_at:
            raise ValueError("the line is cut short, and its last numbers pass for the stamp")
        poses = values[poses_at : poses_at + 6].tolist()
        if side not in self._scanners:
            seen = Pose(*poses[3:]).between(Pose(*poses[:3]))
            self._mount(side, seen if seen.distance(Pose()) < MAX_MOUNT_M else Pose())
        layout = (first_rad, step_rad, range_max_m - accuracy_m)
        scan = self._scan(side, values[8 : 8 + beams], layout, poses[3:])
        if poses_at == 9 + 2 * beams:
            scan.intensities = values[9 + beams : poses_at]
        return scan

    def _mount(self, side: str, logged: Pose) -> None:
        laser = self._lasers[side]
        mount = laser.mount or Mount(x=logged.x, y=logged.y, yaw=logged.yaw)
        self._scanners[side] = Scanner(laser, mount_matrix(mount))

    def _scan(self, side: str, ranges: Floats, layout: tuple[float, float, float], pose: list[float]) -> Scan:
        scanner, (first_rad, step_rad, range_max_m) = self._scanners[side], layout
        range_max_m = range_max_m if 0 < range_max_m < NO_RETURN_FROM_M else NO_RETURN_FROM_M
        geometry = scanner.geometry(len(ranges), first_rad, step_rad, 0.0, range_max_m)
        odometry = self._odometry_pose(*pose) if math.isfinite(sum(pose)) else None
        return Scan(math.nan, math.nan, side, geometry, scanner.clean(ranges, geometry), None, odometry)

    def _odometry_pose(self, x: float, y: float, yaw: float) -> Pose | None:
        if not math.isfinite(x + y + yaw):
            raise ValueError("the odometry is not finite")
        if not self._odometry.enabled:
            return None
        pose = Pose(x * self._odometry.scale, y * self._odometry.scale, yaw)
        return pose.compose(self._odometry_from_vehicle) if self._odometry_from_vehicle else pose

    def _parameter(self, name: str, default: float) -> float:
        try:
            return _finite(self._parameters[name]) if name in self._parameters else default
        except ValueError:
            return default


def _ranges(text: bytes) -> Floats:
    """Parses ranges. Most logs write exactly two decimals, and those parse four times as fast as integers."""
    shape = text.translate(_DIGITS_TO_ZERO) + b" "
    if shape.count(b".00 ") == shape.count(b" ") == shape.count(b"."):
        return np.fromstring(text.replace(b".", b""), np.int64, sep=" ") / 100
    return np.fromstring(text, sep=" ")


def _finite(text: bytes | str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise ValueError("not a finite number")
    return value


def _lasers_by_side(path: Path, settings: VehicleSettings) -> dict[str, Laser]:
    lasers = {}
    for laser, side in zip(settings.lasers or [Laser(), Laser()], ("front", "rear"), strict=False):
        if laser.topic not in (None, "front", "rear"):
            raise InputError(f"{path}: has no laser topic {laser.topic!r}; a CARMEN log has front and rear")
        if laser.enabled:
            lasers[laser.topic or side] = laser
    return lasers
