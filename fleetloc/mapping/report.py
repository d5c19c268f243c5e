"""Reports how good a newly built map is: in figures, in words and as a picture."""

import math
from typing import Any

import numpy as np

from fleet.arrays import Floats, Records
from fleet.geometry import error_ellipse
from fleet.maps.cells import CELL_M, cells_from_points, means, pool
from fleet.maps.picture import map_picture
from fleet.maps.site_map import SiteMap
from fleetloc.mapping.building import BuiltMap
from fleetloc.mapping.surveying import SurveyCheck

STRIDE_M = 0.25  # Shorter steps would count the jitter of a standing vehicle as driving.
FITTING_SHARE = 0.7  # A scan fits if this much of it lies on the map; people and doors take the rest.
STRETCH_SCANS = 20
MIN_FITTING_SCANS = 0.95
# Thicker walls count as blurred. Returns that fill a cell evenly measure 58 mm, and those of a common scanner
# 20 mm.
THICK_M = 0.045
WALL_RETURNS = 10  # A cell with fewer tells no thickness.
LOOPLESS_M = 100.0  # Over a longer drive, drift reaches centimetres.
MAX_REJECTED = 0.1  # A warning is given if more than this share of the loop closures do not fit.
MAX_OPEN_M = 5.0  # Over more, odometry alone errs by several centimetres.
OFF_M = 0.03  # More than survey and mapping err together.
NAMED = 8  # One line of advice names at most this many reflectors.

Report = dict[str, Any]


def quality(built: BuiltMap) -> Report:
    """Returns the report, as plain values for JSON in metres and seconds."""
    cells = built.site_map.cells()
    report: Report = {
        "size_m": np.ptp(means(cells), axis=0).tolist() if len(cells) else [0.0, 0.0],
        "cells": len(cells),
        "scans": built.scan_count,
        "posed_scans": len(built.poses),
        "driven_m": float(np.hypot(*np.diff(_strides(built.poses), axis=0).T).sum()),
        "loops": built.loops,
        "wall_thickness_m": _thickness_m(cells),
        "fitting_share": float(np.mean(built.fits[:, 3] >= FITTING_SHARE)),
        "worst_stretch": _worst_stretch(built.fits),
        "reflectors": len(built.site_map.reflectors),
        "reflectors_found": built.found,
        "survey": built.check and _survey(built.check),
    }
    return report | {"advice": _map_advice(report, built) + _survey_advice(report)}


def describe(report: Report) -> list[str]:
    """Formats the report as lines of text, without the advice."""
    worst, thickness_m = report["worst_stretch"], report["wall_thickness_m"]
    rows = {
        "size": "{:,.1f} x {:,.1f} m".format(*report["size_m"]),
        "driven": f"{report['driven_m']:,.1f} m",
        "loops closed": report["loops"],
        "wall thickness": None if thickness_m is None else f"{thickness_m * 1000:.0f} mm",
        "scans that fit": f"{report['fitting_share']:.1%}",
        "worst stretch": f"{worst['on_map']:.0%} on the map, {_where(worst)}",
        "reflectors found": report["reflectors_found"] or "none: the recording shows no reflectors",
    }
    lines = [f"  {name:<18}{value}" for name, value in rows.items() if value is not None]
    for each in report["survey"]["residuals"] if report["survey"] else ():
        dx, dy, distance = (each[key] * 1000 for key in ("dx_m", "dy_m", "distance_m"))
        lines.append(f"    {each['id']:<15} {distance:.1f} mm from the survey (x {dx:+.1f}, y {dy:+.1f})")
    return lines


def drive_picture(built: BuiltMap) -> bytes:
    """Draws the map with the driven track in blue, by treating the track as added cells."""
    corners = _strides(built.poses)
    along_m = np.concatenate([[0.0], np.hypot(*np.diff(corners, axis=0).T).cumsum()])
    steps_m = np.arange(0.0, along_m[-1] + CELL_M, CELL_M / 2)
    drive = cells_from_points(np.column_stack([np.interp(steps_m, along_m, each) for each in corners.T]))
    site_map = built.site_map
    cells = pool(np.concatenate([site_map.cells(), drive]))
    driven = SiteMap.from_cells(cells, site_map.free_space(), site_map.reflectors)
    return map_picture(driven, since=site_map, grid=True)


def _strides(poses: Floats) -> Floats:
    places = poses[:, 1:3].tolist()
    kept = places[:1]
    for place in places:
        if math.dist(place, kept[-1]) > STRIDE_M:
            kept.append(place)
    return np.array([*kept, places[-1]])


def _thickness_m(cells: Records) -> float | None:
    """Returns twice the standard deviation of the returns across the surface, in the median cell."""
    across = error_ellipse(cells["cov"][cells["count"] >= WALL_RETURNS]).minor_variance
    return 2 * math.sqrt(max(float(np.median(across)), 0.0)) if len(across) else None


def _worst_stretch(fits: Floats) -> Report:
    span = min(STRETCH_SCANS, len(fits))
    shares = np.convolve(fits[:, 3], np.ones(span) / span, "valid")
    stamp, x, y, _ = fits[int(shares.argmin()) + span // 2].tolist()
    return {
        "stamp": stamp,
        "after_s": stamp - float(fits[0, 0]),
        "x": x,
        "y": y,
        "on_map": float(shares.min()),
    }


def _where(stretch: Report) -> str:
    return f"near ({stretch['x']:.1f}, {stretch['y']:.1f}), {stretch['after_s']:.0f} s into the drive"


def _survey(check: SurveyCheck) -> Report:
    residuals = [
        {"id": name, "dx_m": dx, "dy_m": dy, "distance_m": math.hypot(dx, dy)}
        for name, (dx, dy) in check.residuals.items()
    ]
    return {
        "residuals": residuals,
        "off": [name for name, residual in check.residuals.items() if math.hypot(*residual) > OFF_M],
        "missed": check.missed,
        "unsurveyed": [each.model_dump() for each in check.unsurveyed],
    }


def _map_advice(report: Report, built: BuiltMap) -> list[str]:
    advice, worst = [], report["worst_stretch"]
    if report["fitting_share"] < MIN_FITTING_SCANS or worst["on_map"] < FITTING_SHARE:
        advice.append(
            f"some scans do not fit the map, worst {_where(worst)}; look for doubled walls there in the "
            "picture, and drive it again more slowly, when less is moving"
        )
    if (report["wall_thickness_m"] or 0.0) > THICK_M:
        advice.append("the walls are blurred; check the scanners' mounts and delays in the vehicle file")
    if report["loops"] == 0 and report["driven_m"] > LOOPLESS_M:
        advice.append(
            "no loop was closed by a search; unless the drive returns to a known place, it may bend"
        )
    if (built.rejected or 0.0) > MAX_REJECTED:
        advice.append(f"{built.rejected:.0%} of the links between passes disagree; look for doubled walls")
    if built.open_m > MAX_OPEN_M:
        advice.append(
            f"for {built.open_m:.0f} m the scans did not show how far the vehicle went, as in a bare "
            "corridor; check the length of such parts with a tape, or put a few things there and drive again"
        )
    return advice


def _survey_advice(report: Report) -> list[str]:
    survey = report["survey"]
    if not survey:
        return []
    if not report["reflectors_found"]:
        return ["the recording shows no reflectors, so the survey enters the map unchecked"]
    others = [f"{each['id']} at ({each['x']:.2f}, {each['y']:.2f})" for each in survey["unsurveyed"]]
    findings = (
        (survey["off"], f"found over {OFF_M * 1000:.0f} mm from the survey", "measure again"),
        (survey["missed"], "surveyed but not found", "drive past, or remove from the survey what is gone"),
        (others, "found but not surveyed", "the map holds these as found"),
    )
    return [f"{what}: {_some(names)}; {remedy}" for names, what, remedy in findings if names]


def _some(names: list[str]) -> str:
    return ", ".join(names[:NAMED]) + (f" and {len(names) - NAMED:,} more" if len(names) > NAMED else "")
