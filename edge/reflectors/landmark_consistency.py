"""Decides whether the last few landmark readings confirm the pose, contradict it, or cannot tell."""

from edge.estimate import MAX_NATS

RECENT_S = 10.0  # Readings within this time count together, since odometry links them well enough.
CONFIRMING = 3  # This many different landmarks confirm a new pose. After that, any one keeps it confirmed.
REFUSALS = 5  # The pose is blamed once refused readings outnumber fitting ones by this many.
MAX_REFUSALS = 10
STRAY = -1  # This stands for a reading without an id that is on no landmark.


class LandmarkConsistency:
    """Keeps a running balance of refused against fitting readings, and gives verdicts from it."""

    def __init__(self) -> None:
        self._fitted_at: dict[int, float] = {}
        self._refused: set[int] = set()
        self._balance = 0.0
        self._proven = False

    @property
    def locked_out(self) -> bool:
        """Whether so many readings are refused that the pose must be wrong.

        A single landmark that never fits does not count, since it may have been moved or misread.
        """
        return self._balance >= REFUSALS and (len(self._refused) > 1 or STRAY in self._refused)

    @property
    def confirmed(self) -> bool:
        """Whether enough different landmarks have fitted lately to confirm the pose."""
        return len(self._fitted_at) >= CONFIRMING and not self.locked_out

    def weigh(self, time: float, fitting: list[int], refused: list[int]) -> float:
        """Returns the nats of one set of readings, given the numbers of the fitting and refused landmarks.

        A stray counts half, since sensors also report things that are not landmarks.
        """
        against = sum(0.5 if number == STRAY else 1.0 for number in refused)
        self._balance = min(max(self._balance + against - len(fitting), 0.0), MAX_REFUSALS)
        self._refused = self._refused.union(refused) if self._balance else set()
        self._fitted_at = {number: at for number, at in self._fitted_at.items() if time - at < RECENT_S}
        self._fitted_at.update(dict.fromkeys(fitting, time))
        if self.locked_out:
            self._fitted_at.clear()
            self._proven = False
            return -MAX_NATS / 3
        self._proven |= self.confirmed
        return MAX_NATS if self._proven and len(fitting) > against else 0.0
