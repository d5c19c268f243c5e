"""Runs the public `Localizer` on a simulated drive, so that stamps pass the same checks as a customer's."""

import json
import math
import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fleetloc
from benchmarks.integrity._cache import SIMULATOR, cached
from benchmarks.integrity._track import Events, Track, follow
from edge.measurements import Imu, OdometryPose, Scan
from fleet.geometry import Pose
from fleetloc.sim.racking import Drive

_SOURCES = (*SIMULATOR, "benchmarks/integrity/_simulated.py")

Reading = tuple[float, str, dict[str, Any]]  # Its arrival, the name of its public class, and its fields.


class Miscalibration(NamedTuple):
    """What the vehicle file does not know. The mounts' errors have random directions."""

    mount_m: float = 0.0
    mount_rad: float = 0.0
    late_s: float = 0.0
    knock_rad: float = 0.0  # The first scanner is turned by this much at `knock_s`.
    knock_s: float = 0.0

    def stated(self, mount: Pose, rng: np.random.Generator) -> Pose:
        x, y, _ = Pose(yaw=rng.uniform(0, math.tau)).compose(Pose(self.mount_m))
        return Pose(mount.x + x, mount.y + y, mount.yaw + float(rng.choice([-1, 1])) * self.mount_rad)

    def spoiled(self, at_s: float, scan: dict[str, Any], *, is_first: bool) -> dict[str, Any]:
        turn_rad = self.knock_rad * (is_first and at_s >= self.knock_s)
        return scan | {"t": scan["t"] + self.late_s, "angle_min": scan["angle_min"] - turn_rad}


PERFECT = Miscalibration()


def localize(
    recipe: str,
    drive: Drive,
    map_path: Path,
    events: Events,
    *,
    told_start: bool = True,
    wrong: Miscalibration = PERFECT,
) -> Track:
    """`recipe` must name all that `drive` depends on, apart from the simulator's code."""
    path = cached(
        recipe, ".drive", _SOURCES, lambda out: out.write_bytes(pickle.dumps(list(_readings(drive))))
    )
    readings: list[Reading] = pickle.loads(path.read_bytes())
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "vehicle.yaml")
        rng = np.random.default_rng(drive.seed)
        lasers = [
            {"topic": it.name, "mount": wrong.stated(it.mount, rng)._asdict()}
            for it in drive.vehicle.scanners
        ]
        config.write_text(json.dumps({"lasers": lasers}))
        start = drive.start if told_start else None
        localizer = fleetloc.Localizer(fleetloc.load_map(map_path), start=start, config=config)

    def estimates() -> Iterator[tuple[float, float, fleetloc.Estimate]]:
        for at_s, kind, true in readings:
            is_first = true.get("sensor") == lasers[0]["topic"]
            fields = wrong.spoiled(at_s, true, is_first=is_first) if kind == "Scan" else true
            if estimate := localizer.process(getattr(fleetloc, kind)(**fields)):
                yield at_s, estimate.t, estimate

    def truth(stamps: np.ndarray) -> np.ndarray:
        return drive.trajectory.poses(stamps - drive.start_time)[:, :2]

    return follow(estimates(), truth, events, limit_s=drive.duration_s)


def _readings(drive: Drive) -> Iterator[Reading]:
    scanners = {each.name: each for each in drive.vehicle.scanners}
    for at_s, each in drive.arrivals():
        if isinstance(each, OdometryPose):
            yield at_s, "Odometry", {"t": each.stamp, **each.pose._asdict()}
        elif isinstance(each, Imu):
            values = zip(("gx", "gy", "gz", "ax", "ay", "az"), (*each.gyro, *each.accel), strict=True)
            yield at_s, "Imu", {"t": each.stamp, **dict(values)}
        elif isinstance(each, Scan):
            scanner, (first, second) = scanners[each.sensor], each.geometry.directions[:2] @ (1, 1j)
            fields = {
                "t": each.stamp,
                "sensor": each.sensor,
                "ranges": each.ranges.astype(np.float32),
                "intensities": () if each.intensities is None else each.intensities.astype(np.float32),
                "angle_min": math.remainder(np.angle(first) - scanner.mount.yaw, math.tau),
                "angle_increment": float(np.angle(second / first)),
                "time_increment": float(each.geometry.offsets_s[1]),
                "range_min": scanner.range_min_m,
                "range_max": scanner.range_max_m,
            }
            yield at_s, "Scan", fields
