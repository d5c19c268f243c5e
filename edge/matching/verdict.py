"""Whether one match agrees with its pose, contradicts it, or shows too little of the map to tell."""

from edge.estimate import Verdict
from edge.matching.matcher import Match

# Shares of a scan. It contradicts a pose if this much goes through walls, also beside what the map explains.
THROUGH, THROUGH_PER_EXPLAINED = 0.25, 0.6
# The map is in view if it explains this much, or a little where both maps together know most.
IN_VIEW, GLIMPSED, MOSTLY_KNOWN = 0.25, 0.1, 0.6


def weigh(found: Match) -> Verdict:
    """Clutter only hides the map, so beams that end early count for nothing either way."""
    if found.seen_through > max(THROUGH, THROUGH_PER_EXPLAINED * found.explained):
        return Verdict.CONTRADICTS
    known = found.known > MOSTLY_KNOWN
    in_view = found.explained > (GLIMPSED if known else IN_VIEW)
    if found.pinned >= 2 and in_view and found.explained > 2 * found.seen_through:
        return Verdict.AGREES
    return Verdict.SILENT
