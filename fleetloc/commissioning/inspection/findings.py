"""Finds mistakes of commissioning by comparing each scanner's motion with the odometry and the gyro."""

import math
import statistics
from collections.abc import Iterator
from typing import Any, NamedTuple

from edge.measurements import Scan
from fleet.geometry import wrap
from fleet.vehicle import VehicleSettings
from fleet.vehicle.vehicle import MAX_SWEEP_S
from fleetloc.commissioning.inspection import agreement
from fleetloc.commissioning.inspection.agreement import Pairs, Travel
from fleetloc.commissioning.inspection.clips import Clip
from fleetloc.commissioning.inspection.scan_motion import scan_motion
from fleetloc.commissioning.inspection.sources import rounded_mount

MAX_YAW_ERROR_RAD = 0.15  # Less may be the vehicle's crabbing.
# This is a factor either way. A smaller error is from worn or loaded wheels, which `calibrate` is for.
MAX_SCALE_ERROR = 1.2
_REVERSE_ODOMETRY = "set odometry.mount: {yaw: 3.1416}"  # Its scale cannot be negative.
_SCALES = (0.001, 1000.0)  # A vehicle file accepts this range. Millimetres are right at its limit.
_NAMES = {"odometry": "the odometry", "wheels": "the wheels", "imu": "the gyro"}
_REVERSE_TURNS = {
    "odometry": "check whether its driver has left and right swapped",
    "wheels": "check the order of wheels.names, or the sign of wheels.steer_scale",
    "imu": "check imu.mount",
}


class Finding(NamedTuple):
    """A finding describes one mistake and, where there is one, the setting that corrects it."""

    problem: str
    kind: str  # This is the kind of sensor whose setting corrects it.
    topic: str | None  # Only for a laser.
    setting: str | None = None  # This is None if no setting corrects it.
    value: Any = None


def find_mistakes(
    clips: list[Clip], mounts: dict[str, dict[str, float]], settings: VehicleSettings
) -> list[Finding]:
    """Checks every scanner in `mounts`. Of several findings for one setting, the first is kept."""
    findings: dict[tuple[str, str | None, str | None], Finding] = {}
    for name, mount in mounts.items():
        for each in _check_scanner(name, mount, clips, settings):
            findings.setdefault((each.kind, each.topic, each.setting), each)
    return list(findings.values())


def _check_scanner(
    name: str, mount: dict[str, float], clips: list[Clip], settings: VehicleSettings
) -> Iterator[Finding]:
    pairs: dict[str, Pairs] = {}
    motions = [scan_motion(clip.scans.get(name, [])) for clip in clips]
    for clip, motion in zip(clips, motions, strict=True):
        for section, summed in clip.summed_motions.items():
            pairs.setdefault(section, []).append((motion, summed))
    senses = {section: sense for section in pairs if (sense := agreement.turn_sense(pairs[section]))}
    # The scanner is taken to be upside down only if every other sensor turns the opposite way.
    mirrors = list(senses) if set(senses.values()) == {-1} else []
    if set(senses.values()) == {-1, 1}:
        yield _contrary(name, senses)
    drive, travel = "wheels" if "wheels" in pairs else "odometry", None
    if drive in pairs:
        origin = complex(mount.get("x", 0.0), mount.get("y", 0.0))
        travel = agreement.travel(pairs[drive], -1 if mirrors else 1, origin)
    if travel:
        travel = travel._replace(yaw_rad=wrap(travel.yaw_rad + settings.odometry.crab))
    if mirrors:
        yield _upside_down(name, mount, mirrors, travel)
    elif travel and abs(travel.yaw_rad) > MAX_YAW_ERROR_RAD:
        yield _turned(name, mount, drive, travel.yaw_rad)
    if travel and not 1 / MAX_SCALE_ERROR < travel.scale < MAX_SCALE_ERROR:
        yield _misscaled(name, drive, travel.scale, getattr(settings, drive).scale)
    scans = [each for clip in clips for each in clip.scans.get(name, [])]
    stated_s = _stated_sweep_s(scans)
    sweep_s = agreement.misstated_sweep_s(motions, stated_s)
    if sweep_s is not None:
        yield _mistimed(name, stated_s, sweep_s)
    if any(each.odometry for each in scans):
        senses.pop("odometry", None)  # It comes with each scan, so no setting moves one against the other.
    delays = _delays(name, {each: (pairs[each], sense) for each, sense in senses.items()}, settings)
    # While its beams are taken in the wrong order, even a scanner's true delay can make the track worse.
    is_backwards = sweep_s is not None and sweep_s * stated_s < 0
    yield from (each for each in delays if not (is_backwards and each.kind == "laser"))


def _contrary(name: str, senses: dict[str, int]) -> Finding:
    odd, *_, other = sorted(senses, key=senses.__getitem__)
    problem = f"{odd}: it turns the opposite way to {name} and {_NAMES[other]}; {_REVERSE_TURNS[odd]}"
    return Finding(problem, odd, None)


def _upside_down(name: str, mount: dict[str, float], mirrors: list[str], travel: Travel | None) -> Finding:
    roll, pitch, yaw = (mount.get(each, 0.0) for each in ("roll", "pitch", "yaw"))
    if travel and abs(wrap(travel.yaw_rad - 2 * yaw)) > MAX_YAW_ERROR_RAD:
        yaw = round(wrap(travel.yaw_rad - yaw), 3)  # The travel was mirrored about the vehicle's x axis.
    roll += -math.pi if roll > 0 else math.pi
    corrected = rounded_mount(mount | {"roll": roll, "pitch": -pitch, "yaw": yaw})
    others = " and ".join(_NAMES[each] for each in mirrors)
    proviso = "" if len(mirrors) > 1 else f"unless left and right are swapped in {others}, "
    problem = f"{name}: it turns the opposite way to {others}, as if upside down; {proviso}"
    return Finding(f"{problem}set its mount: {_inline(corrected)}", "laser", name, "mount", corrected)


def _turned(name: str, mount: dict[str, float], drive: str, error_rad: float) -> Finding:
    corrected = rounded_mount(mount | {"yaw": round(wrap(mount.get("yaw", 0.0) + error_rad), 3)})
    problem = f"{name}: it travels {abs(math.degrees(error_rad)):.0f} degrees off the direction of "
    problem += f"{_NAMES[drive]}; set its mount: {_inline(corrected)}"
    if abs(error_rad) > math.pi - MAX_YAW_ERROR_RAD:  # The two look the same.
        remedy = "check wheels.names and wheels.reversed" if drive == "wheels" else _REVERSE_ODOMETRY
        problem += f" if it faces the other way; if instead forward is counted backwards, {remedy}"
    return Finding(problem, "laser", name, "mount", corrected)


def _misscaled(name: str, drive: str, factor: float, given: float) -> Finding:
    problem = f"{drive}: it travels {1 / factor:.4g} times as far as {name} sees; check its unit"
    scale = min(max(float(f"{given * factor:.3g}"), _SCALES[0]), _SCALES[1])
    if not 1 / MAX_SCALE_ERROR < given * factor / scale < MAX_SCALE_ERROR:
        return Finding(problem, drive, None)
    return Finding(f"{problem}, or set {drive}.scale: {scale:g}", drive, None, "scale", scale)


def _stated_sweep_s(scans: list[Scan]) -> float:
    offsets_s = [each.geometry.offsets_s for each in scans if len(each.ranges)]
    return statistics.median([float(each[-1] - each[0]) for each in offsets_s] or [0.0])


def _mistimed(name: str, stated_s: float, sweep_s: float) -> Finding:
    stated = f"states {_sweep_words(stated_s)}" if stated_s else "states no beam times"
    problem = f"{name}: it fires {_sweep_words(sweep_s)} but {stated}, which bends its scans in turns; "
    # A driver that has only the order wrong knows the duration better than the scans tell it.
    is_only_reversed = abs(sweep_s + stated_s) < agreement.MIN_SWEEP_ERROR_S
    value = round(-stated_s if is_only_reversed else max(-MAX_SWEEP_S, min(sweep_s, MAX_SWEEP_S)), 3)
    remedy = f"set its sweep_s: {value:g}, and inspect again for its delay_s"
    return Finding(problem + remedy, "laser", name, "sweep_s", value)


def _sweep_words(sweep_s: float) -> str:
    return f"{'first to last' if sweep_s > 0 else 'last to first'} beam in {abs(sweep_s) * 1000:.0f} ms"


def _delays(name: str, others: dict[str, tuple[Pairs, int]], settings: VehicleSettings) -> Iterator[Finding]:
    """Yields the delays between sensors. The scanner is blamed unless another sensor keeps time with it."""
    # The gyro comes first, as it has no slip and no backlash.
    sections = sorted(others, key=lambda each: each != "imu")
    delays = {section: found for section in sections if (found := agreement.delay(*others[section]))}
    off = [section for section, each in delays.items() if abs(each.late_s) >= each.margin_s]
    if not off:
        return
    first = delays[off[0]]
    apart = [
        section
        for section, each in delays.items()
        if abs(each.late_s - first.late_s) >= math.hypot(each.margin_s, first.margin_s)
    ]
    if set(apart) - set(off):
        yield _delayed(off[0], None, -first.late_s, name, getattr(settings, off[0]).delay_s)
        return
    yield _delayed("laser", name, first.late_s, _NAMES[off[0]], settings.laser(name).delay_s)
    for section in apart:
        late_s = first.late_s - delays[section].late_s
        yield _delayed(section, None, late_s, _NAMES[off[0]], getattr(settings, section).delay_s)


def _delayed(kind: str, topic: str | None, late_s: float, against: str, given_s: float) -> Finding:
    value = round(given_s + late_s, 3)
    problem = (
        f"{topic or kind}: its stamps are {abs(late_s) * 1000:.0f} ms {'late' if late_s > 0 else 'early'} "
        f"against {against}; set {'its ' if topic else f'{kind}.'}delay_s: {value:g}"
    )
    return Finding(problem, kind, topic, "delay_s", value)


def _inline(mount: dict[str, float]) -> str:
    return "{" + ", ".join(f"{axis}: {value:g}" for axis, value in mount.items()) + "}"
