"""Keeps the hypotheses up to date: asks for searches, and folds their results into the odds."""

import math

from edge.estimate import DECISIVE_NATS, MAX_NATS, Likelihood, same_place
from edge.integrity.hypotheses import Hypotheses
from edge.integrity.prior import Reach, hypothesis_at
from edge.relocalization.places import Area, Place, Query, Request, Result
from edge.relocalization.search import places_nats
from edge.relocalization.searches import Searches
from fleet.geometry import Pose, Region

VIEW_M = 1.0  # Scans from nearer together than this show the same view. A radian counts as a metre.
_REST = 3.0  # After a search, the next one waits for so many times its work. That leaves the core to others.


class Inquiry:
    """The search for other places, over as many scans as it takes."""

    def __init__(self, searches: Searches) -> None:
        self._searches = searches
        self.reset()

    def reset(self) -> None:
        """Forgets the hypotheses, and the result that is under way."""
        self.hypotheses: Hypotheses | None = None
        self._request: Request | None = None
        self._prior: tuple[Reach | None, float, bool] = (None, 0.0, False)
        self._since_request = self._since_result = self._since_view = Pose()
        self._rests_until, self._is_following = -math.inf, False
        self._region: Region | None = None

    @property
    def is_waiting(self) -> bool:
        return self._request is not None

    @property
    def radius_m(self) -> float:
        """The distance from the tracked pose that covers the other hypotheses."""
        return self.hypotheses.radius_m() if self.hypotheses else 0.0

    def may_search(self, time: float) -> bool:
        return self._request is None and time >= self._rests_until

    def move(self, step: Pose) -> None:
        """Carries all hypotheses along by the vehicle's motion since the scan before."""
        if self._request or self.hypotheses:
            self._since_request, self._since_view = (
                self._since_request.compose(step),
                self._since_view.compose(step),
            )
            self._since_result = self._since_result.compose(step)

    def pose_of(self, number: int) -> Pose:
        """Where a hypothesis is by now."""
        assert self.hypotheses
        return self.hypotheses.each[number].pose.compose(self._since_result)

    def search(
        self,
        time: float,
        query: Query,
        pose: Pose,
        reach: Reach | None,
        region: Region | None,
        track: Likelihood | None,
    ) -> None:
        """Asks for a new set of hypotheses, in `reach` and in `region`, which is the whole map if None.

        `track` is the scan's likelihood at the tracked pose, if that has an unbroken track behind it. Then
        only the places are looked for that could unseat it.
        """
        nats, areas = places_nats(query.prepared.area_m2, region), [Area(region)]
        if track is not None:
            areas = [Area(region, track.total + nats)] if could_be_far(track, nats) else []
        if reach:
            areas.append(Area(reach.region))
        self._prior, self._region, self._is_following = (reach, nats, track is not None), region, False
        self._submit(Request(time, query, (pose,), tuple(areas)))

    def follow(self, time: float, query: Query, pose: Pose) -> None:
        """Asks what one more scan says about the present hypotheses. The incumbent is at `pose`."""
        assert self.hypotheses
        self._is_following = True
        others = map(self.pose_of, range(1, len(self.hypotheses.each)))
        # Before a last survivor is believed, a search must show that no other place fits this view as well.
        held = self.hypotheses
        areas = (Area(self._region),) if held.is_clear and not held.is_decided else ()
        self._submit(Request(time, query, (pose, *others), areas))

    def take(self, time: float) -> Hypotheses | None:
        """The hypotheses, if a result has just changed them."""
        request = self._request
        if request is None or (result := self._searches.take(time)) is None:
            return None
        self._request, self._since_result = None, self._since_request
        self._rests_until = max(self._rests_until, time + _REST * result.work_s)
        held = self.hypotheses
        if held and self._is_following and not is_challenged(result.followed[held.leader], result):
            new_view = self._since_view.distance(Pose()) + abs(self._since_view.yaw) > VIEW_M
            self._since_view = Pose() if new_view else self._since_view
            poses, scan = [it.pose for it in result.followed], [it.likelihood for it in result.followed]
            self.hypotheses = held.weighed(poses, scan, new_view=new_view, is_fresh=bool(request.areas))
        else:
            prior = (None, self._prior[1], False) if self._is_following else self._prior
            self.hypotheses, self._since_view = first_hypotheses(result, *prior), self._since_request
        return self.hypotheses

    def _submit(self, request: Request) -> None:
        self._request, self._since_request = request, Pose()
        self._searches.submit(request)


def could_be_far(track: Likelihood, places: float) -> bool:
    """Whether a scan sees through enough structure for one of so many far places to outweigh its track."""
    return -track.through > places + DECISIVE_NATS


def is_challenged(leader: Place, result: Result) -> bool:
    """Whether a search found a place that is not among the hypotheses, and fits as well as their leader."""
    return any(
        each.likelihood.total + each.likelihood.excuse(leader.likelihood) > leader.likelihood.total
        and not any(same_place(each.pose, known.pose) for known in result.followed)
        for each in result.found
    )


def first_hypotheses(result: Result, reach: Reach | None, nats: float, unbroken: bool) -> Hypotheses:
    """The hypotheses after a search. The incumbent is the result's first place."""
    # A place that the scan does not pin stands for a whole row, which the slip allowance covers anyhow.
    found = [
        it
        for it in result.found
        if it.is_pinned or not unbroken or hypothesis_at(it.pose, reach, nats).is_far
    ]
    places = result.followed + found
    each = tuple(hypothesis_at(place.pose, reach, nats) for place in places)
    # That the wheels slipped, and the matcher with them, is unlikely in itself.
    each = (each[0]._replace(past_nats=each[0].past_nats + MAX_NATS * unbroken, is_far=False), *each[1:])
    unweighed = Hypotheses(each, unbroken, result.complete)
    return unweighed.weighed(
        [it.pose for it in places], [it.likelihood for it in places], new_view=False, is_fresh=True
    )
