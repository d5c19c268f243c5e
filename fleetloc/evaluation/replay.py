"""Runs the vehicle's localizer over a recording."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from edge.estimate import Estimate
from edge.inputs.outages import Outage, with_outages
from edge.inputs.recording import Recording, started
from edge.inputs.scanner_watch import watch_scanners
from edge.inputs.search_marks import MarkedSearches, read_marks
from edge.localizer import Localizer
from edge.measurements import Measurement
from fleet.geometry import Pose
from fleet.maps.site_map import SiteMap
from fleetloc.evaluation.failed_start import StartWatch


class Replay:
    """A replay localizes a recording.

    Iterate over it once, for each recorded stamp and the estimate at it.
    """

    def __init__(
        self,
        recording: Recording,
        site_map: SiteMap | None,
        *,
        start: Pose | None = None,
        outages: Sequence[Outage] = (),
        seed: int = 0,
    ) -> None:
        self._recording, self._outages = recording, outages
        self._measurements = started(recording)
        self._watched: Counter[str] = Counter()
        self._start = StartWatch(site_map)
        rng, searches = np.random.default_rng(seed), MarkedSearches(read_marks(recording.path))
        self._localizer = Localizer(site_map, recording.settings, start=start, rng=rng, searches=searches)

    def __iter__(self) -> Iterator[tuple[float, Estimate]]:
        measurements: Iterable[Measurement] = self._measurements
        if self._outages:
            measurements = with_outages(measurements, self._outages)
        for measurement in watch_scanners(measurements, self._watched):
            estimate = self._localizer.process(measurement)
            if not self._start.has_started:
                self._start.add(measurement, estimate)
            if estimate is not None:
                yield measurement.stamp, estimate

    @property
    def why_not_started(self) -> str:
        """Says why no pose has been drivable so far, and what to check. It is empty once one was."""
        return self._start.explanation(self.counters)

    @property
    def counters(self) -> Counter[str]:
        """Returns what the reader and the localizer have counted so far."""
        return self._recording.counters + self._watched + self._localizer.counters
