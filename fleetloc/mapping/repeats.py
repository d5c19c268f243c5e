"""Detects the scans of a frozen scanner, which would hold the track still and pass through true walls."""

from edge.measurements import Scan


class Repeats:
    """This remembers each scanner's last ranges, to detect a scan that repeats them exactly.

    Range noise makes every fresh scan differ. A fresh scan that does not differ was taken at rest, and adds
    nothing either.
    """

    def __init__(self) -> None:
        self._ranges: dict[str, bytes] = {}

    def is_repeat(self, scan: Scan) -> bool:
        """Tells whether the scan equals the last one given from the same scanner."""
        before, self._ranges[scan.sensor] = self._ranges.get(scan.sensor), scan.ranges.tobytes()
        return before == self._ranges[scan.sensor]
