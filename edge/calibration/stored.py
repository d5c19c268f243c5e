"""Converts what has been learned about the wheels and the scanners to and from a form that can be saved."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Mapping

from edge.calibration.range_gauge import SMALLEST_STEP, RangeGauge
from edge.filter.filter import Filter
from fleet.vehicle import VehicleSettings
from fleet.wire.reports import MAX_CALIBRATIONS, MAX_NAME_CHARS

# For each name, this holds an error relative to the vehicle file and its standard deviation.
Calibration = dict[str, tuple[float, float]]

OVERNIGHT_SHARE = 0.2  # A restart adds this share of the initial sigma, as a wheel may have been changed.


def basis(settings: VehicleSettings) -> str:
    """Returns a hash of the settings that a calibration is relative to."""
    described = settings.model_dump_json(include={"odometry", "wheels", "lasers"}, exclude_defaults=True)
    return hashlib.sha256(described.encode()).hexdigest()[:16]


def reported(calibration: Calibration, settings: VehicleSettings) -> Calibration:
    """Returns what a health report has room for, with the errors that are surest to exist first."""
    errors = {name[:MAX_NAME_CHARS]: each for name, each in calibration.items()}
    if bias := errors.get("odometry.turn_bias"):  # The filter's value includes the vehicle file's.
        errors["odometry.turn_bias"] = bias[0] - settings.odometry.turn_bias, bias[1]
    surest = sorted(errors, key=lambda name: -abs(errors[name][0]) / (errors[name][1] or math.inf))
    return {name: errors[name] for name in surest[:MAX_CALIBRATIONS]}


def learned(fusion: Filter) -> Calibration:
    """Returns the odometry's and the wheels' errors as the filter now estimates them."""
    state, covariance = fusion.state, fusion.covariance
    return {
        name: (state.item(index), math.sqrt(covariance[index, index]))
        for name, index in fusion.numbers.items()
        if name.startswith(("odometry.", "wheels.")) and covariance[index, index] > 0
    }


def restore(fusion: Filter, calibration: Calibration) -> None:
    """Puts a saved calibration into the filter. Call it before the first measurement."""
    for name, (_, first_sigma) in learned(fusion).items():
        if name in calibration:
            index, (value, sigma) = fusion.numbers[name], calibration[name]
            fusion.state[index] = value
            fusion.covariance[index, index] = (
                min(math.hypot(sigma, OVERNIGHT_SHARE * first_sigma), first_sigma) ** 2
            )


def gauged(gauges: Mapping[str, RangeGauge]) -> Calibration:
    """Returns each scanner's range correction, leaving out values that are zero."""
    return {
        f"laser.{what}.{scanner}": (value, sigma)
        for scanner, gauge in gauges.items()
        for what, value, sigma in zip(
            ("scale", "offset"), (gauge.share, gauge.offset_m), SMALLEST_STEP.tolist(), strict=True
        )
        if value
    }


def restored_gauges(calibration: Calibration) -> defaultdict[str, RangeGauge]:
    """Returns the scanners' gauges from a saved calibration. Any other scanner gets a new gauge."""
    values = defaultdict(float, {name: value for name, (value, _) in calibration.items()})
    scanners = [name.split(".", 2)[-1] for name in calibration if name.startswith("laser.")]
    return defaultdict(
        RangeGauge,
        {
            each: RangeGauge(values[f"laser.scale.{each}"], values[f"laser.offset.{each}"])
            for each in scanners
        },
    )
