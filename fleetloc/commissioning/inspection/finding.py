"""Defines a finding, and applies the settings that correct findings."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from fleet.vehicle import VehicleSettings

NAMES = {"odometry": "the odometry", "wheels": "the wheels", "imu": "the gyro"}


class Finding(NamedTuple):
    """A finding describes one mistake and, where there is one, the setting that corrects it."""

    problem: str
    kind: str  # This is the kind of sensor whose setting corrects it.
    topic: str | None  # Only for a laser.
    setting: str | None = None  # This is None if no setting corrects it.
    value: Any = None
    is_sure: bool = True  # False if the setting may only hide another mistake.
    proviso: str = ""  # This names the other mistake that looks the same.

    @property
    def key(self) -> tuple[str, str | None, str | None]:
        return self.kind, self.topic, self.setting

    @property
    def text(self) -> str:
        if self.setting is None:
            return self.problem
        value = _inline(self.value) if isinstance(self.value, dict) else f"{self.value:g}"
        text = f"{self.problem}; set {'its ' if self.topic else f'{self.kind}.'}{self.setting}: {value}"
        return f"{text}, unless {self.proviso}" if self.proviso else text


def corrected_values(
    given: VehicleSettings,
    scanners: Iterable[str],
    changes: Iterable[tuple[str, str | None, str | None, Any]],
) -> dict[str, Any]:
    """Returns the content of a vehicle file with each change, which is a finding's key and value.

    It lists all `scanners`, since a file that lists one leaves out the others.
    """
    values = given.model_dump(exclude_unset=True)
    entries = {}
    for name in scanners:
        listed = [at for at, each in enumerate(given.lasers) if each is given.laser(name)]
        entries[name] = values["lasers"][listed[0]] if listed else {"topic": name}
        if not listed:
            values.setdefault("lasers", []).append(entries[name])
    for kind, topic, setting, value in changes:
        (entries[topic] if topic else values.setdefault(kind, {}))[setting] = value
    return values


def _inline(mount: dict[str, float]) -> str:
    return "{" + ", ".join(f"{axis}: {value:g}" for axis, value in mount.items()) + "}"
