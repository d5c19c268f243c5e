"""Whether places that fit a scan better than the tracked one end the trust in it.

Where stock has changed, some other bay fits one view better by chance, but seldom the views along a drive.
"""

from edge.matching.matcher import Match
from edge.relocalization.places import WARY_MERIT, same_place
from edge.relocalization.search import merit
from fleet.geometry import Pose

ESTABLISHED_M = (
    5.0  # A track this long, with no jump of the scene, does not yield to a middling fit from one view:
)
SECOND_VIEW_M = 3.0  # the challenger must be better again after this much more driving.


class Challengers:
    """One for each unbroken track."""

    def __init__(self) -> None:
        self._driven_m = 0.0
        self._waiting: list[Pose] = []  # Where they were at the first view,
        self._since = Pose()  # and the motion since.

    @property
    def are_due(self) -> bool:
        """Whether some are waiting for a second view, and this is one."""
        return bool(self._waiting) and self._since.distance(Pose()) > SECOND_VIEW_M

    def move(self, step: Pose) -> None:
        self._driven_m += step.distance(Pose())
        self._since = self._since.compose(step)

    def prevail(self, better: list[Match], *, scene_jumped: bool) -> bool:
        """`better` is what a check has just found, best first."""
        if better and (scene_jumped or self._driven_m < ESTABLISHED_M or merit(better[0]) >= WARY_MERIT):
            return True
        if self._waiting and not self.are_due:
            return False
        carried = [each.compose(self._since) for each in self._waiting]
        self._waiting, self._since = [each.pose for each in better], Pose()
        return any(same_place(each, earlier) for each in self._waiting for earlier in carried)
