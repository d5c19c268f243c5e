"""A vehicle file to start from. It invents nothing: what a recording cannot tell is left blank."""

from typing import Any

import yaml

from edge.settings import VehicleSettings
from fleetloc.inspection.report import Report

_KINDS_BY_COUNT = {2: "differential", 3: "omni", 4: "mecanum"}
_WHEEL_HINTS = """\
# Check the kind and the order of the names, and replace each null that applies (docs/wheels.md):
#   unit: ticks, turns, radians or metres
#   readings: total (a running count), step (since the last row) or rate (in a second)
"""


def starter_file(report: Report, given: VehicleSettings) -> str:
    """Keeps what was `given`. Mounts are only noted, so that the recording's own stay in force."""
    values = given.model_dump(exclude_unset=True)
    lasers = [each for each in report["sensors"] if each["kind"] == "laser"]
    if lasers and not given.lasers:
        values["lasers"] = [{"topic": each["topic"]} for each in lasers]
    notes = "# A vehicle file, for --config. docs/vehicle.md lists every setting.\n"
    for sensor in report["sensors"]:
        if sensor["kind"] != "laser" and sensor["topic"]:
            values.setdefault(sensor["kind"], {})["topic"] = sensor["topic"]
        name = "".join(filter(str.isprintable, sensor["topic"] or sensor["kind"]))
        if sensor["mount"]:
            notes += f"# {name} has mount: {_yaml(sensor['mount'], True)}"
        elif sensor["mount"] is None and sensor["kind"] not in ("odometry", "wheels", "command"):
            notes += f"# {name} has no mount. Unless it sits at the origin, add mount: {{x: , y: , yaw: }}\n"
    if report["wheel_columns"]:
        values["wheels"], notes = _wheels(report["wheel_columns"]), notes + _WHEEL_HINTS
    return notes + (_yaml(values, False) if values else "")


def _wheels(columns: list[str]) -> dict[str, Any]:
    names = [each for each in columns if each != "steer"]
    blanks = ["unit", "readings", "ticks_per_turn", "radius_m"]
    if "steer" in columns:
        kind = "ackermann" if len(names) > 1 or any("rear" in each for each in names) else "tricycle"
    else:
        kind = _KINDS_BY_COUNT.get(len(names), "omni")
    blanks += ["places"] if kind == "omni" else ["track_m"] * (len(names) > 1)
    blanks += ["wheelbase_m"] * (kind not in ("omni", "differential"))
    return {"kind": kind, "names": names} | dict.fromkeys(blanks)


def _yaml(values: dict[str, Any], inline: bool) -> str:
    return yaml.safe_dump(values, sort_keys=False, allow_unicode=True, default_flow_style=inline, width=200)
