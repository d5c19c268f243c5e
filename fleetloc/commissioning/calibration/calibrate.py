"""Calibrates a vehicle's odometry against a reference track, and makes the new vehicle file."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from edge.measurements import Measurement
from fleet.errors import InputError
from fleet.settings import validate
from fleet.vehicle import VehicleSettings
from fleetloc.commissioning.calibration.drives import Changes, read_drive
from fleetloc.commissioning.calibration.fit import fit_errors, gyro_noise, odometry_noise
from fleetloc.commissioning.calibration.reference import Reference
from fleetloc.commissioning.calibration.stretches import SHARED_SIGMAS, Stretches

DIGITS = 6
# If fitted odometry still misses a short stretch by more than this share of its length, it does not belong to
# the reference track.
MAX_MISS_SHARE = 0.25
MAX_ERROR_SIGMAS = 20.0  # An error this far past the usual is a mistake in the vehicle file.
_ADVICE = "check the wheels' names, order, signs and unit, and the reference's clock"


@dataclass(frozen=True)
class CalibrationResult:
    """The result holds the fitted settings, the keys that changed, and notes for the user."""

    settings: VehicleSettings
    changes: Changes
    notes: list[str]

    def as_yaml(self) -> str:
        notes = "".join(f"# {' '.join(filter(str.isprintable, note.split()))}\n" for note in self.notes)
        values = self.settings.model_dump(exclude_unset=True)
        return notes + yaml.safe_dump(values, sort_keys=False, allow_unicode=True)


def calibrate(
    measurements: Iterable[Measurement], settings: VehicleSettings, reference: Reference
) -> CalibrationResult:
    """Fits the odometry's errors and noise. `measurements` must have been read with `settings`."""
    drive, gyro_rates = read_drive(measurements, settings)
    stretches = Stretches(drive, reference, settings.odometry.crab)
    errors, unshown = fit_errors(stretches)
    _check(stretches, errors, reference)
    own, (crab, delay_s, _) = np.split(errors, [-len(SHARED_SIGMAS)])
    changes = drive.changes(own)
    if crab:
        changes["odometry.crab"] = settings.odometry.crab + float(crab)
    if delay_s:
        changes[f"{drive.section}.delay_s"] = drive.delay_s + float(delay_s)
    for key, sigma in odometry_noise(stretches, errors).items():
        if reference.independent or sigma > getattr(settings.odometry, key):
            changes[f"odometry.{key}"] = sigma
    if gyro_sigma := gyro_noise(gyro_rates):
        changes["imu.gyro_sigma"] = gyro_sigma
    changes = _rounded(changes)

    longest = stretches.levels == stretches.levels.max()
    before, after = (np.hypot(*stretches.misses(each)[longest, :2].T).mean() for each in (0 * errors, errors))
    notes = [
        f"Calibrated against {reference.source}.",
        f"On this drive, dead reckoning over {stretches.distance_m[longest].mean():.1f} m "
        f"missed by {before:.3f} m, and now by {after:.3f} m.",
    ]
    if unshown := [name for name in unshown if name != "swing"]:  # The swing has no setting.
        notes.append(f"This drive does not show, and so leaves as given: {', '.join(unshown)}.")
    if not reference.independent:
        notes.append("That track leans on the odometry, so the odometry's noise is never lowered.")
    return CalibrationResult(_changed(settings, changes), changes, notes)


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
    return [_rounded(each) for each in value] if isinstance(value, list) else float(f"{value:.{DIGITS}g}")


def _changed(settings: VehicleSettings, changes: Changes) -> VehicleSettings:
    values = settings.model_dump(exclude_unset=True)
    for path, value in changes.items():
        section, key = path.split(".")
        values.setdefault(section, {})[key] = value
    return validate(VehicleSettings, values, "the fit is not plausible")
