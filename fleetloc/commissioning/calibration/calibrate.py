"""Calibrates a vehicle's odometry against a track, and makes the new vehicle file."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from edge.measurements import Measurement
from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.settings import validate
from fleet.vehicle import VehicleSettings
from fleetloc.commissioning.calibration.fit import fit_errors, gyro_noise, odometry_noise
from fleetloc.commissioning.calibration.reference import Reference
from fleetloc.commissioning.calibration.stretches import SHARED_SIGMAS, Stretches
from fleetloc.commissioning.calibration.values import Value, rounded
from fleetloc.mapping.mounts.drives import MAX_ERROR_SIGMAS, Changes, Drive, read_drive
from fleetloc.mapping.mounts.findings import Change, MountFit

# If fitted odometry still misses a short stretch by more than this share of its length, it does not belong to
# the reference track.
MAX_MISS_SHARE = 0.25
NOTABLE_SWING_M = 0.05
_ADVICE = "check the wheels' names, order, signs and unit, and the reference's clock"


@dataclass(frozen=True)
class CalibrationResult:
    """The result holds the fitted settings, the keys that changed, notes for the user, and each value."""

    settings: VehicleSettings
    changes: Changes
    notes: list[str]
    values: list[Value]

    def then(self, later: "CalibrationResult") -> "CalibrationResult":
        """Adds a fit that began with these settings."""
        changes, notes = self.changes | later.changes, self.notes + later.notes
        return CalibrationResult(later.settings, changes, notes, self.values + later.values)

    def as_yaml(self) -> str:
        lines = [*self.notes, *(str(each) for each in self.values if each.uncertainty is not None)]
        words = (" ".join(filter(str.isprintable, line.split())) for line in lines)
        values = self.settings.model_dump(exclude_unset=True)
        return "".join(f"# {each}\n" for each in words) + yaml.safe_dump(
            values, sort_keys=False, allow_unicode=True
        )


def calibrate(
    measurements: Iterable[Measurement],
    settings: VehicleSettings,
    reference: Reference,
    held: Collection[str] = (),
) -> CalibrationResult:
    """Fits the odometry's errors and noise. `measurements` must have been read with `settings`.

    `held` names errors of `SHARED_SIGMAS` that stay as given.
    """
    drive, gyro_rates = read_drive(measurements, settings)
    stretches = Stretches(drive, reference, settings.odometry.crab)
    found = fit_errors(stretches, held)
    errors = np.array([each.amount for each in found.values()])
    _check(stretches, errors, reference)
    geometry = _geometry(drive, settings, {name: each for name, each in found.items() if name not in held})
    notes = [f"Calibrated against {reference.source}."]
    if abs(found["swing"].amount) > NOTABLE_SWING_M and found["swing"].is_clear:
        notes.append(
            f"That track follows a point {abs(found['swing'].amount):.2f} m ahead of or behind the "
            "odometry's origin, which no setting of the wheels makes up for. Check its sensor's mount."
        )
    result = CalibrationResult(settings, {}, notes, []).then(geometry)
    return _with_gyro_noise(result.then(_noise(stretches, errors, reference, geometry.settings)), gyro_rates)


def calibrate_by_scans(
    measurements: Iterable[Measurement], settings: VehicleSettings, fit: MountFit
) -> CalibrationResult:
    """Takes the wheels' errors that were fitted together with the mounts, and measures the noise."""
    drive, gyro_rates = read_drive(measurements, settings)
    track = Reference.of("the track that the scans show", fit.track, independent=False)
    notes = [f"Calibrated against {track.source}."]
    result = CalibrationResult(settings, {}, notes, []).then(_geometry(drive, settings, fit.wheels))
    errors = np.array([*(each.amount for each in fit.wheels.values()), *[0.0] * len(SHARED_SIGMAS)])
    with suppress(InputError):  # A short drive can show the geometry, yet not the noise.
        result = result.then(
            _noise(Stretches(drive, track, settings.odometry.crab), errors, track, result.settings)
        )
    return _with_gyro_noise(result, gyro_rates)


def changed(settings: VehicleSettings, changes: Changes) -> VehicleSettings:
    values = settings.model_dump(exclude_unset=True)
    for path, value in changes.items():
        section, _, key = path.rpartition(".")
        (values.setdefault(section, {}) if section else values)[key] = value
    return validate(VehicleSettings, values, "the fit is not plausible")


def _geometry(drive: Drive, settings: VehicleSettings, found: dict[str, Change]) -> CalibrationResult:
    errors = np.array([found[name].amount for name in drive.sigmas])
    changes, given = drive.changes(errors), settings.model_dump()
    # A setting may depend on several errors, so each is moved by its margin in turn.
    margins = np.array([found[name].margin if found[name].is_shown else 0.0 for name in drive.sigmas])
    moved = [drive.changes(errors + step) for step in np.diag(margins)]
    values = []
    for path, value in changes.items():
        section, key = path.split(".")
        if key != "places":
            shifts = np.array([each.get(path, value) for each in moved]) - value
            margin, before = np.linalg.norm(shifts, axis=0), given[section][key]
            for k, (old, new, size) in enumerate(
                np.broadcast(1.0 if before is None else before, value, margin)
            ):
                name = f"{path}[{k}]" if isinstance(value, list) else path
                values.append(Value.of(name, float(old), Change(float(new - old), float(size))))
    shared = {
        "crab": ("odometry.crab", settings.odometry.crab),
        "delay": (f"{drive.section}.delay_s", drive.delay_s),
    }
    for name, (path, before) in shared.items():
        if (change := found.get(name, Change())).is_shown:
            values.append(Value.of(path, before, change))
            changes[path] = values[-1].value
    notes = []
    # The swing has no setting.
    if unshown := [name for name, each in found.items() if not each.is_shown and name != "swing"]:
        notes.append(
            f"This drive does not show, and so leaves as given: {', '.join(unshown)}. "
            "To show more, drive straights and turns to each side, at changing speeds."
        )
    changes = _rounded(changes)
    return CalibrationResult(changed(settings, changes), changes, notes, values)


def _noise(
    stretches: Stretches, errors: Floats, reference: Reference, settings: VehicleSettings
) -> CalibrationResult:
    changes = {
        f"odometry.{key}": rounded(sigma)
        for key, sigma in odometry_noise(stretches, errors).items()
        if reference.independent or sigma > getattr(settings.odometry, key)
    }
    longest, written = (
        stretches.levels == stretches.levels.max(),
        errors * [name != "swing" for name in stretches.sigmas],
    )
    before, after = (
        np.hypot(*stretches.misses(each)[longest, :2].T).mean() for each in (0 * errors, written)
    )
    notes = [
        f"On this drive, dead reckoning over {stretches.distance_m[longest].mean():.1f} m "
        f"missed by {before:.3f} m, and now by {after:.3f} m."
    ]
    if not reference.independent:
        notes.append("That track leans on the odometry, so the odometry's noise is never lowered.")
    return CalibrationResult(changed(settings, changes), changes, notes, [])


def _with_gyro_noise(result: CalibrationResult, rates: Floats) -> CalibrationResult:
    changes = {"imu.gyro_sigma": rounded(sigma)} if (sigma := gyro_noise(rates)) else {}
    return result.then(CalibrationResult(changed(result.settings, changes), changes, [], []))


def _check(stretches: Stretches, errors: np.ndarray, reference: Reference) -> None:
    middle = stretches.levels == stretches.levels.max() // 2
    miss_m = np.median(np.hypot(*stretches.misses(errors)[middle, :2].T))
    if miss_m > MAX_MISS_SHARE * np.median(stretches.distance_m[middle]):
        raise InputError(f"no geometry makes the odometry follow {reference.source}; {_ADVICE}")
    for (name, sigma), error in zip(stretches.sigmas.items(), errors, strict=True):
        if abs(error) > MAX_ERROR_SIGMAS * sigma:
            raise InputError(f"{name} would be off by {error:+.2f}, too much for a calibration; {_ADVICE}")


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    return [_rounded(each) for each in value] if isinstance(value, list) else rounded(value)
