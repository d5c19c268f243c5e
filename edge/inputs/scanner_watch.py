"""Warns by name of a scanner that falls silent, or sends only empty scans."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator

from edge.measurements import Measurement, Scan

OUTAGE_S = 1.0  # This is also the default limit of the server's alert.
STALL_S = 0.5  # A longer gap in all sensors at once is the recorder's, and counts only for this much.
MAX_WARNINGS = 5  # Further outages of a scanner are only counted.

log = logging.getLogger(__name__)


def watch_scanners(measurements: Iterable[Measurement], counters: Counter[str]) -> Iterator[Measurement]:
    """Yields all measurements, and warns of outages.

    Times in the warnings count from the first measurement.
    """
    first = newest = math.nan
    awake_s, due_s = 0.0, math.inf  # On a clock that leaves out the recorder's stalls.
    returned: dict[str, tuple[float, float]] = {}  # For each scanner: on that clock, and from the start.
    out: set[str] = set()
    outages: Counter[str] = Counter()
    for each in measurements:
        if math.isnan(first):
            first = newest = each.time
        if each.time > newest:
            awake_s, newest = awake_s + min(each.time - newest, STALL_S), each.time
        if isinstance(each, Scan) and (each.sensor not in returned or _has_returns(each)):
            returned[each.sensor] = awake_s, each.time - first
            due_s = min(due_s, awake_s + OUTAGE_S)
            if each.sensor in out:
                out.remove(each.sensor)
                if outages[each.sensor] <= MAX_WARNINGS:
                    log.warning("scanner %s is back at %.1f s", each.sensor, each.time - first)
        if awake_s > due_s:
            for name, (heard_s, since_s) in returned.items():
                if name not in out and awake_s > heard_s + OUTAGE_S:
                    out.add(name)
                    outages[name] += 1
                    counters["laser_outages"] += 1
                    if outages[name] <= MAX_WARNINGS:
                        log.warning(
                            "scanner %s is silent or sends only empty scans from %.1f s", name, since_s
                        )
            due_s = OUTAGE_S + min((returned[name][0] for name in returned.keys() - out), default=math.inf)
        yield each


def _has_returns(scan: Scan) -> bool:
    """Tells whether a scan has any return. The middle beam settles that for nearly every scan."""
    ranges = scan.ranges
    return len(ranges) > 0 and (ranges.item(len(ranges) // 2) > 0 or bool((ranges > 0).any()))
