"""Runs the vehicle's localizer over a recording."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from edge.estimate import Estimate
from edge.inputs.outages import Outage, with_outages
from edge.inputs.recording import Recording
from edge.inputs.scanner_watch import watch_scanners
from edge.localizer import Localizer
from edge.measurements import Measurement
from fleet.geometry import Pose
from fleet.maps.site_map import SiteMap


class Replay:
    """Iterates once over the recorded stamps and the estimates at them, in order of arrival."""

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
        self._watched: Counter[str] = Counter()
        self._localizer = Localizer(
            site_map, recording.settings, start=start, rng=np.random.default_rng(seed)
        )

    def __iter__(self) -> Iterator[tuple[float, Estimate]]:
        measurements: Iterable[Measurement] = self._recording
        if self._outages:
            measurements = with_outages(measurements, self._outages)
        for measurement in watch_scanners(measurements, self._watched):
            estimate = self._localizer.process(measurement)
            if estimate is not None:
                yield measurement.stamp, estimate

    @property
    def counters(self) -> Counter[str]:
        """What the reader and the localizer have counted so far."""
        return self._recording.counters + self._watched + self._localizer.counters
