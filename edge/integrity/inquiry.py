"""Keeps the hypotheses up to date: asks for searches, and folds their results into the odds."""

import math

from edge.estimate import DECISIVE_NATS, Likelihood
from edge.integrity.hypotheses import Hypotheses
from edge.integrity.prior import Reach, hypothesis_at
from edge.relocalization.places import Area, Query, Request, Result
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
        self._rests_until = -math.inf

    @property
    def is_waiting(self) -> bool:
        return self._request is not None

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

        `track` is the scan's likelihood at the tracked pose, if that has an unbroken track behind it. Then only
        the places are looked for that could unseat it.
        """
        nats, areas = places_nats(query.prepared.area_m2, region), [Area(region)]
        if track is not None:
            areas = [Area(region, track.total + nats)] if could_be_far(track, nats) else []
        if reach:
            areas.append(Area(reach.region))
        self._prior = reach, nats, track is not None
        self._submit(Request(time, query, (pose,), tuple(areas)))

    def follow(self, time: float, query: Query, pose: Pose) -> None:
        """Asks what one more scan says about the present hypotheses. The incumbent is at `pose`."""
        assert self.hypotheses
        others = map(self.pose_of, range(1, len(self.hypotheses.each)))
        self._submit(Request(time, query, (pose, *others), ()))

    def take(self, time: float) -> Hypotheses | None:
        """The hypotheses, if a result has just changed them."""
        request = self._request
        if request is None or (result := self._searches.take(time)) is None:
            return None
        self._request, self._since_result = None, self._since_request
        if request.areas or self.hypotheses is None:
            self._rests_until, self._since_view = time + _REST * result.work_s, self._since_request
            self.hypotheses = first_hypotheses(result, *self._prior)
        else:
            new_view = self._since_view.distance(Pose()) + abs(self._since_view.yaw) > VIEW_M
            self._since_view = Pose() if new_view else self._since_view
            poses, scan = [it.pose for it in result.followed], [it.likelihood for it in result.followed]
            self.hypotheses = self.hypotheses.weighed(poses, scan, new_view=new_view)
        return self.hypotheses

    def _submit(self, request: Request) -> None:
        self._request, self._since_request = request, Pose()
        self._searches.submit(request)


def could_be_far(track: Likelihood, places: float) -> bool:
    """Whether a scan sees through so much structure that one of so many far places could outweigh its track."""
    return -track.through > places + DECISIVE_NATS


def first_hypotheses(result: Result, reach: Reach | None, nats: float, unbroken: bool) -> Hypotheses:
    """The hypotheses after a search. The incumbent is the result's first place."""
    places = result.followed + result.found
    each = tuple(hypothesis_at(place.pose, reach, nats) for place in places)
    each = (each[0]._replace(is_far=False), *each[1:])
    unweighed = Hypotheses(each, unbroken, result.complete)
    return unweighed.weighed([it.pose for it in places], [it.likelihood for it in places], new_view=False)
