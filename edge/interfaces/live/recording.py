"""Records a live run's measurements as a bag, on a thread of its own."""

import logging
import math
import os
import queue
import shutil
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import cast

from rosbags.rosbag2 import CompressionFormat, CompressionMode
from rosbags.rosbag2.storage_mcap import McapWriter
from typing_extensions import Self

from edge.agent.replay_settings import ReplaySettings
from edge.inputs.bag_writer import BagTopics, has_ros_message, new_writer
from edge.inputs.faults import Faults
from edge.inputs.search_marks import FILE_NAME, SearchMark
from edge.measurements import Measurement
from fleet.errors import FleetlocError, InputError
from fleet.vehicle import VehicleSettings

MAX_WAITING = 5000  # This many measurements cover half a minute or more of a disk that stalls.
SYNC_EVERY_S = 1.0  # A kill or a power cut loses at most this much.
SPARE_MB = 100.0  # This much of the disk stays free, beyond what the outbox and the incidents may take.
_MAX_ROS_STAMP_S = 2**31 - 1

logger = logging.getLogger(__name__)


class BagRecorder:
    """This context manager writes the bag of `agent --record`.

    At `max_mb`, or when the disk runs short, the bag ends and the vehicle goes on.
    """

    def __init__(self, folder: Path, settings: VehicleSettings, max_mb: float = math.inf) -> None:
        self._folder, self._settings, self._max_mb = folder, settings, max_mb
        self._waiting: queue.SimpleQueue[tuple[float, Measurement] | SearchMark | None] = queue.SimpleQueue()
        self._faults = Faults(str(folder), Counter())
        self._thread = threading.Thread(target=self._record, name="bag recorder", daemon=True)
        self._has_ended = False
        self._lead_s = math.nan  # This is the sensors' clock minus the monotonic one.

    def __enter__(self) -> Self:
        try:
            if os.path.lexists(self._folder):
                raise InputError(f"{self._folder}: this exists already; remove it, or give another name")
            self._bag = _GrowingBag(self._folder, self._settings)
        except OSError as error:
            raise InputError(
                f"{self._folder}: cannot write here ({error.strerror}); choose another place"
            ) from None
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._waiting.put(None)
        self._thread.join()

    def add(self, measurement: Measurement) -> None:
        """Queues a measurement for writing. It never waits."""
        if self._has_ended:
            return
        if not has_ros_message(measurement) or measurement.stamp > _MAX_ROS_STAMP_S:
            self._faults.note("unfit", f"leaving out {measurement.kind} that no ROS message can hold")
        elif self._waiting.qsize() >= MAX_WAITING:
            self._faults.note("dropped", "the disk does not keep up, so leaving out measurements")
        else:
            if math.isnan(self._lead_s):
                self._lead_s = measurement.stamp - time.monotonic()
            self._waiting.put((time.monotonic() + self._lead_s, measurement))

    def add_search(self, mark: SearchMark) -> None:
        """Never waits. Marks are few, so none is left out while the disk stalls."""
        if not self._has_ended:
            self._waiting.put(mark)

    def _record(self) -> None:
        try:
            with self._bag:
                cause = self._write_until_stopped()
        except (OSError, FleetlocError) as error:
            cause = str(error)
        finally:
            self._has_ended = True
        if cause:
            logger.warning("%s: the recording ends here, and the vehicle carries on: %s", self._folder, cause)

    def _write_until_stopped(self) -> str | None:
        """Writes until the recording ends. Returns the reason, or None if it was asked to stop."""
        spare_mb = SPARE_MB + self._settings.outbox.max_disk_mb + self._settings.incidents.max_disk_mb
        sync_at_s = time.monotonic() + SYNC_EVERY_S
        while self._bag.size_bytes < self._max_mb * 1e6:
            with suppress(queue.Empty):
                item = self._waiting.get(timeout=max(0.0, sync_at_s - time.monotonic()))
                if item is None:
                    return None
                if isinstance(item, SearchMark):
                    self._bag.write_mark(item)
                else:
                    self._bag.write(*item)
            if time.monotonic() >= sync_at_s:
                self._bag.sync()
                sync_at_s = time.monotonic() + SYNC_EVERY_S
                if shutil.disk_usage(self._folder).free < spare_mb * 1e6:
                    return f"under {spare_mb:g} MB of the disk are free"
        return f"it has reached {self._max_mb:g} MB; see --record-max-mb"


class _GrowingBag:
    """This bag is written in place. If it is never closed, it can still be read up to the last `sync`."""

    def __init__(self, folder: Path, settings: VehicleSettings) -> None:
        self._folder, self._replay = folder, ReplaySettings(settings)
        self._writer = new_writer(folder)
        self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        self._writer.open()
        self._file = cast(McapWriter, self._writer.storage)
        self._topics = BagTopics(self._writer, settings.wheels)
        self._unsynced_marks: list[SearchMark] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                self.sync()
                self._writer.close()
        finally:
            self._writer.abort()  # Nothing is left to abort once it has closed.

    @property
    def size_bytes(self) -> int:
        return self._file.bio.tell() + self._file.chunk.bio.tell()

    def write(self, arrival: float, measurement: Measurement) -> None:
        if self._replay.observe(measurement):
            self._replay.write(self._folder)
        self._topics.write(arrival, measurement)

    def write_mark(self, mark: SearchMark) -> None:
        self._unsynced_marks.append(mark)

    def sync(self) -> None:
        """Forces the data to disk. rosbags would hold a megabyte back, which is minutes of a slow sensor."""
        if self._file.chunk.bio.tell():
            self._file.close_chunk()
        self._file.bio.flush()
        os.fsync(self._file.bio.fileno())
        if self._unsynced_marks:
            with (self._folder / FILE_NAME).open("a", encoding="ascii") as file:
                file.writelines(each.line() for each in self._unsynced_marks)
                file.flush()
                os.fsync(file.fileno())
            self._unsynced_marks.clear()
