"""The rules on one vehicle's sensors and pose. Each returns a fault in plain words, or None.

They use only the times inside the health report, so it does not matter how late it arrives. `hysteresis`
scales a rule's limits. It is below 1 while the alert is open, so that a value near a limit makes one alert
and not many.
"""

import math
from collections.abc import Iterator

from fleet.states import State
from fleet.wire.reports import SOUND_RANGE_OFFSET_M, SOUND_RANGE_SHARE, Health, SensorHealth, Strain
from server.settings import AlertSettings

# For each axis of a scanner's mount: the error that is worth a visit, and how to put it in words.
_MOUNT_WORDS = {
    "x": (0.01, 100.0, "cm", ("ahead", "back")),
    "y": (0.01, 100.0, "cm", ("left", "right")),
    "yaw": (math.radians(0.25), math.degrees(1), "degrees", ("counter-clockwise", "clockwise")),
}
FIRST_SCAN_GRACE_S = 10.0  # A scanner that is switched on with the vehicle takes this long to spin up.
_OTHER_REFERENCES = {"gnss", "landmarks", "pose"}  # A vehicle with one of these may have no scanner at all.
# This is the limit on the extra share of beams at which returns break off. In a clean scan they do so only at
# the edges of things.
SPECKLE = 0.2
RATE_SHARE = 0.6  # A scanner must keep this share of its usual rate. Losing a few scans is no fault.
FIX_SILENCE_S = 30.0  # GNSS and pose fixes may be silent this long, since they pause under every roof.
# These limit how far scans may correct the pose in a second. Wheels that grip are off by a tenth of that.
PULL_M, PULL_SIGMAS = 0.4, 5.0
SLIP_M = 0.5  # The wheels and the laser may disagree by this much in a second.
# Reflectors may be this far from their places, which is several times a survey's error.
REFLECTOR_GAP_M = 0.15
# This is the veer in rad/m for each share by which two wheels differ, at a usual track.
TURN_PER_RADIUS = 1.8


def laser_outage(health: Health, settings: AlertSettings) -> str | None:
    """Finds a scanner that is silent, frozen or empty, or that has not been heard since the start."""
    scanners = [sensor for sensor in health.sensors if sensor.kind == "laser"]
    if scanners:
        faults = (_scanner_fault(scanner, health, settings.laser_outage_after_s) for scanner in scanners)
        return "; ".join(filter(None, faults)) or None
    running_s = health.t - health.started
    expected = not any(sensor.kind in _OTHER_REFERENCES for sensor in health.sensors)
    if expected and running_s > max(FIRST_SCAN_GRACE_S, settings.laser_outage_after_s):
        return f"no scan has arrived in the {running_s:.1f} s since the agent started"
    return None


def _scanner_name(scanner: SensorHealth) -> str:
    return f"scanner {scanner.name}" if scanner.name else "the scanner"


def _scanner_fault(scanner: SensorHealth, health: Health, limit_s: float) -> str | None:
    name = _scanner_name(scanner)
    if (silent_s := health.t - scanner.last) > limit_s:
        return f"{name} has sent no scan for {silent_s:.1f} s"
    # The limit is shorter here, since a moving vehicle never sees the same scan twice.
    if scanner.frozen_s and scanner.frozen_s > limit_s / 4:
        return f"{name} has sent the same scan for {scanner.frozen_s:.1f} s while the vehicle moved"
    if scanner.last_nonempty is None:
        empty_s, limit_s = scanner.last - health.started, max(limit_s, FIRST_SCAN_GRACE_S)
    else:
        empty_s = scanner.last - scanner.last_nonempty
    return f"{name} has sent only empty scans for {empty_s:.1f} s" if empty_s > limit_s else None


def laser_degraded(health: Health, hysteresis: float) -> str | None:
    """Finds a scanner that is partly blocked, dirty or slower than usual."""
    return "; ".join(fault for each in health.sensors for fault in _degradations(each, hysteresis)) or None


def _degradations(scanner: SensorHealth, hysteresis: float) -> Iterator[str]:
    name = _scanner_name(scanner)
    if scanner.blocked:
        first, last = map(math.degrees, scanner.blocked)
        yield f"{name} is blocked between {first:.0f} and {last:.0f} degrees from straight ahead"
    if scanner.speckle and scanner.speckle > SPECKLE * hysteresis:
        yield f"{name} seems dirty: its returns break off at {scanner.speckle:.0%} more beams than usual"
    if scanner.rates_hz and scanner.rates_hz[0] * hysteresis < RATE_SHARE * scanner.rates_hz[1]:
        yield f"{name} sends {scanner.rates_hz[0]:.1f} scans a second, down from {scanner.rates_hz[1]:.1f}"


def sensor_outage(health: Health, settings: AlertSettings) -> str | None:
    """Finds a silent sensor other than a scanner.

    Landmarks never count, since they are silent whenever none is in view. GNSS and pose fixes count only
    while the vehicle is not localized by something else.
    """
    limits_s = dict.fromkeys(("odometry", "imu"), settings.sensor_outage_after_s)
    if health.state is not State.LOCALIZED:
        limits_s |= dict.fromkeys(("gnss", "pose"), max(FIX_SILENCE_S, settings.sensor_outage_after_s))
    silent = [each for each in health.sensors if health.t - each.last > limits_s.get(each.kind, math.inf)]
    return "; ".join(f"no {each.kind} data for {health.t - each.last:.1f} s" for each in silent) or None


def lost(health: Health) -> str | None:
    if health.lost is None and health.state is not State.LOST:
        return None
    return f"the vehicle lost its place: {health.lost or health.reason or 'it gave no reason'}"


def jump(strain: Strain, settings: AlertSettings) -> str | None:
    if strain.jump_m and strain.jump_m > settings.jump_m:
        return f"the pose jumped by {strain.jump_m:.2f} m"
    return None


def strained(strain: Strain, settings: AlertSettings, hysteresis: float) -> str | None:
    """Finds signs in one report that the pose is diverging. The monitor waits for them to last."""
    faults = []
    if (strain.pull_m or 0) > PULL_M * hysteresis and (strain.pull_sigmas or 0) > PULL_SIGMAS * hysteresis:
        faults.append(
            f"scans pull the pose by {strain.pull_m} m a second, {strain.pull_sigmas} times its uncertainty"
        )
    if (strain.slip_m or 0) > SLIP_M * hysteresis:
        faults.append(f"the wheels and the laser disagree by {strain.slip_m} m a second")
    if (strain.reflector_gap_m or 0) > REFLECTOR_GAP_M * hysteresis:
        faults.append(f"the reflectors lie {strain.reflector_gap_m} m from where the pose puts them")
    if (strain.sigma_m or 0) > settings.uncertainty_m * hysteresis:
        faults.append(f"nothing confirms the pose, and it is now {strain.sigma_m} m unsure")
    return "; ".join(faults) or None


def calibration_drift(health: Health, settings: AlertSettings, hysteresis: float) -> str | None:
    """Finds wheels or scanners that are off from the vehicle file by more than their uncertainty."""
    faults = []
    for name, (error, sigma) in health.calibration.items():
        proven, limit = abs(error) - 2 * sigma, settings.wheel_drift_share * hysteresis
        if name == "odometry.turn_bias" and proven > limit * TURN_PER_RADIUS:
            faults.append(f"the wheels differ in size: the odometry veers by {error:+.3f} rad a metre")
        elif (name == "odometry.scale" or name.startswith("wheels.radius")) and proven > limit:
            faults.append(f"{name} is {error:+.1%} from the vehicle file, give or take {sigma:.1%}")
    return "; ".join(faults + wrong_ranges(health, hysteresis) + _moved_scanners(health, hysteresis)) or None


def _moved_scanners(health: Health, hysteresis: float) -> list[str]:
    moves: dict[str, list[str]] = {}
    for name, (error, sigma) in health.calibration.items():
        kind, _, rest = name.partition(".")
        axis, _, scanner = rest.partition(".")
        if kind != "mount" or axis not in _MOUNT_WORDS:
            continue
        limit, per_unit, unit, ways = _MOUNT_WORDS[axis]
        if abs(error) - 2 * sigma > limit * hysteresis:
            moves.setdefault(scanner, []).append(f"{abs(error) * per_unit:.1f} {unit} {ways[error < 0]}")
    return [f"scanner {name} is off the vehicle file by {' and '.join(each)}" for name, each in moves.items()]


def wrong_ranges(health: Health, hysteresis: float = 1.0) -> list[str]:
    """Returns a fault for each scale or offset of a scanner's ranges that its data sheet would not allow."""
    faults = []
    for name, (error, _) in health.calibration.items():
        if name.startswith("laser.scale.") and abs(error) > SOUND_RANGE_SHARE * hysteresis:
            faults.append(f"the ranges of scanner {name.split('.', 2)[2]} need {error:+.1%} to fit the map")
        elif name.startswith("laser.offset.") and abs(error) > SOUND_RANGE_OFFSET_M * hysteresis:
            faults.append(f"the ranges of scanner {name.split('.', 2)[2]} need {error:+.2f} m to fit the map")
    return faults
