"""Defines the agent, which joins one vehicle's localizer to its server."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np
from pydantic import ValidationError
from typing_extensions import Self

from edge.agent.map_choice import MapChoice, ReadyMap
from edge.agent.outbox import Outbox
from edge.agent.radio import Radio
from edge.agent.recorder import Recorder
from edge.agent.reporter import Reporter
from edge.agent.searching import NotedSearches, SearchThread
from edge.agent.sender import Sender
from edge.agent.state_folder import SavedCalibration, SavedPose, StateFolder
from edge.calibration.stored import basis, reported
from edge.estimate import Estimate
from edge.inputs.search_marks import SearchMark
from edge.localizer import DelayedSearches, Localizer, Searches
from edge.measurements import Measurement, Mistimed, Scan
from fleet.geometry import Pose
from fleet.maps.delta import MapDelta
from fleet.maps.site_map import SiteMap
from fleet.states import State
from fleet.vehicle import VehicleSettings
from fleet.wire.commands import Action, Command, Result
from fleet.wire.link import Link
from fleet.wire.maps import MapOffer
from fleet.wire.topics import Up

_POLL_S = 0.02
# The calibration is saved this seldom, as it changes slowly and flash memory wears.
_CALIBRATION_EVERY_S = 60.0
# A playback pauses once this many reports are queued, long before any would be dropped.
_ROOMY_QUEUE_REPORTS = 500

logger = logging.getLogger(__name__)


class Agent:
    """The agent localizes one vehicle, reports to the server, and runs the map that the server offers. It is
    a context manager for use from one thread, and a process can run any number of them.

    `process` and `tick` never wait for the network or the disk. Only the `wait_` methods do.
    """

    def __init__(
        self,
        link: Link,
        state: Path,
        settings: VehicleSettings,
        *,
        start: Pose | None = None,
        seed: int = 0,
        radio: Radio | None = None,
        searches: Searches | None = None,
    ) -> None:
        self.link = link
        self.settings = settings
        self.state_folder = state
        self._radio = radio or Radio()
        self._start = start
        self._rng = np.random.default_rng(seed)
        self._searches = NotedSearches(searches or DelayedSearches(), self._note_search)
        self.on_search: Callable[[SearchMark], None] | None = None  # It is told how each search ended.
        self._latest: Estimate | None = None
        self._first_epoch = 0
        self._in_use: ReadyMap | None = None
        self._is_pinned = False
        self._sends_deltas = True
        self._calibrated_at, self._corrections = -math.inf, 0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder = stack.enter_context(closing(StateFolder(self.state_folder)))
            owner = f"{self.link.site}/{self.link.vehicle}"
            limit_bytes = self.settings.outbox.max_disk_mb * 1e6
            outbox = stack.enter_context(closing(Outbox(folder.outbox_path, owner, limit_bytes)))
            maps, self._saved = folder.read_maps(), folder.read_pose()
            kept, self._basis = folder.read_calibration(), basis(self.settings)
            self._calibration = kept.errors if kept and kept.basis == self._basis else {}
            self.reported_until = outbox.newest_time  # This is the newest time that earlier runs reported.
            self._sender = Sender(self.link, folder, outbox, maps, self._radio)
            stack.callback(self._log_shed, outbox.shed)
            stack.callback(self._sender.stop)
            self._recorder = stack.enter_context(closing(Recorder(self.state_folder, self.settings)))
            self.reporter = Reporter(self.settings.streaming.pose_rate_hz, self._sender.submit)
            self._localizer = self._new_localizer()
            self._choice = MapChoice(self.link.vehicle, maps, self._sender.keep_maps)
            self._follow_choice()
            stack.callback(self.flush)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def map(self) -> MapOffer | None:
        """Returns the name and version of the map in use."""
        return self._in_use.offer if self._in_use else None

    @property
    def site_map(self) -> SiteMap | None:
        """Returns the content of the map in use."""
        return self._in_use.prepared.site_map if self._in_use else None

    @property
    def counters(self) -> Counter[str]:
        """Counts the `poses` and `deltas` reported, and the reports left out as `impossible` or `dropped`."""
        return self.reporter.counters + Counter(dropped=self._sender.dropped)

    @property
    def shed(self) -> Counter[str]:
        """Counts the reports that the full outbox has discarded, by kind, including those of earlier runs."""
        return self._sender.outbox.shed

    @property
    def unconfirmed(self) -> int:
        """Counts the reports that the server has not confirmed, including those of earlier runs."""
        return self._sender.unconfirmed

    @property
    def is_fetching_map(self) -> bool:
        return self._sender.maps.is_busy

    @property
    def fetched_version(self) -> int | None:
        """Returns the last map version that arrived whole. It may not be in use yet, or have been refused."""
        return self._sender.fetched.version if self._sender.fetched else None

    @property
    def servers_map(self) -> ReadyMap | None:
        """Returns the map that the server chose, which is in use unless another was pinned."""
        return self._choice.in_use

    def pin_map(self, ready: ReadyMap, *, is_servers: bool = True) -> None:
        """Runs this map from now on, whatever the server offers.

        Unless it is known to be the server's version of that name and number, no deltas are sent for it:
        the server would merge them into another map.
        """
        self._is_pinned = True
        if ready.offer != self.map:
            self._swap_map(ready)
        self._sends_deltas = is_servers

    @contextmanager
    def searching_apart(self) -> Iterator[None]:
        """Runs searches on a thread of their own meanwhile, so that `process` never waits for one."""
        with SearchThread() as thread:
            before = self._searches.hand_over(thread)
            try:
                yield
            finally:
                self._searches.hand_over(before)

    def _note_search(self, mark: SearchMark) -> None:
        self._recorder.note_search(mark)
        if self.on_search:
            self.on_search(mark)

    def process(
        self, measurement: Measurement, on_estimate: Callable[[Estimate], None] | None = None
    ) -> Estimate | None:
        """Localizes one measurement, and reports the estimate.

        `on_estimate` is called as soon as there is one, ahead of all learning and reporting.
        """
        self.take_map()
        hand_on = (lambda each: on_estimate(self._renumbered(each))) if on_estimate else None
        estimate = self._localizer.process(measurement, hand_on)
        if isinstance(measurement, Mistimed):  # It says nothing about the pose or its sensor's health.
            self._recorder.observe(measurement, None, self.map)
            return self._renumbered(estimate) if estimate else None
        if estimate is not None:
            self._latest = estimate = self._renumbered(estimate)
            self.reporter.pick(estimate)
            if not self._is_pinned:  # A pose on a pinned map cannot judge the server's versions.
                scan = measurement if isinstance(measurement, Scan) else None
                self._choice.observe(self._localizer.as_measured(estimate, scan) if scan else estimate, scan)
                self._follow_choice()
        self.reporter.observe(measurement)
        self._recorder.observe(measurement, estimate, self.map)
        self.tick(measurement.time)
        return estimate

    def _renumbered(self, estimate: Estimate) -> Estimate:
        """Continues the count of epochs across a change of map, since a new localizer counts from zero."""
        return estimate._replace(epoch=estimate.epoch + self._first_epoch) if self._first_epoch else estimate

    def tick(self, now: float) -> None:
        """Obeys waiting commands, and sends the reports that are due.

        While every sensor is silent, call this a few times a second, on the measurements' clock.
        """
        self._sender.inbox.run_pending(self._obey)
        if self.reporter.advance(now, urgent=self._localizer.has_urgent_symptom):
            self._report_status()

    def take_map(self) -> None:
        """Takes up a map that has arrived, as `process` does."""
        if self._sender.ready_maps:
            self._choice.offer(self._sender.ready_maps.pop(), has_pose=self._latest is not None)
            self._follow_choice()

    def check(self) -> None:
        """Raises if the link's thread keeps failing. Poses do not depend on it."""
        self._sender.check()

    def set_pose(self, pose: Pose) -> None:
        """Places the vehicle at a pose that a person gave. The pose is believed as far as scans agree."""
        self._recorder.expect_jump()
        self._start, self._saved = pose, None
        self._localizer.set_pose(pose)

    def flush(self) -> None:
        """Reports everything that has gathered, as at the end of a run.

        Every pass of a cell counts as over.
        """
        self.reporter.flush()
        if self._latest:
            while delta := self._localizer.take_delta(final=True):
                self._report_delta(delta)
            self._calibrated_at = -math.inf
            self._report_status()

    def wait_for_map(self, timeout_s: float) -> bool:
        """Waits until the server's map, or a pinned one, is ready for use. Returns False on a timeout."""
        return self._is_pinned or self._sender.maps.current.wait(timeout_s)

    def wait_for_disk(self, timeout_s: float) -> bool:
        """Waits until the outbox has nearly caught up. Returns False on a timeout."""
        return self._wait(lambda: len(self._sender.queue) < _ROOMY_QUEUE_REPORTS, timeout_s)

    def wait_until_confirmed(self, timeout_s: float) -> bool:
        """Flushes, and waits until the server has stored everything. Returns False on a timeout."""
        self.flush()
        return self._wait(lambda: not self.unconfirmed, timeout_s)

    def _wait(self, is_done: Callable[[], bool], timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        while not is_done():
            self._sender.check()
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_S)
        return True

    def _log_shed(self, before: Counter[str]) -> None:
        if shed := self.shed - before:
            logger.warning(
                "%s: the full outbox gave up %d poses, %d health reports and %d map deltas",
                *(self.link.vehicle, shed[Up.POSES], shed[Up.HEALTH], shed[Up.DELTA]),
            )

    def _obey(self, command: Command) -> Result:
        if command.action is Action.KEEP_RECORDING:
            return Result.DONE if self._recorder.keep("asked") else Result.REFUSED
        if self.map is None or self.map.name != command.map:
            return Result.WRONG_MAP
        if command.action is Action.SET_POSE and command.pose:
            self.set_pose(Pose(*command.pose))
        else:
            self._recorder.expect_jump()
            self._start = self._saved = None  # Or a map that comes before the first pose brings them back.
            self._localizer.relocalize()
        return Result.DONE

    def _report_status(self) -> None:
        self._note_calibration()
        self.reporter.shed = dict(self.shed)
        self.reporter.report_health(self._latest, self.unconfirmed, self._localizer.take_symptoms)
        self._report_delta(self._localizer.take_delta())
        latest = self._latest
        if self.map and latest and latest.state is State.LOCALIZED:
            with suppress(ValidationError):
                self._sender.pose = SavedPose(map=self.map.name, x=latest.x, y=latest.y, yaw=latest.yaw)

    def _report_delta(self, delta: MapDelta | None) -> None:
        if self._sends_deltas:
            self.reporter.report_delta(delta)

    def _note_calibration(self) -> None:
        latest = self._latest
        if latest is None or latest.state is not State.LOCALIZED:
            return
        corrections = self._localizer.counters["mount_corrected"]  # A knocked scanner must not wait a minute.
        if latest.time < self._calibrated_at + _CALIBRATION_EVERY_S and corrections == self._corrections:
            return
        self._calibrated_at, self._corrections = latest.time, corrections
        self._calibration = self._localizer.calibration()
        with suppress(ValidationError):
            self._sender.calibrations.append(SavedCalibration(basis=self._basis, errors=self._calibration))
        self.reporter.calibration = reported(self._calibration, self.settings)

    def _follow_choice(self) -> None:
        if self._is_pinned:
            return
        chosen, refused = self._choice.in_use, self._choice.refused
        self.reporter.refused_map_version = refused.version if refused else None
        if chosen and chosen.offer is not self.map:
            self._swap_map(chosen)

    def _swap_map(self, ready: ReadyMap) -> None:
        offer, prepared = ready
        old, self._in_use = self.map, ready
        if self._latest:  # The pending delta refers to the old version.
            self._report_delta(self._localizer.take_delta())
        if self._latest is None:
            self._localizer = self._new_localizer()
        elif old and old.name != offer.name:  # Another map has another frame: the pose means nothing there.
            self._start = self._saved = None
            self._recorder.expect_jump()
            self._first_epoch, self._latest = self._latest.epoch + 1, None
            self._localizer = self._new_localizer()
        self._localizer.set_map(prepared)
        self.reporter.use_map(offer)

    def _new_localizer(self) -> Localizer:
        saved = self._saved
        usable = saved and self.map and saved.map == self.map.name and self._start is None
        hint = saved.pose if saved and usable else None
        return Localizer(
            None,
            self.settings,
            start=self._start,
            saved=hint,
            calibration=self._calibration,
            rng=self._rng,
            searches=self._searches,
        )
