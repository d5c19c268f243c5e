"""Turns the fit of the mounts into settings, and into advice on what the drive did not show."""

import cmath
from collections import defaultdict
from typing import Any

from edge.inputs.recording import Recording, is_bag
from edge.measurements import Scan
from fleet.geometry import wrap
from fleet.vehicle import Laser, Mount
from fleetloc.commissioning.calibration.calibrate import CalibrationResult, changed
from fleetloc.commissioning.calibration.values import Value
from fleetloc.commissioning.inspection.sources import bag_sources
from fleetloc.mapping.mounts.drives import Changes
from fleetloc.mapping.mounts.findings import MountFit, ScannerFit

_TURNS = "drive straights, and several turns of 90 degrees to each side"
_SPEEDS = "start, stop and turn briskly, several times"
_SCANNER_ADVICE = {
    "x": _TURNS,
    "y": _TURNS,
    "yaw": "drive 10 m or more, past walls",
    "delay_s": _SPEEDS,
    "sweep_s": _SPEEDS,
}
_IMU_ADVICE = {
    "yaw": "start, brake and corner briskly on a level floor, with the accelerometer recorded",
    "delay_s": _TURNS,
}


def mount_result(fit: MountFit, recording: Recording) -> CalibrationResult:
    """Returns the recording's settings with all that `fit` shows of the scanners and the IMU."""
    settings, mounts = recording.settings, _stated_mounts(recording, fit)
    changes: Changes = {}
    values, notes = list[Value](), list[str]()
    # A list that named only some of the scanners would turn the others off.
    entries = [each.model_dump(exclude_unset=True) for each in settings.lasers]
    for name in filter(None, mounts):
        laser = settings.laser(name)
        entry = {"topic": name} | laser.model_dump(exclude_unset=True, exclude_none=True)
        if scanner := fit.scanners.get(name):
            found = _scanner_values(name, laser, mounts[name], scanner)
            entry |= _entry(found, mounts[name], scanner)
            values += found.values()
            unshown = [key for key, each in found.items() if each.uncertainty is None]
            notes += _advice(name, unshown, _SCANNER_ADVICE, scanner.obstacle)
        at = next((k for k, each in enumerate(settings.lasers) if each is laser), len(entries))
        entries[at : at + 1] = [entry]
    if any(each.uncertainty is not None for each in values):
        changes["lasers"] = entries
    if fit.imu:
        mount = mounts.get("", settings.imu.mount or Mount())
        yaw = Value.of("imu.mount.yaw", mount.yaw, fit.imu["yaw"])
        delay = Value.of("imu.delay_s", settings.imu.delay_s, fit.imu["delay_s"])
        if yaw.uncertainty is not None:
            changes["imu.mount"] = mount.model_dump() | {"yaw": _angle(yaw.value)}
        if delay.uncertainty is not None:
            changes["imu.delay_s"] = delay.value
        values += [yaw, delay]
        unshown = [key for key, each in fit.imu.items() if not each.is_shown]
        notes += _advice(
            "the IMU", unshown, _IMU_ADVICE, "" if fit.wheels else "that takes a track from scans"
        )
    return CalibrationResult(changed(settings, changes), changes, notes, values)


def _scanner_values(name: str, laser: Laser, mount: Mount, fit: ScannerFit) -> dict[str, Value]:
    given = mount.model_dump() | {"delay_s": laser.delay_s, "sweep_s": fit.stated_sweep_s}
    return {
        key: Value.of(f"lasers[{name}].{'' if key.endswith('_s') else 'mount.'}{key}", given[key], change)
        for key, change in fit.changes.items()
    }


def _entry(found: dict[str, Value], mount: Mount, fit: ScannerFit) -> dict[str, Any]:
    """Returns the keys for a scanner's entry of `lasers`. The driver's sweep is kept unless it is wrong."""
    if not any(each.is_shown for each in fit.changes.values()):
        return {}
    place = {"x": found["x"].value, "y": found["y"].value, "yaw": _angle(found["yaw"].value)}
    entry = {"mount": mount.model_dump() | place, "delay_s": found["delay_s"].value}
    return entry | ({"sweep_s": found["sweep_s"].value} if fit.sweep_s.is_clear else {})


def _angle(yaw: float) -> float:
    return yaw if abs(yaw) < cmath.tau else round(wrap(yaw), 6)


def _advice(sensor: str, unshown: list[str], advice: dict[str, str], obstacle: str) -> list[str]:
    by_cause = defaultdict(list)
    for key in unshown:
        by_cause[f", as {obstacle}" if obstacle else f". To show that, {advice[key]}"].append(key)
    return [
        f"For {sensor}, {' and '.join(filter(None, [', '.join(keys[:-1]), keys[-1]]))} cannot be told from "
        f"this drive, and {'stays' if len(keys) == 1 else 'stay'} as given{cause}."
        for cause, keys in by_cause.items()
    ]


def _stated_mounts(recording: Recording, fit: MountFit) -> dict[str, Mount]:
    """Returns the whole mount of each scanner in use by its name, and a bag's IMU's under an empty name."""
    if not fit.scanners:
        return {}
    if is_bag(recording.path):
        sources, mounts = bag_sources(recording.path, recording.settings)[0], {}
        for each in sources:
            if each.section in ("laser", "imu"):
                given = (
                    recording.settings.laser(each.topic)
                    if each.section == "laser"
                    else recording.settings.imu
                )
                mounts[each.topic if each.section == "laser" else ""] = given.mount or Mount(
                    **each.mount or {}
                )
        return mounts
    # A CARMEN log states a mount only through its scans. Its yaw shows against a reading with none.
    bare = recording.settings.model_copy(update={"lasers": [Laser(mount=Mount()), Laser(mount=Mount())]})
    mounts = {}
    for name, scanner in sorted(fit.scanners.items()):
        stated, unturned = (_first_beam(each, name) for each in (recording, Recording(recording.path, bare)))
        logged = Mount(
            x=scanner.origin.real, y=scanner.origin.imag, yaw=round(cmath.phase(stated / unturned), 6)
        )
        mounts[name] = recording.settings.laser(name).mount or logged
    return mounts


def _first_beam(recording: Recording, name: str) -> complex:
    scan = next(
        each for each in recording if isinstance(each, Scan) and each.sensor == name and len(each.ranges)
    )
    return complex(*scan.geometry.directions[0])
