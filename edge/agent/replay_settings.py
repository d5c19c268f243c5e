"""Writes the vehicle file that goes with a bag that the agent recorded."""

from pathlib import Path
from typing import Any

import yaml

from edge.inputs.bag_writer import scan_topic
from edge.measurements import CommandedTwist, Measurement, PoseFix, Range, Scan, as_sent
from fleet.files import write_bytes
from fleet.vehicle import VehicleSettings

_HEADING = "# For replaying this bag, in which mounts and scales are already applied.\n"
_APPLIED_SECTIONS = ("odometry", "imu", "heading", "command", "gnss", "pose", "rangefinder")
# A replay uses these only where the vehicle file names them.
_NAMED_TOPICS = {
    PoseFix: ("pose", "/pose"),
    CommandedTwist: ("command", "/cmd_vel"),
    Range: ("rangefinder", "/range"),
}


class ReplaySettings:
    """This builds the vehicle file for replaying a recorded bag.

    It names only the sensors that sent data, since a replay refuses a topic that its bag lacks.
    """

    def __init__(self, settings: VehicleSettings) -> None:
        self._settings = settings
        self._heard: set[object] = set()
        left_out: dict[str, Any] = {"base_frame": True, "lasers": True, "wheels": {"topic"}}
        left_out |= {section: {"topic", "mount", "scale"} for section in _APPLIED_SECTIONS}
        self._content = settings.model_dump(mode="json", exclude_defaults=True, exclude=left_out)

    def observe(self, measurement: Measurement) -> bool:
        """Notes a measurement's sensor. Returns True if that changed the file."""
        measurement = as_sent(measurement)
        sensor = measurement.sensor if isinstance(measurement, Scan) else type(measurement)
        if sensor in self._heard:
            return False
        self._heard.add(sensor)
        if isinstance(sensor, str):
            laser = {"topic": scan_topic(sensor), "delay_s": self._settings.laser(sensor).delay_s}
            self._content.setdefault("lasers", []).append(laser)
        elif sensor in _NAMED_TOPICS:
            section, topic = _NAMED_TOPICS[sensor]
            self._content.setdefault(section, {})["topic"] = topic
        return True

    def write(self, folder: Path) -> None:
        content = {key: value for key, value in self._content.items() if value != {}}
        write_bytes(folder / "vehicle.yaml", (_HEADING + yaml.safe_dump(content, sort_keys=False)).encode())
