"""Records a live run's measurements as a bag, on a thread of its own."""

import logging
import math
import queue
import threading
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from edge.inputs.bag_writer import write_bag
from edge.inputs.faults import Faults
from edge.measurements import GnssFix, Landmarks, Measurement
from edge.settings import VehicleSettings
from fleet.errors import InputError

MAX_WAITING = 5000  # Measurements: half a minute or more of a disk that stalls.
_MAX_ROS_STAMP_S = 2**31 - 1

logger = logging.getLogger(__name__)


class Tape:
    """A context manager. The folder appears when it ends."""

    def __init__(self, folder: Path, settings: VehicleSettings) -> None:
        self._folder, self._wheels = folder, settings.wheels
        self._waiting: queue.SimpleQueue[tuple[float, Measurement] | None] = queue.SimpleQueue()
        self._faults = Faults(str(folder), Counter())
        self._writer = threading.Thread(target=self._write, name="tape", daemon=True)
        self._opened = threading.Event()
        self._failure: InputError | None = None
        self._lead_s = math.nan

    def __enter__(self) -> Self:
        self._writer.start()
        self._opened.wait()
        if self._failure:
            raise self._failure
        return self

    def __exit__(self, *_: object) -> None:
        self._waiting.put(None)
        self._writer.join()

    def add(self, measurement: Measurement) -> None:
        """Never waits."""
        if self._failure:
            return
        in_map_frame = isinstance(measurement, GnssFix) and math.isnan(measurement.lat)
        if in_map_frame or isinstance(measurement, Landmarks) or measurement.stamp > _MAX_ROS_STAMP_S:
            self._faults.note("unfit", f"leaving out {measurement.kind} that no ROS message can hold")
        elif self._waiting.qsize() >= MAX_WAITING:
            self._faults.note("dropped", "the disk does not keep up, so leaving out measurements")
        else:
            if math.isnan(self._lead_s):
                self._lead_s = measurement.stamp - time.monotonic()
            self._waiting.put((time.monotonic() + self._lead_s, measurement))

    def _arrivals(self) -> Iterator[tuple[float, Measurement]]:
        self._opened.set()
        yield from iter(self._waiting.get, None)

    def _write(self) -> None:
        try:
            write_bag(self._folder, self._arrivals(), self._wheels)
        except InputError as error:
            self._failure = error
            if self._opened.is_set():
                logger.warning("the recording is lost, and the vehicle carries on: %s", error)
        finally:
            self._opened.set()
