"""Calibrates a whole vehicle: its wheels, its scanners and its IMU, against the best that is at hand."""

from dataclasses import replace

from edge.inputs.recording import Recording
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.site_map import SiteMap
from fleetloc.commissioning.calibration.calibrate import CalibrationResult, calibrate, calibrate_by_scans
from fleetloc.commissioning.calibration.mounts import mount_result
from fleetloc.commissioning.calibration.reference import Reference, from_localizer
from fleetloc.mapping.mounts.fit import fit_mounts


def calibrate_vehicle(
    recording: Recording, reference: Reference | None, site_map: SiteMap | None, start: Pose | None
) -> CalibrationResult:
    """Fits all that the drive shows.

    Scans show only the difference between a scanner's yaw and the odometry's crab, and between their delays.
    A `reference` shows the odometry's. Without one, they stay as given.
    """
    if reference:
        wheels = calibrate(recording, recording.settings, reference)
        recording = replace(recording, settings=wheels.settings)
        return wheels.then(mount_result(fit_mounts(recording, recording.settings), recording))
    fit = fit_mounts(recording, recording.settings)
    if fit.contradiction:
        raise InputError(
            f"{recording.path}: {fit.contradiction}; a scanner may be upside down or backwards, or the "
            "odometry's unit wrong, which `fleetloc inspect` can tell"
        )
    mounts = mount_result(fit, recording)
    recording = replace(recording, settings=mounts.settings)
    if site_map is None and fit.wheels:
        return mounts.then(calibrate_by_scans(recording, recording.settings, fit))
    track = from_localizer(recording, recording.settings, site_map, start)
    if not len(track.rows) and fit.wheels:
        mounts.notes.append("The vehicle was not found on the map, so that is not used; give --start.")
        return mounts.then(calibrate_by_scans(recording, recording.settings, fit))
    if not len(track.rows):
        scans = "the scans show too few surfaces in motion, and " if fit.scanners and not fit.wheels else ""
        raise InputError(
            f"{recording.path}: {scans}nothing placed the vehicle; give --reference, or --map and --start"
        )
    # A track made from scans has the scanners' yaw and clock, and one from fixes has its own.
    held = ("crab", "delay") if fit.scanners and site_map is not None else ()
    return mounts.then(calibrate(recording, recording.settings, track, held))
