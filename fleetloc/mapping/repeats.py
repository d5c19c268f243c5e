"""Tells the scans of a frozen scanner, which would hold the drive still and see through true walls."""

from edge.measurements import Scan


class Repeats:
    """Range noise makes every fresh scan differ. At rest, one that does not adds nothing either."""

    def __init__(self) -> None:
        self._ranges: dict[str, bytes] = {}

    def is_repeat(self, scan: Scan) -> bool:
        """Of the last scan that was given from the same scanner."""
        before, self._ranges[scan.sensor] = self._ranges.get(scan.sensor), scan.ranges.tobytes()
        return before == self._ranges[scan.sensor]
