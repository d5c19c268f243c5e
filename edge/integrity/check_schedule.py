"""When a tracked pose deserves a second opinion. A hall has many places that half agree with a scan."""

import math

from edge.matching.matcher import Match
from edge.scan.continuity import intrusion
from fleet.arrays import Floats
from fleet.geometry import Pose

# Things that pass by make few points come and go. After a jump, many do both.
JUMP_EACH, JUMP_SUM = 0.03, 0.14
JUMP_MEMORY_S = 3.0
JUMP_CHECK_S = 0.5  # So often is the pose checked after the scene jumped,
MISFIT_CHECK_S = 2.0  # and at most so often for a poor fit.
MISFIT_TIME_S = 0.5
USUAL_MISFIT = 0.12  # A map in daily use fits no worse than this.
TOLERANCE_STEP = 0.05  # A misfit that proved harmless must grow by this to count again,
TOLERANCE_TIME_S = 30.0  # for about this long.
HIDDEN_COST = 0.3  # of a beam that ends on something unmapped, against one that goes through a wall


class CheckSchedule:
    def __init__(self) -> None:
        self._before: dict[str, tuple[Floats, Pose]] = {}
        self._time = self._jumped_at = self._checked_at = -math.inf
        self._misfit, self._tolerated = 0.0, USUAL_MISFIT

    @property
    def scene_jumped(self) -> bool:
        """Whether the view lately changed as if the vehicle had been carried off."""
        return self._time - self._jumped_at < JUMP_MEMORY_S

    @property
    def is_due(self) -> bool:
        since_s = self._time - self._checked_at
        if (
            self.scene_jumped
            and since_s >= JUMP_CHECK_S
            and self._checked_at < self._jumped_at + JUMP_CHECK_S
        ):
            return True
        return self._misfit > self._tolerated and since_s >= MISFIT_CHECK_S

    def note(self, time: float, sensor: str, points: Floats, found: Match, pose: Pose) -> None:
        elapsed_s, self._time = max(time - self._time, 0.0), time
        misfit = found.seen_through + HIDDEN_COST * (1 - found.explained)
        self._misfit += (misfit - self._misfit) * min(elapsed_s / MISFIT_TIME_S, 0.5)
        self._tolerated += (USUAL_MISFIT - self._tolerated) * min(elapsed_s / TOLERANCE_TIME_S, 1.0)
        if sensor in self._before:
            earlier, earlier_pose = self._before[sensor]
            came = intrusion(earlier, points, (*earlier_pose.between(pose),))
            if came >= JUMP_EACH:
                went = intrusion(points, earlier, (*pose.between(earlier_pose),))
                if went >= JUMP_EACH and came + went >= JUMP_SUM:
                    self._jumped_at = time
        self._before[sensor] = points, pose

    def cleared(self) -> None:
        """A check found no better place."""
        self._checked_at = self._time
        self._tolerated = max(self._tolerated, self._misfit + TOLERANCE_STEP)
