"""Drafts a vehicle file from a report. It invents nothing: what a recording cannot tell is left blank."""

from typing import Any

import yaml

from fleet.vehicle import VehicleSettings
from fleetloc.commissioning.inspection.finding import corrected_values
from fleetloc.commissioning.inspection.report import Report

_KINDS_BY_COUNT = {2: "differential", 3: "omni", 4: "mecanum"}
_SOME_MOUNT = "mount: {x: 0.3, yaw: 0}"
_LIVE_HINT = (
    "# The live socket and the Python API have no tf: for them, copy each mount to its sensor below.\n"
)
_WHEEL_HINTS = """\
# Check the kind and the order of the names, and replace each null that applies (docs/wheels.md):
#   unit: ticks, turns, radians or metres
#   readings: total (a running count), step (since the last row) or rate (in a second)
#   ticks_per_turn only for ticks, and radius_m for all but metres
"""


def starter_file(report: Report, given: VehicleSettings) -> str:
    """Returns the YAML, with the `given` settings and the corrections that are sure.

    Other mounts are only comments, so the recording's own still apply.
    """
    scanners = [each["topic"] for each in report["sensors"] if each["kind"] == "laser"]
    sure = [
        (it["kind"], it["topic"], it["setting"], it["value"]) for it in report["suggestions"] if it["sure"]
    ]
    values = corrected_values(given, scanners, sure)
    remounted = {topic for _, topic, setting, _ in sure if setting == "mount"}
    sensors = [each for each in report["sensors"] if each["topic"] not in remounted]
    notes = "# A vehicle file, for --config. docs/vehicle.md lists every setting.\n"
    for sensor in sensors:
        if sensor["kind"] != "laser" and sensor["topic"]:
            values.setdefault(sensor["kind"], {})["topic"] = sensor["topic"]
        name = _name(sensor)
        if sensor["mount"]:
            notes += f"# {name} has mount: {_yaml(sensor['mount'], inline=True)}"
        elif sensor["mount"] is None and sensor["kind"] not in ("odometry", "wheels", "command"):
            notes += f"# {name} has no mount. Unless it sits at the origin, add one, such as {_SOME_MOUNT}\n"
    if any(each["mount"] for each in sensors):
        notes += _LIVE_HINT
    notes += "".join(map(_suggestion, report["suggestions"]))
    if given.vda5050:
        notes += (
            "# Copy the vda5050 section from your own file. It holds passwords, so it is left out here.\n"
        )
    if report["wheel_columns"]:
        values["wheels"], notes = _wheels(report["wheel_columns"]), notes + _WHEEL_HINTS
    return notes + (_yaml(values, inline=False) if values else "")


def _name(sensor: Report) -> str:
    return "".join(filter(str.isprintable, sensor["topic"] or sensor["kind"]))


def _suggestion(found: Report) -> str:
    """Formats a finding as a comment, which is all that one gets that is not sure."""
    setting = _yaml({found["setting"]: found["value"]}, inline=True).strip()[1:-1]
    if found["sure"]:
        return f"# Corrected below for {_name(found)}, as the recording shows: {found['setting']}\n"
    return f"# Suggested for {_name(found)}, to check and add: {setting}\n"


def _wheels(columns: list[str]) -> dict[str, Any]:
    names = [each for each in columns if each != "steer"]
    blanks = ["unit", "readings", "ticks_per_turn", "radius_m"]
    if "steer" in columns:
        kind = "ackermann" if len(names) > 1 or any("rear" in each for each in names) else "tricycle"
    else:
        kind = _KINDS_BY_COUNT.get(len(names), "omni")
    if kind == "omni":
        blanks.append("places")
    elif len(names) > 1:
        blanks.append("track_m")
    elif kind == "ackermann":  # A lone rear wheel is seldom on the centre line.
        blanks.append("wheel_y_m")
    if kind not in ("omni", "differential"):
        blanks.append("wheelbase_m")
    return {"kind": kind, "names": names} | dict.fromkeys(blanks)


def _yaml(values: dict[str, Any], *, inline: bool) -> str:
    return yaml.safe_dump(values, sort_keys=False, allow_unicode=True, default_flow_style=inline, width=200)
