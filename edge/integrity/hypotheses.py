"""The places where the vehicle may be, with the log-odds that the scans so far give them.

Everything here is a pure function of likelihoods. The odds are against one common alternative, that the
vehicle is at a place which the map does not show. The incumbent is the pose that the filter tracks.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from edge.estimate import DECISIVE_NATS, RISK, Likelihood, same_place
from edge.maps.beam_model import THROUGH_NATS
from fleet.geometry import Pose

MAX_HYPOTHESES = 32


class Hypothesis(NamedTuple):
    """A place where the vehicle may be."""

    pose: Pose
    past_nats: float  # Its prior, and what earlier views added.
    view_nats: float = 0.0  # What the present view adds. Scans from one spot repeat each other.
    is_far: bool = False  # To be here, the vehicle must have jumped without any sensor noticing.

    @property
    def nats(self) -> float:
        return self.past_nats + self.view_nats


class Hypotheses(NamedTuple):
    """A set of hypotheses, of which the first is the incumbent."""

    each: tuple[Hypothesis, ...]
    # The incumbent was given, or tracked without a break. If the scan does not fit it, the map may be stale.
    unbroken: bool
    complete: bool = True  # False if places that fit as well may be missing.
    is_fresh: bool = True  # A search has just looked for better places. Else they were only carried along.

    def weighed(
        self, poses: Sequence[Pose], scan: Sequence[Likelihood], *, new_view: bool, is_fresh: bool
    ) -> "Hypotheses":
        """After one more scan, which has moved each hypothesis to a pose and given it a likelihood."""
        best = max(scan, key=lambda each: each.total)
        totals = [each.total for each in scan]
        if self.unbroken:
            # Clutter can hide the map from the incumbent, but nothing lets it see through structure. So only
            # that counts in favour of a far place.
            totals[0] = max(totals[0], best.off_map)
            for n in (n for n, each in enumerate(self.each) if each.is_far):
                gain = scan[n].through - scan[0].through
                gain -= math.sqrt(abs(gain * THROUGH_NATS))  # by chance
                totals[n] = min(totals[n], totals[0] + gain + scan[0].excuse(best) * (gain > 0))
        past = [each.nats if new_view else each.past_nats for each in self.each]
        # Past views earn only so much credit, so that a leader which stops fitting is given up at once.
        excess = max(max(past) - DECISIVE_NATS, 0.0)
        top = max(totals)
        views = [min(total + it.excuse(best), top) for it, total in zip(scan, totals, strict=True)]
        weighed = [
            Hypothesis(pose, before - excess, view - best.off_map, each.is_far)
            for each, pose, before, view in zip(self.each, poses, past, views, strict=True)
        ]
        gaining = [total > totals[0] for total in totals]
        return self._pruned(weighed, gaining)._replace(is_fresh=is_fresh)

    def _pruned(self, weighed: list[Hypothesis], gaining: list[bool]) -> "Hypotheses":
        """Without duplicates, and without those that are ruled out and not catching up."""
        least = max(each.nats for each in weighed) - 2 * DECISIVE_NATS
        kept = weighed[:1]
        for each, gains in sorted(zip(weighed[1:], gaining[1:], strict=True), key=lambda it: -it[0].nats):
            if same_place(each.pose, kept[0].pose):
                kept[0] = kept[0] if kept[0].nats >= each.nats else each
            elif (gains or each.nats > least) and not any(same_place(each.pose, it.pose) for it in kept):
                kept.append(each)
        return Hypotheses(
            tuple(kept[:MAX_HYPOTHESES]), self.unbroken, self.complete and len(kept) <= MAX_HYPOTHESES
        )

    def probabilities(self) -> list[float]:
        """What they leave of 1 is the probability that the vehicle is off the map."""
        nats = [each.nats for each in self.each] + ([] if self.unbroken else [0.0])
        odds = [math.exp(each - max(nats)) for each in nats]
        return [each / sum(odds) for each in odds[: len(self.each)]]

    @property
    def leader(self) -> int:
        """The number of the likeliest. It takes twice the odds to lead ahead of the incumbent."""
        return max(range(len(self.each)), key=lambda n: self.each[n].nats + math.log(2) * (n == 0))

    @property
    def is_on_map(self) -> bool:
        """Whether the present view fits the leader better than it would fit a mere look-alike."""
        return self.each[self.leader].view_nats > 0

    @property
    def is_clear(self) -> bool:
        """Whether the leader is right with all but the integrity risk, if the true place is among them."""
        return (self.unbroken or self.is_on_map) and self.probabilities()[self.leader] > 1 - RISK

    @property
    def is_decided(self) -> bool:
        """Whether the leader may be driven on. The last one left of a list need not be the true place."""
        keeps_track = self.unbroken and self.leader == 0
        return self.is_clear and (keeps_track or (self.complete and self.is_fresh))

    @property
    def holds_truth(self) -> bool:
        """Whether the true place is one of them, with all but the integrity risk."""
        is_leftover = self.is_clear and not self.is_decided
        return self.complete and self.is_on_map and not is_leftover and sum(self.probabilities()) > 1 - RISK

    def radius_m(self) -> float:
        """The distance from the incumbent beyond which the hypotheses hold less than the integrity risk."""
        distances = [each.pose.distance(self.each[0].pose) for each in self.each]
        beyond = 0.0
        for distance_m, probability in sorted(
            zip(distances, self.probabilities(), strict=True), reverse=True
        ):
            beyond += probability
            if beyond > RISK:
                return distance_m
        return 0.0

    def led_by(self, number: int) -> "Hypotheses":
        """With another incumbent, which has no unbroken track behind it."""
        each = (self.each[number], *self.each[:number], *self.each[number + 1 :])
        return Hypotheses(
            tuple(it._replace(is_far=False) for it in each), False, self.complete, self.is_fresh
        )
