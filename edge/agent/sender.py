"""Runs the thread that does all of an agent's waiting: for the disk, the network and new maps."""

import asyncio
import logging
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress

from edge.agent.map_choice import ReadyMap, is_on_trial
from edge.agent.outbox import Outbox
from edge.agent.radio import Radio
from edge.agent.state_folder import HeldMap, KeptMaps, SavedCalibration, SavedPose, StateFolder
from edge.agent.uplink import Uplink
from edge.agent.wakeup import Wakeup
from fleet import backports
from fleet.errors import FleetlocError
from fleet.wire.link import Link
from fleet.wire.reports import Report

MAX_QUEUED_REPORTS = 10_000  # About an hour's worth, held in memory while the outbox is blocked.
SAVE_POSE_INTERVAL_S = 2.0  # A saved pose is only a hint, and flash memory wears.
CHECK_CACHE_INTERVAL_S = 300.0  # Each check reads the whole map.
# A job that fails starts again after a pause, which doubles while it keeps failing. One that has run for
# the longest pause counts as recovered.
FIRST_RESTART_S, LONGEST_RESTART_S = 1.1, 60.0  # NATS refuses a client id that returns within a second.
_PERSISTENT_FAILURES = 3  # After so many in a row, `check` raises.
_RETRY_DISK_S = 1.0

logger = logging.getLogger(__name__)


class Sender:
    """The sender stores reports in the outbox, sends them, fetches maps and saves the vehicle's state.

    The pose thread hands things over through `submit`, `keep_maps` and the public fields. None of that waits.
    """

    def __init__(
        self, link: Link, folder: StateFolder, outbox: Outbox, kept: KeptMaps | None, radio: Radio
    ) -> None:
        self.outbox = outbox
        self.queue: deque[Report] = deque()  # These reports are not on disk yet.
        self.dropped = 0
        self.pose: SavedPose | None = None
        self.calibrations: deque[SavedCalibration] = deque(maxlen=1)
        self.ready_maps: deque[ReadyMap] = deque(maxlen=1)
        self.fetched = kept.offered if kept else None
        self._kept = kept  # As the pose thread last left them.
        self._unsaved_maps: deque[KeptMaps] = deque(maxlen=1)
        self._folder = folder
        self._uplink = Uplink(link, outbox, kept, self._install, radio)
        self.inbox = self._uplink.inbox
        self.maps = self._uplink.maps
        self._saved: SavedPose | None = None
        self._failure: Exception | None = None
        self._submitted = Wakeup()
        self._stopping = Wakeup()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._work, name=f"sender {link.vehicle}", daemon=True)
        self._thread.start()

    @property
    def unconfirmed(self) -> int:
        # The queue is read first, since a report enters the outbox before it leaves the queue.
        return len(self.queue) + self.outbox.depth

    def submit(self, report: Report) -> None:
        if len(self.queue) >= MAX_QUEUED_REPORTS:
            if not self.dropped:
                logger.warning("the outbox takes nothing and memory is full; dropping new reports")
            self.dropped += 1
            return
        self.queue.append(report)
        if not self._submitted.is_set():
            self._signal(self._submitted)

    def keep_maps(self, kept: KeptMaps) -> None:
        self._kept = kept
        self._unsaved_maps.append(kept)

    def check(self) -> None:
        """Raises if one of the thread's jobs keeps failing, or the thread has died."""
        if failure := self._failure:
            raise FleetlocError(f"the link to the server failed ({failure!r}); restart the agent")

    def stop(self) -> None:
        """Writes what is queued, and leaves the broker."""
        self._signal(self._stopping)
        self._thread.join()
        if self.queue:
            logger.warning("%d reports could not be written to the outbox and are lost", len(self.queue))

    def _signal(self, wakeup: Wakeup) -> None:
        with suppress(RuntimeError):  # The loop has closed; `check` says why.
            self._loop.call_soon_threadsafe(wakeup.set)

    def _work(self) -> None:
        try:
            with backports.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._run())
        except Exception as error:
            logger.exception("the link to the server failed; still localizing")
            self._failure = error
        self._store()
        self._save_pose()
        self._save_maps()
        self._folder.repair_cache()

    async def _run(self) -> None:
        async with backports.TaskGroup() as tasks:
            jobs = {
                "talking to the server": self._uplink.run,
                "fetching the map": self.maps.run,
                "writing the outbox": self._keep_storing,
                "saving the pose and the map": self._keep_saving,
                "checking the cached map": self._keep_cache_whole,
            }
            running = [tasks.create_task(self._keep_running(name, job)) for name, job in jobs.items()]
            await self._stopping.wait()
            self._store()
            await self._uplink.announce_offline()
            for task in running:
                task.cancel()

    async def _keep_running(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        """Starts a job again after an unexpected error, which so stops neither the poses nor another job."""
        failures, pause_s = 0, FIRST_RESTART_S
        while True:
            started_s = time.monotonic()
            try:
                # In a task of its own, since a task group that fails can leave its task marked as cancelled.
                await asyncio.ensure_future(job())
            except Exception as error:
                if self._stopping.is_set():
                    raise  # The error may have taken the place of the cancellation that ends the job.
                if time.monotonic() - started_s > LONGEST_RESTART_S:
                    failures, pause_s = 0, FIRST_RESTART_S
                failures += 1
                logger.exception("%s failed; still localizing, and trying again in %.0f s", name, pause_s)
                if failures >= _PERSISTENT_FAILURES:
                    self._failure = error
                await asyncio.sleep(pause_s)
                if self._failure is error:
                    self._failure = None
                pause_s = min(2 * pause_s, LONGEST_RESTART_S)

    async def _keep_saving(self) -> None:
        while True:
            self._save_pose()
            if self._unsaved_maps and not self.maps.is_busy:  # An installation would hold the cache's lock.
                self._save_maps()
            await asyncio.sleep(SAVE_POSE_INTERVAL_S)

    async def _keep_storing(self) -> None:
        while True:
            await self._submitted.within(_RETRY_DISK_S)
            self._store()
            self._uplink.wakeup.set()

    async def _keep_cache_whole(self) -> None:
        while True:
            await asyncio.sleep(CHECK_CACHE_INTERVAL_S)
            await asyncio.to_thread(self._folder.repair_cache)

    def _store(self) -> None:
        with self._uplink.surviving_disk_faults():
            if reports := list(self.queue.copy()):  # The copy is atomic; the pose thread may be appending.
                self.outbox.add(reports)
                for _ in reports:
                    self.queue.popleft()
            self.outbox.maintain()

    def _save_pose(self) -> None:
        pose = self.pose
        if pose and pose != self._saved:
            self._folder.write(pose)
            self._saved = pose
        while self.calibrations:
            self._folder.write(self.calibrations.pop())

    def _save_maps(self) -> None:
        while self._unsaved_maps:
            self._folder.write_maps(self._unsaved_maps.pop())

    def _install(self, held: HeldMap) -> None:
        """Prepares and caches a fetched map, without the pose thread, which takes no map while sensors are
        silent.
        """
        ready, kept = ReadyMap.of(held), self._kept
        self._unsaved_maps.clear()
        self.ready_maps.append(ready)
        self.fetched = held.offer
        on_trial = kept and is_on_trial(held.offer, kept.offered)
        self._folder.write_maps(KeptMaps(held, kept.held if kept and on_trial else None))
