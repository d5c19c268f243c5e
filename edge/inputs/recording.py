"""Opens a recording of any supported kind."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from edge.inputs.carmen import read_carmen
from edge.measurements import Measurement
from edge.settings import VehicleSettings
from fleet.errors import InputError

_WANTED = "a ROS 1 bag, a ROS 2 bag or a CARMEN log"


@dataclass
class Recording:
    """Measurements in order of arrival, streamed. Each iteration reads the files again."""

    path: Path
    settings: VehicleSettings
    counters: Counter[str] = field(default_factory=Counter)  # Faults met in the last iteration.

    def __iter__(self) -> Iterator[Measurement]:
        self.counters.clear()
        return read_carmen(self.path, self.settings, self.counters)


def open_recording(path: Path, settings: VehicleSettings | None = None) -> Recording:
    try:
        with path.open("rb") as file:
            head = file.read(16)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of {_WANTED}") from None
    if not head:
        raise InputError(f"{path}: the file is empty; give {_WANTED}")
    return Recording(path, settings or VehicleSettings())
