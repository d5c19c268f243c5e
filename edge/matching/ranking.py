"""Leaves the pose to the scanner that the map was made for, while another one sees little of that map.

A scanner at ankle height beside one above the furniture mostly meets things that stand before the walls. Its
matches are off by their depth, scan after scan, and no averaging removes that.
"""

import math

from edge.matching.matcher import Match
from edge.matching.tracker import SCORE_RATE

OUTRANKED_SHARE = 0.5  # The map must explain this share of what it explains of the best scanner's scans.
FRESH_S = 0.5  # A scanner counts for this long after its last match, if that pinned all directions.


class Ranking:
    """How much of each scanner's recent scans the static map explains."""

    def __init__(self) -> None:
        self._explained: dict[str, float] = {}
        self._pinned_at: dict[str, float] = {}

    def admits(self, scanner: str, time: float, match: Match) -> bool:
        """Takes a match that agrees with the map, and says whether it should move the pose."""
        before = self._explained.get(scanner, match.explained)
        self._explained[scanner] = own = before + SCORE_RATE * (match.explained - before)
        self._pinned_at[scanner] = time if match.pinned == 3 else -math.inf
        fresh = (name for name, at in self._pinned_at.items() if abs(time - at) < FRESH_S)
        return all(own >= OUTRANKED_SHARE * self._explained[name] for name in fresh)
