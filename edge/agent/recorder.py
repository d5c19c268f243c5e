"""Saves the raw input that led up to an incident, such as a lost pose, as a bag that `replay` reads."""

import json
import logging
import math
import shutil
import threading
from collections import deque
from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import NamedTuple

from edge.estimate import Estimate
from edge.inputs.search_marks import FILE_NAME, SearchMark
from edge.measurements import Measurement
from fleet.errors import FleetlocError
from fleet.states import State
from fleet.vehicle import VehicleSettings
from fleet.wire.maps import MapOffer

FOLDER = "incidents"
FORMAT = 1
_MAX_HELD = 200_000  # Bounds the memory if the stamps stand still.
_PART = ".part"

logger = logging.getLogger(__name__)


class _Sample(NamedTuple):
    """A sample is one measurement, with the estimate that it gave and the map that was in use."""

    measurement: Measurement
    estimate: Estimate | None
    map: MapOffer | None


class Recorder:
    """The recorder buffers the last seconds of input, and saves them when the pose is lost or jumps.

    The pose thread only copies references. A separate thread writes each incident.
    """

    def __init__(self, state: Path, settings: VehicleSettings) -> None:
        self._folder = state / FOLDER
        self._limits = settings.incidents
        self._settings = settings
        self._held: deque[_Sample] = deque(maxlen=_MAX_HELD)
        self._marks: deque[SearchMark] = deque(maxlen=_MAX_HELD)
        self._before: Estimate | None = None
        self._kept_at = -math.inf
        self._writer: threading.Thread | None = None

    def observe(self, measurement: Measurement, estimate: Estimate | None, offer: MapOffer | None) -> None:
        if not self._limits.enabled:
            return
        self._held.append(_Sample(measurement, estimate, offer))
        while measurement.time - self._held[0].measurement.time > self._limits.keep_s:
            self._held.popleft()
        if estimate is None:
            return
        before, self._before = self._before, estimate
        if before is None or before.state in (State.STARTING, State.LOST):
            return
        if estimate.state is State.LOST:
            self.keep("lost")
        elif estimate.epoch != before.epoch:
            self.keep("jump")

    def note_search(self, mark: SearchMark) -> None:
        if self._limits.enabled:
            self._marks.append(mark)
            while self._marks and mark.until - self._marks[0].asked > self._limits.keep_s:
                self._marks.popleft()

    def expect_jump(self) -> None:
        """Marks the next jump of the pose as requested, so that it is no incident."""
        self._before = None

    def keep(self, cause: str) -> bool:
        """Starts saving the buffer. Returns False if it is empty, or it is too soon after the last time."""
        if not self._held or (self._writer and self._writer.is_alive()):
            return False
        now = self._held[-1].measurement.time
        if now - self._kept_at < self._limits.min_interval_s:
            return False
        self._kept_at = now
        kept = cause, list(self._held), list(self._marks)
        self._writer = threading.Thread(target=self._store, args=kept, name="recorder")
        self._writer.start()
        return True

    def close(self) -> None:
        if self._writer:
            self._writer.join()

    def _store(self, cause: str, samples: Sequence[_Sample], marks: Sequence[SearchMark]) -> None:
        target = self._folder / f"{datetime.now(timezone.utc):%Y%m%dT%H%M%S.%fZ}-{cause}"
        scratch = self._folder / _PART
        try:
            shutil.rmtree(scratch, ignore_errors=True)  # Left by a power cut.
            written = _write_input(scratch, [each.measurement for each in samples], self._settings)
            if lines := [each.line() for each in marks if each.asked >= samples[0].measurement.time]:
                (scratch / "bag" / FILE_NAME).write_text("".join(lines), encoding="ascii")
            _describe(scratch, cause, samples, left_out=len(samples) - written)
            self._make_room(_size_bytes(scratch))
            scratch.rename(target)
        except (OSError, FleetlocError) as error:
            logger.warning("the input before an incident (%s) was not kept: %s", cause, error)
            shutil.rmtree(scratch, ignore_errors=True)
        else:
            logger.info("the input before an incident is kept in %s", target)

    def _make_room(self, needed_bytes: int) -> None:
        """Deletes the oldest incidents until the new one fits within the limit."""
        room_bytes = self._limits.max_disk_mb * 1e6 - needed_bytes
        if room_bytes < 0:
            raise FleetlocError(f"it takes {needed_bytes / 1e6:.1f} MB; raise incidents.max_disk_mb")
        for record in sorted(self._folder.glob("[0-9]*/incident.json"), reverse=True):
            room_bytes -= _size_bytes(record.parent)
            if room_bytes < 0:
                shutil.rmtree(record.parent)


def _write_input(folder: Path, measurements: Sequence[Measurement], settings: VehicleSettings) -> int:
    """Writes the bag and its vehicle file. Returns how many of the measurements a bag could hold."""
    # Slow to import, and most runs never need them.
    from edge.agent.replay_settings import ReplaySettings
    from edge.inputs.bag_writer import has_ros_message, write_bag

    fit, replay = list(filter(has_ros_message, measurements)), ReplaySettings(settings)
    write_bag(folder / "bag", ((each.time, each) for each in fit), settings.wheels)
    for each in fit:
        replay.observe(each)
    replay.write(folder)
    return len(fit)


def _describe(folder: Path, cause: str, samples: Sequence[_Sample], *, left_out: int) -> None:
    estimates, offer = [each.estimate for each in samples if each.estimate], samples[-1].map
    record = {
        "format": FORMAT,
        "cause": cause,
        "reason": estimates[-1].reason if estimates else "",
        "map": offer.name if offer else None,
        "map_version": offer.version if offer else None,
        "start": estimates[0].pose if estimates else None,
        "start_state": estimates[0].state if estimates else None,
        "left_out": left_out,
    }
    (folder / "incident.json").write_text(json.dumps(record, indent=2) + "\n", encoding="ascii")
    if estimates:
        (folder / "start.txt").write_text("{:.6f},{:.6f},{:.6f}\n".format(*estimates[0].pose), "ascii")


def _size_bytes(folder: Path) -> int:
    return sum(each.stat().st_size for each in folder.rglob("*") if each.is_file())
