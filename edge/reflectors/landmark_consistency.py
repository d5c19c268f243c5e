"""Whether the last few landmark readings confirm the pose, contradict it, or cannot tell."""

from edge.estimate import Verdict

RECENT_S = 10.0  # Odometry holds sightings together for this long.
CONFIRMING = 3  # Different landmarks that confirm a new pose. After that, any keeps it.
REFUSALS = 5  # So many more readings refused than fitting put the blame on the pose,
MAX_REFUSALS = 10
STRAY = -1  # A reading without an id that is on no landmark.


class LandmarkConsistency:
    def __init__(self) -> None:
        self._fitted_at: dict[int, float] = {}
        self._refused: set[int] = set()
        self._balance = 0.0
        self._proven = False

    @property
    def locked_out(self) -> bool:
        """One landmark that never fits was moved or is misread. Several mean that the pose is wrong."""
        return self._balance >= REFUSALS and (len(self._refused) > 1 or STRAY in self._refused)

    @property
    def confirmed(self) -> bool:
        return len(self._fitted_at) >= CONFIRMING and not self.locked_out

    def weigh(self, time: float, fitting: list[int], refused: list[int]) -> Verdict:
        """Both are numbers of landmarks. A stray counts half, since sensors also report other things."""
        against = sum(0.5 if number == STRAY else 1.0 for number in refused)
        self._balance = min(max(self._balance + against - len(fitting), 0.0), MAX_REFUSALS)
        self._refused = self._refused.union(refused) if self._balance else set()
        self._fitted_at = {number: at for number, at in self._fitted_at.items() if time - at < RECENT_S}
        self._fitted_at.update(dict.fromkeys(fitting, time))
        if self.locked_out:
            self._fitted_at.clear()
            self._proven = False
            return Verdict.CONTRADICTS
        self._proven |= self.confirmed
        return Verdict.AGREES if self._proven and len(fitting) > against else Verdict.SILENT
