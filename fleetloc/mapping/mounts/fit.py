"""Fits the mounts, and decides which values the drive has shown."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge.measurements import Measurement
from fleet.vehicle import VehicleSettings
from fleet.vehicle.vehicle import MAX_SWEEP_S
from fleetloc.mapping.mounts.adjustment import Adjusted, Progress, adjust
from fleetloc.mapping.mounts.drives import MAX_ERROR_SIGMAS
from fleetloc.mapping.mounts.findings import Change, MountFit, ScannerFit
from fleetloc.mapping.mounts.imu_yaw import imu_yaw
from fleetloc.mapping.mounts.surfaces import DELAY, SCANNER_UNKNOWNS, SWEEP, YAW, X, Y
from fleetloc.mapping.mounts.window_fit import GYRO, IMU_DELAY
from fleetloc.mapping.mounts.windows import read_log

# A value is shown if its margin is under these, and so no worse than a tape measure or a guess.
MAX_MARGIN_M, MAX_MARGIN_RAD, MAX_MARGIN_S = 0.03, math.radians(1.0), 0.02
# So is one with up to this many times that margin, if it is off by this many of its margins.
GROSS_MARGINS = 3.0
SHOWN_WHEEL_SHARE = 0.5  # An error of the wheels is shown if its margin is under this share of its prior.
MIN_WINDOWS = 3  # Fewer cannot check one another.
MIN_AGREEMENT = 0.5  # In a sound fit, this share of a scanner's facets lies on surfaces of its other scans.
MAX_ODOMETRY_NOISE = 0.1  # in m or rad after a metre. No wheels are this bad.

# Noise looks like a little of every manoeuvre, and over a long drive that would add up to a small margin. So
# the manoeuvre that shows a value must also have taken place: a turn, a change of speed, and travel.
MIN_TURN_RAD, MIN_SPEED_CHANGE, MIN_TRAVEL_M = 0.3, 0.1, 0.3  # The speed is in m/s or rad/s.
_MANOEUVRE_SMOOTHING_S = 0.25

# If one of two wheels is the larger, the odometry veers, and it follows a point beside the vehicle's origin
# by the veer times a quarter of the track squared. Without `wheels` the track is unknown, so a usual one is
# taken, and that correction is added to the margin.
USUAL_TRACK_M = 0.5

NO_SURFACES = "it saw too few straight surfaces while the odometry showed plausible motion"
PAIRED = "the log pairs each scan with an odometry pose, so its stamps are not used"


class _Manoeuvres(NamedTuple):
    """These say what the vehicle did while one scanner saw surfaces."""

    steered: bool  # It turned, and not along one circle throughout.
    changed_speed: bool
    travelled: bool


def fit_mounts(
    measurements: Iterable[Measurement], settings: VehicleSettings, progress: Progress = lambda *_: None
) -> MountFit:
    """Finds by how much each scanner's and the IMU's settings are off. It needs odometry, and no map.

    `measurements` must have been read with `settings`, and are read twice. Without odometry, this raises
    `NoOdometryError`.
    """
    log = read_log(measurements, settings)
    unseen = {
        name: ScannerFit(each.origin, each.sweep_s, obstacle=NO_SURFACES)
        for name, each in log.scanners.items()
    }
    imu = {"yaw": Change(), "delay_s": Change()} if len(log.imu) else {}
    if len(log.windows) < MIN_WINDOWS:
        return MountFit(unseen, imu)
    try:
        adjusted = adjust(log, settings.odometry.crab, progress)
        contradiction = _contradiction(adjusted)
    except np.linalg.LinAlgError:
        contradiction = "no motion fits both the scans and the odometry"
    if contradiction:
        scanners = {name: replace(each, obstacle=contradiction) for name, each in unseen.items()}
        return MountFit(scanners, imu, contradiction=contradiction)
    model, wheels = adjusted.model, _wheels(adjusted)
    veer = settings.odometry.turn_bias + wheels["turn_bias"].amount if "turn_bias" in wheels else 0.0
    scanners = {
        name: _scanner(adjusted, number, each, veer * USUAL_TRACK_M**2 / 4)
        for number, (name, each) in enumerate(unseen.items())
    }
    if imu:
        at, manoeuvres = model.imu_at + IMU_DELAY, _manoeuvres(adjusted, range(len(scanners)))
        delay = model.values[at], adjusted.margins[at]
        imu = {
            "yaw": _judged(*imu_yaw(adjusted), MAX_MARGIN_RAD, manoeuvres.travelled),
            "delay_s": _judged(*delay, MAX_MARGIN_S, manoeuvres.steered),
        }
    track = [
        np.column_stack(
            [each.times(model), each.place.real, each.place.imag, each.yaw, np.full(len(each.yaw), k)]
        )
        for k, each in enumerate(adjusted.windows)
    ]
    return MountFit(scanners, imu, wheels, np.concatenate(track))


def _contradiction(adjusted: Adjusted) -> str:
    for (name, sigma), error in zip(
        adjusted.model.log.drive.sigmas.items(), adjusted.model.wheels, strict=True
    ):
        if not abs(error) < MAX_ERROR_SIGMAS * sigma:
            return f"to follow the scans, the odometry's {name} would be off by {error:+.2f}"
    if not (noise := adjusted.noise[:GYRO].max()) < MAX_ODOMETRY_NOISE:
        return f"the scans and the odometry part by {noise:.2f} m or rad in each metre"
    return ""


def _scanner(adjusted: Adjusted, number: int, unseen: ScannerFit, beside_m: float) -> ScannerFit:
    windows = sum(clip.scanner == number for each in adjusted.windows for clip in each.clips)
    if windows < MIN_WINDOWS:
        return unseen
    if adjusted.agreement[number] < MIN_AGREEMENT:
        return replace(unseen, obstacle="its scans do not agree with one another, wherever it is put")
    values, margins = adjusted.model.scanners[number], adjusted.margins[SCANNER_UNKNOWNS * number :]
    did = _manoeuvres(adjusted, [number])
    placed = did.steered and did.travelled
    fit = replace(
        unseen,
        x=_judged(values[X], margins[X], MAX_MARGIN_M, placed),
        y=_judged(values[Y] - beside_m, math.hypot(margins[Y], beside_m), MAX_MARGIN_M, placed),
        yaw=_judged(values[YAW], margins[YAW], MAX_MARGIN_RAD, did.travelled),
    )
    if list(adjusted.model.log.scanners.values())[number].paired:
        return replace(fit, obstacle=PAIRED)
    is_possible = did.changed_speed and abs(values[SWEEP]) < MAX_SWEEP_S
    sweep = _judged(values[SWEEP] - fit.stated_sweep_s, margins[SWEEP], MAX_MARGIN_S, is_possible)
    delay_s, margin_s = values[DELAY], margins[DELAY]
    if sweep.is_clear:  # The fit has timed the middle of the sweep, and the setting times its start.
        delay_s += (abs(values[SWEEP]) - abs(fit.stated_sweep_s)) / 2
        margin_s = math.hypot(margin_s, sweep.margin / 2)
    return replace(
        fit, delay_s=_judged(delay_s, margin_s, MAX_MARGIN_S, did.changed_speed), sweep_s=sweep, obstacle=""
    )


def _judged(amount: float, margin: float, limit: float, is_possible: bool) -> Change:
    is_gross = margin < GROSS_MARGINS * limit and abs(amount) > GROSS_MARGINS * margin
    return Change(float(amount), float(margin)) if is_possible and (margin < limit or is_gross) else Change()


def _manoeuvres(adjusted: Adjusted, scanners: Iterable[int]) -> _Manoeuvres:
    model, numbers = adjusted.model, set(scanners)
    times = [clip.times for each in adjusted.windows for clip in each.clips if clip.scanner in numbers]
    clips = [model.reckoned(each, _MANOEUVRE_SMOOTHING_S) for each in times]
    speeds, rates = (
        np.concatenate(each) for each in zip(*((c.velocity, c.turn_rate) for c in clips), strict=True)
    )
    changed_speed = max(np.ptp(each) for each in (speeds.real, speeds.imag, rates)) > MIN_SPEED_CHANGE
    # What is left of the turning once that in proportion to the speed, as on one circle, is taken out.
    curvature = (rates @ speeds.real) / (speeds.real @ speeds.real + 1e-12)
    off_circle = [
        (each.turn_rate - curvature * each.velocity.real).mean() * np.ptp(each.time) for each in clips
    ]
    turned = sum(np.ptp(each.yaw) for each in clips if np.ptp(each.yaw) > MIN_TURN_RAD / 3)
    steered = turned > MIN_TURN_RAD and np.ptp(np.cumsum([0.0, *off_circle])) > MIN_TURN_RAD / 3
    travelled = max(np.abs(each.place - each.place[0]).max() for each in clips) > MIN_TRAVEL_M
    return _Manoeuvres(bool(steered), bool(changed_speed), bool(travelled))


def _wheels(adjusted: Adjusted) -> dict[str, Change]:
    """Returns the wheels' errors. The shown ones take the values that fit best with the rest at zero."""
    model = adjusted.model
    at = slice(model.wheels_at, None)
    covariance, margins = adjusted.covariance[at, at], adjusted.margins[at]
    shown = margins < SHOWN_WHEEL_SHARE * adjusted.priors[at]
    rest = np.linalg.solve(covariance[np.ix_(~shown, ~shown)], model.wheels[~shown])
    errors = model.wheels - covariance[:, ~shown] @ rest
    found = zip(model.log.drive.sigmas, errors.tolist(), margins.tolist(), shown, strict=True)
    return {name: Change(error, margin) if is_shown else Change() for name, error, margin, is_shown in found}
