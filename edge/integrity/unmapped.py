"""Driving off the edge of the map, which is how an unmapped room gets mapped."""

from edge.estimate import Verdict
from edge.matching.matcher import Match
from edge.matching.verdict import weigh
from fleet.geometry import Pose

MAX_DRIVE_M = 20.0  # So far may a vehicle go by what it learns, after the static map last confirmed it.
ON_MAP = 0.6  # With this share of the scan on the static map, it has not left it.
LEARNED = 0.25  # A vehicle that drove up to a room has learned this share. One that was carried has not.
KNOWN = 0.5  # With this share on either map, the scan confirms the pose.
STRAY_THROUGH = 0.1  # Off the map, hardly a beam has a mapped wall to go through,
MAX_THROUGH = 0.25  # and this share shows that something else is wrong.


class UnmappedDrive:
    def __init__(self) -> None:
        self.is_under_way = False  # The vehicle came by an unbroken drive to a place that the map lacks.
        self._driven_m = 0.0

    def weigh(self, found: Match, step: Pose, *, unbroken: bool) -> Verdict:
        """`unbroken`: the pose is not in doubt, and the view has not jumped."""
        verdict, clear = weigh(found), found.seen_through < STRAY_THROUGH
        self._driven_m = 0.0 if verdict is Verdict.AGREES else self._driven_m + step.distance(Pose())
        arrives = verdict is Verdict.AGREES and clear and found.learned > LEARNED
        self.is_under_way = (
            (self.is_under_way or arrives)
            and unbroken
            and found.explained < ON_MAP
            and found.seen_through < MAX_THROUGH
            and self._driven_m < MAX_DRIVE_M
        )
        known = found.pinned == 3 and found.known > KNOWN
        return Verdict.AGREES if self.is_under_way and clear and known else verdict
