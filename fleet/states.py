"""How far a pose can be trusted."""

from fleet.backports import StrEnum


class State(StrEnum):
    STARTING = "starting"  # No pose yet, or one that no sensor has confirmed.
    LOCALIZED = "localized"
    ODOMETRY_ONLY = "odometry_only"  # Was localized; carried by dead reckoning since.
    AMBIGUOUS = "ambiguous"  # Several places fit equally well.
    LOST = "lost"  # The sensors contradict the pose.

    @property
    def is_drivable(self) -> bool:
        return self in (State.LOCALIZED, State.ODOMETRY_ONLY)
