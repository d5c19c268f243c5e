"""Finds mistakes of commissioning by comparing each scanner's motion with the odometry and the gyro."""

import math
import statistics
from collections.abc import Iterator

from edge.measurements import Scan
from fleet.geometry import wrap
from fleet.vehicle import VehicleSettings
from fleet.vehicle.vehicle import MAX_SWEEP_S
from fleetloc.commissioning.inspection import agreement
from fleetloc.commissioning.inspection.agreement import Pairs
from fleetloc.commissioning.inspection.clips import Clip
from fleetloc.commissioning.inspection.finding import NAMES, Finding
from fleetloc.commissioning.inspection.mounts import Mount, misoriented, misplaced, origin_of
from fleetloc.commissioning.inspection.position import scanner_position
from fleetloc.commissioning.inspection.scan_motion import scan_motion

# This is a factor either way. A smaller error is from worn or loaded wheels, which `calibrate` is for.
MAX_SCALE_ERROR = 1.2
MAX_TURN_RATIO = 5.0  # No slip makes a sensor turn this many times too far, but degrees do.
UNIT_SLACK = 0.05  # A scale this close to a power of ten is that unit.
_SCALES = (0.001, 1000.0)  # A vehicle file accepts this range. Millimetres are right at its limit.
_REVERSE_TURNS = {
    "odometry": "check whether its driver has left and right swapped",
    "wheels": "check the order of wheels.names, or the sign of wheels.steer_scale",
    "imu": "check imu.mount",
}


def find_mistakes(
    clips: list[Clip], mounts: dict[str, Mount | None], settings: VehicleSettings
) -> list[Finding]:
    """Checks every scanner in `mounts`. Of several findings for one setting, the first is kept.

    One mistake can hide or fake another, so some are looked for only once the others are corrected: delays
    after the beam times, and the position last.
    """
    findings: dict[tuple[str, str | None, str | None], Finding] = {}
    for name, mount in mounts.items():
        for each in _check_scanner(name, mount, clips, settings):
            findings.setdefault(each.key, each)
    return list(findings.values())


def _check_scanner(
    name: str, mount: Mount | None, clips: list[Clip], settings: VehicleSettings
) -> list[Finding]:
    pairs: dict[str, Pairs] = {}
    motions = [scan_motion(clip.scans.get(name, [])) for clip in clips]
    for clip, motion in zip(clips, motions, strict=True):
        for section, summed in clip.summed_motions.items():
            pairs.setdefault(section, []).append((motion, summed))
    found: list[Finding | None] = []
    for section in list(pairs):
        if (ratio := agreement.turn_ratio(pairs[section])) and ratio > MAX_TURN_RATIO:
            found.append(_in_degrees(name, section, ratio, getattr(settings, section).scale))
            del pairs[section]
    senses = {section: sense for section in pairs if (sense := agreement.turn_sense(pairs[section]))}
    # The scanner is taken to be upside down only if every other sensor turns the opposite way.
    mirrors = list(senses) if set(senses.values()) == {-1} else []
    if set(senses.values()) == {-1, 1}:
        found.append(_contrary(name, senses))
    drive, sense = "wheels" if "wheels" in pairs else "odometry", -1 if mirrors else 1
    position = scanner_position(pairs.get(drive, []), sense, settings.odometry.crab)
    if travel := agreement.travel(pairs.get(drive, []), sense, origin_of(mount)):
        travel = travel._replace(yaw_rad=wrap(travel.yaw_rad + settings.odometry.crab))
    elif position:  # Too few legs are straight.
        travel = position.travel
    found.append(misoriented(name, mount, drive, mirrors, travel, position))
    if travel and not 1 / MAX_SCALE_ERROR < travel.scale < MAX_SCALE_ERROR:
        found.append(_misscaled(name, drive, travel.scale, getattr(settings, drive).scale))
    scans = [each for clip in clips for each in clip.scans.get(name, [])]
    stated_s = _stated_sweep_s(scans)
    if any(each.odometry for each in scans):
        senses.pop("odometry", None)  # It comes with each scan, so no setting moves one against the other.
    if (sweep_s := agreement.misstated_sweep_s(motions, stated_s)) is not None:
        found.append(_mistimed(name, stated_s, sweep_s))
    else:
        found += _delays(name, {each: (pairs[each], senses[each]) for each in senses}, settings)
    if position and not any(each and each.kind != "imu" for each in found):
        found.append(misplaced(name, mount, position))
    return [each for each in found if each]


def _contrary(name: str, senses: dict[str, int]) -> Finding:
    odd, *_, other = sorted(senses, key=senses.__getitem__)
    problem = f"{odd}: it turns the opposite way to {name} and {NAMES[other]}; {_REVERSE_TURNS[odd]}"
    return Finding(problem, odd, None)


def _in_degrees(name: str, section: str, ratio: float, given: float) -> Finding:
    problem = f"{section}: it turns {ratio:.0f} times as far as {name} sees"
    scale = round(math.radians(given), 6)
    if (
        section == "imu"
        and 1 / MAX_SCALE_ERROR < math.radians(ratio) < MAX_SCALE_ERROR
        and scale >= _SCALES[0]
    ):
        return Finding(f"{problem}, as if in degrees", section, None, "scale", scale)
    return Finding(f"{problem}; check that it gives radians, not degrees", section, None)


def _misscaled(name: str, drive: str, factor: float, given: float) -> Finding:
    problem = f"{drive}: it travels {1 / factor:.4g} times as far as {name} sees"
    wanted = given * factor
    unit = 10.0 ** round(math.log10(wanted))
    scale = min(
        max(unit if abs(wanted / unit - 1) < UNIT_SLACK else float(f"{wanted:.3g}"), _SCALES[0]), _SCALES[1]
    )
    if not 1 / MAX_SCALE_ERROR < wanted / scale < MAX_SCALE_ERROR:
        return Finding(f"{problem}; check its unit", drive, None)
    return Finding(problem, drive, None, "scale", scale)


def _stated_sweep_s(scans: list[Scan]) -> float:
    offsets_s = [each.geometry.offsets_s for each in scans if len(each.ranges)]
    return statistics.median([float(each[-1] - each[0]) for each in offsets_s] or [0.0])


def _mistimed(name: str, stated_s: float, sweep_s: float) -> Finding:
    stated = f"states {_sweep_words(stated_s)}" if stated_s else "states no beam times"
    problem = f"{name}: it fires {_sweep_words(sweep_s)} but {stated}, which bends its scans in turns"
    # A driver that has only the order wrong knows the duration better than the scans tell it.
    is_only_reversed = abs(sweep_s + stated_s) < agreement.MIN_SWEEP_ERROR_S
    value = round(-stated_s if is_only_reversed else max(-MAX_SWEEP_S, min(sweep_s, MAX_SWEEP_S)), 3)
    return Finding(problem, "laser", name, "sweep_s", value)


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
    yield _delayed("laser", name, first.late_s, NAMES[off[0]], settings.laser(name).delay_s)
    for section in apart:
        late_s = first.late_s - delays[section].late_s
        yield _delayed(section, None, late_s, NAMES[off[0]], getattr(settings, section).delay_s)


def _delayed(kind: str, topic: str | None, late_s: float, against: str, given_s: float) -> Finding:
    value = round(given_s + late_s, 3)
    amount = f"{abs(late_s) * 1000:.0f} ms {'late' if late_s > 0 else 'early'}"
    return Finding(
        f"{topic or kind}: its stamps are {amount} against {against}", kind, topic, "delay_s", value
    )
