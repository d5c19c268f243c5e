"""Reads the files of one bag as one sequence of undecoded messages."""

import logging
import re
import struct
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from edge.inputs.bags import db3, mcap, ros1
from edge.inputs.bags.records import ZSTD_MAGIC, Record, Wanted, unpack, unpack_file
from fleet.errors import InputError

_READERS = {ros1.MAGIC: ros1.read_ros1, mcap.MAGIC: mcap.read_mcap, db3.MAGIC: db3.read_db3}
BAG_SUFFIXES = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
_PART_AND_SUFFIX = re.compile(r"(_\d+)?\.(db3|mcap)(\.zstd)?$")  # A long bag is split into run_0, run_1, ...
_DAMAGE = (EOFError, ValueError, KeyError, struct.error)
_BLOCK_BYTES = 512  # The least that a disk writes at once.

log = logging.getLogger(__name__)


class Storage:
    """The storage is the file or files of one bag, in any of the three formats."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._files = _files_in(path) if path.is_dir() else [path]
        self._damaged: set[Path] = set()

    def records(self, wanted: Wanted) -> Iterator[Record]:
        """Yields the messages in the order written. A damaged file gives what is whole, and one warning."""
        for file in self._files:
            try:
                for topic, arrival, data in _without_a_torn_end(file, _read(file, wanted)):
                    packed = not topic.ros1 and data[:4] == ZSTD_MAGIC
                    yield topic, arrival, unpack("zstd", data) if packed else data
            except _DAMAGE:
                if file not in self._damaged:
                    log.warning(
                        "%s: the file is cut short or damaged; reading it as far as it is whole", file
                    )
                self._damaged.add(file)
            except OSError as error:
                raise InputError(f"{file}: {error.strerror}; check the file and its disk") from None


def _files_in(folder: Path) -> list[Path]:
    files = {each for each in folder.iterdir() if each.name.endswith(BAG_SUFFIXES)}
    files = {each for each in files if each.suffix != ".zstd" or each.with_suffix("") not in files}
    if not files:
        raise InputError(f"{folder}: holds no .db3 or .mcap file; give a ROS 2 bag's folder, or a log file")
    if len({_PART_AND_SUFFIX.sub("", each.name) for each in files}) > 1:
        raise InputError(f"{folder}: holds the files of several bags; give the one to read")
    if not (folder / "metadata.yaml").is_file():
        log.warning("%s: metadata.yaml is missing; reading the files that are there", folder)
    return sorted(files, key=lambda each: (len(each.name.removesuffix(".zstd")), each.name))  # _9, then _10


def _without_a_torn_end(path: Path, records: Iterator[Record]) -> Iterator[Record]:
    """Drops a last message that a power loss may have ended with zeros in place of unwritten blocks."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _BLOCK_BYTES, 0))
        ends_in_zeros = not any(file.read())
    if not ends_in_zeros:
        yield from records
        return
    held: list[Record] = []
    try:
        for record in records:
            yield from held
            held = [record]
    except _DAMAGE:
        yield from (each for each in held if not each[2].endswith(b"\0"))
        raise
    yield from held


def _read(path: Path, wanted: Wanted, unpacked: bool = False) -> Iterator[Record]:
    with path.open("rb") as file:
        head = file.read(16)
    if head.startswith(ZSTD_MAGIC) and not unpacked:
        with tempfile.NamedTemporaryFile() as plain, path.open("rb") as packed:
            with suppress(EOFError):  # The reader reports the missing end.
                unpack_file(packed, plain)
            plain.flush()
            yield from _read(Path(plain.name), wanted, unpacked=True)
        return
    reader = next((reader for magic, reader in _READERS.items() if head.startswith(magic)), None)
    if reader is None:
        raise ValueError("not a bag of a known format")
    yield from reader(path, wanted)
