"""Opens a recording of any supported kind."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

from edge.inputs.carmen import read_carmen
from edge.inputs.csv_reader.reader import FILE_NAMES, is_csv_folder, read_csv_folder, sensor_files
from edge.measurements import Measurement
from fleet.errors import InputError
from fleet.vehicle import VehicleSettings

_WANTED = "a ROS 1 bag, a ROS 2 bag, a CARMEN log or a folder of CSV files"
_BAG_MAGICS = (b"#ROSBAG", b"\x89MCAP", b"SQLite format", b"\x28\xb5\x2f\xfd")  # The last is zstd.
_ARCHIVES = (".zip", ".7z", ".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tar.xz")
_LOG_SUFFIXES = (".bag", ".clf", ".log", ".gz", ".bz2")

_Item = TypeVar("_Item")


@dataclass
class Recording:
    """A recording streams measurements in order of arrival. Each iteration reads the files again."""

    path: Path
    settings: VehicleSettings
    counters: Counter[str] = field(default_factory=Counter)  # Faults met in the last iteration.

    def __iter__(self) -> Iterator[Measurement]:
        self.counters.clear()
        if is_csv_folder(self.path):
            return read_csv_folder(self.path, self.settings, self.counters)
        if is_bag(self.path):
            from edge.inputs.bags.reader import read_bag  # Slow to import.

            return read_bag(self.path, self.settings, self.counters)
        return read_carmen(self.path, self.settings, self.counters)


def open_recording(path: Path, settings: VehicleSettings | None = None) -> Recording:
    """Opens a recording. It refuses a missing or empty file at once, and one of another format when it is
    read.
    """
    path = path.parent if path.name == "metadata.yaml" else path
    if not is_bag(path) and path.suffix.lower() in (".csv", ".nmea"):
        raise InputError(f"{path}: this is one file of a recording; give the folder that holds it")
    if path.is_file() and path.name.lower().endswith(_ARCHIVES):
        raise InputError(f"{path}: this is an archive; unpack it, and give the recording that it holds")
    if path.is_dir() and not recorded_files(path):
        raise InputError(f"{path}: {_instead_of_a_recording(path)}")
    return Recording(path, settings or VehicleSettings())


def _instead_of_a_recording(folder: Path) -> str:
    inside = sorted(folder.iterdir())
    for each in inside:
        with suppress(OSError, InputError):  # Such as lost+found.
            if recorded_files(each) if each.is_dir() else each.suffix in _LOG_SUFFIXES:
                return f"holds no recording itself; give one that is in it, such as {each.name}"
    if tables := [each.name for each in inside if each.suffix.lower() in (".csv", ".nmea")]:
        return (
            f"holds {', '.join(tables[:3])}, but no file of a recording; "
            f"name each for its sensor: {', '.join(FILE_NAMES)}"
        )
    return f"holds no recording; give {_WANTED}"


def recorded_files(folder: Path) -> list[Path]:
    """Returns the files that make up a CSV folder or a ROS 2 bag, without others that lie beside them."""
    if is_csv_folder(folder):
        return list(sensor_files(folder).values())
    from edge.inputs.bags.storage import BAG_SUFFIXES  # Slow to import.

    return [each for each in folder.iterdir() if each.name.endswith((*BAG_SUFFIXES, "metadata.yaml"))]


def started(items: Iterable[_Item]) -> Iterator[_Item]:
    """Reads the first item at once, so that a file of another format is refused before any slow
    preparation.
    """
    rest = iter(items)
    return chain(list(islice(rest, 1)), rest)


def is_bag(path: Path) -> bool:
    """Tells whether a path is a ROS bag. Any folder passes, so ask `is_csv_folder` first."""
    try:
        if path.is_dir():
            next(path.iterdir(), None)
            return True
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a pipe or a device; save the recording as a file")
        with path.open("rb") as file:
            head = file.read(16)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of {_WANTED}") from None
    if not head:
        raise InputError(f"{path}: the file is empty; give {_WANTED}")
    return head.startswith(_BAG_MAGICS)
